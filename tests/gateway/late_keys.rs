//! Keys, targets and routing keys that come from the fetched object, and the order that they keep.

use crate::support::*;

on_both_stores!(each_waits_for_the_earlier_fetches_of_its_account_and_says_so);

/// Invoices by their customer, with further `key: value` pairs, and payouts as they come.
fn by_customer(more: &str) -> String {
    format!(
        "rules:
  - {{name: billing, types: ['v1.invoice.*', 'v1.customer.*', 'invoice.*'], hydrate: related_object,
     key: '{{object.customer ?? object.id}}', to: out, {more}}}
  - {{types: 'v1.payout.*', to: out}}
"
    )
}

fn of_customer(object: &str, customer: &str) -> Happening {
    invoice(object, json!({"customer": customer}))
}

fn break_fetches(stripe: &Simulator, of: &'static str) {
    stripe.intercept(move |call| call.url.contains(of).then(|| Reply::error(500, "Broken.")));
}

async fn key_of(gateway: &Gateway, event: &str) -> Value {
    gateway.deliver(event).await["deliveries"][0]["key"].take()
}

#[tokio::test]
async fn one_template_keys_thin_events_snapshots_and_expanded_objects_before_redaction() {
    for more in ["", "expand: customer", "redact: $object.customer"] {
        let (stripe, gateway) = with_stripe("", &by_customer(more)).await;
        let snapshot = Happening::new("invoice.paid", "in_2").setting(json!({"customer": "cus_1"}));
        for event in [customer("cus_1"), of_customer("in_1", "cus_1"), snapshot] {
            // A customer has no customer to expand.
            if !more.starts_with("expand") || !body(event.clone()).contains("v1.customer") {
                assert_eq!(key_of(&gateway, &stripe.emit(event)).await, "cus_1", "{more}");
            }
        }
        let without = invoice("in_3", json!({"customer": null}));
        assert_eq!(key_of(&gateway, &stripe.emit(without)).await, "in_3");
    }
}

async fn each_waits_for_the_earlier_fetches_of_its_account_and_says_so(store: &str) {
    let (stripe, gateway) = with_stripe("", &(by_customer("order_wait: 1h") + store)).await;
    break_fetches(&stripe, "in_1");
    let first = gateway.accept(&stripe.emit(of_customer("in_1", "cus_1"))).await;
    let second = gateway.accept(&stripe.emit(of_customer("in_2", "cus_1"))).await;
    wait_until("the second's fetch", async || {
        gateway.delivery(&second).await["waiting_for"] == "earlier_fetch"
    })
    .await;
    let elsewhere = of_customer("in_3", "cus_1").with("context", "acct_other");
    for unaffected in [elsewhere, Happening::new("v1.payout.paid", "po_1")] {
        key_of(&gateway, &stripe.emit(unaffected)).await;
    }

    let waiting = gateway.delivery(&first).await;
    assert_eq!(
        (&waiting["not_known"], &waiting["waiting_for"]),
        (&json!(["key"]), &json!("hydration"))
    );
    let story = gateway.cli(&["events", "show", &second]).await.text();
    assert_has(
        &story,
        &["the fetches of earlier events", "not known yet: {object.customer ?? object.id}"],
    );
    wait_until("`status` to count both", async || {
        let said = gateway.cli(&["status"]).await.stdout;
        said.contains("Waiting for their objects: 1. For the fetches of earlier events: 1.")
    })
    .await;

    assert_eq!(gateway.written("out.jsonl").len(), 2);
    stripe.intercept(|_| None);
    assert_eq!(ids(&gateway.lines(4).await[2..]), [&first, &second]);
    assert_eq!(gateway.delivery(&first).await["not_known"], json!([]));
}

#[tokio::test]
async fn a_fetch_that_fails_alone_gives_up_its_place_and_its_objects_events_still_wait() {
    let (stripe, gateway) = with_stripe("", &by_customer("order_wait: 300ms")).await;
    break_fetches(&stripe, "in_1");
    let mut sent = Vec::new();
    for object in ["in_1", "in_2", "in_1", "in_3"] {
        sent.push(gateway.accept(&stripe.emit(of_customer(object, "cus_1"))).await);
    }
    assert_eq!(ids(&gateway.lines(2).await), [&sent[1], &sent[3]]);
    let story = gateway.cli(&["events", "show", &sent[0]]).await.text();
    assert_has(&story, &["gave up its place", "`order_wait`"]);

    stripe.intercept(|_| None);
    assert_eq!(ids(&gateway.lines(4).await[2..]), [&sent[0], &sent[2]]);
}

#[tokio::test]
async fn an_endpoint_that_fails_holds_up_no_other_with_the_fetches_that_it_never_gets_to() {
    let (stripe, gateway) =
        with_stripe("list_objects: false", &by_customer("order_wait: 1s")).await;
    break_fetches(&stripe, "/invoices");
    // More than its probes get through while this test waits.
    let stuck = (0..900).map(|n| stripe.emit(of_customer(&format!("in_{n}"), "cus_1")));
    gateway.burst(&Vec::from_iter(stuck)).await;
    assert_eq!(key_of(&gateway, &stripe.emit(customer("cus_2"))).await, "cus_2");
}

#[tokio::test]
async fn a_fetch_gives_up_its_place_only_when_none_is_before_it() {
    let rules = by_customer("order_wait: 1h").replace(
        "types: 'v1.payout.*',",
        "types: 'v1.payout.*', hydrate: related_object, key: '{object.customer}', order_wait: 1ms,",
    );
    let (stripe, gateway) = with_stripe("", &rules).await;
    break_fetches(&stripe, "_broken");
    let payout =
        Happening::new("v1.payout.paid", "po_broken").setting(json!({"customer": "cus_1"}));
    let mut sent = Vec::new();
    for event in
        [of_customer("in_broken", "cus_1"), of_customer("in_1", "cus_1"), payout, customer("cus_1")]
    {
        sent.push(gateway.accept(&stripe.emit(event)).await);
    }
    let tries = |status| {
        stripe
            .calls()
            .iter()
            .filter(|call| call.url.contains("po_") && call.status == status)
            .count()
    };
    wait_until("the payout to keep failing", async || tries(500) >= 4).await;
    break_fetches(&stripe, "in_broken");
    wait_until("the payout's fetch", async || {
        gateway.delivery(&sent[2]).await["waiting_for"] == "earlier_fetch"
    })
    .await;
    stripe.intercept(|_| None);
    assert_eq!(ids(&gateway.lines(4).await), sent);
}

#[tokio::test]
async fn an_outage_that_outlasts_order_wait_changes_no_order() {
    let (stripe, gateway) = with_stripe("", &by_customer("order_wait: 2s")).await;
    break_fetches(&stripe, "/v1/");
    let mut sent = Vec::new();
    for n in 0..8 {
        sent.push(gateway.accept(&stripe.emit(of_customer(&format!("in_{n}"), "cus_1"))).await);
    }
    wait_until("the outage to outlast `order_wait`", async || {
        let calls = stripe.calls();
        calls
            .first()
            .zip(calls.last())
            .is_some_and(|(first, last)| (last.at - first.at).as_secs() >= 3)
    })
    .await;
    stripe.intercept(|_| None);
    assert_eq!(ids(&gateway.lines(8).await), sent);
}

#[tokio::test]
async fn a_deleted_object_keeps_the_key_of_its_last_message_or_else_takes_the_fallback() {
    let rules = by_customer("").replace("?? object.id", "?? ''nobody''");
    let (stripe, gateway) = with_stripe("", &rules).await;
    let deleted = |object| stripe.emit(Happening::new("v1.invoice.deleted", object).deleting());
    for customer in ["cus_1", "cus_2"] {
        assert_eq!(key_of(&gateway, &stripe.emit(of_customer("in_1", customer))).await, customer);
    }
    assert_eq!(key_of(&gateway, &deleted("in_1")).await, "cus_2");
    assert_eq!(key_of(&gateway, &deleted("in_1")).await, "cus_2");
    assert_eq!(key_of(&gateway, &deleted("in_unseen")).await, "nobody");
    // Only their keys mention her.
    assert_eq!(
        gateway.cli(&["erase", "--mentioning", "cus_2", "--json"]).await.json()["events"],
        3
    );
}

#[tokio::test]
async fn rules_share_a_delivery_only_with_the_same_templates_and_fetches() {
    let rule =
        |more: &str| format!("  - {{types: '*', hydrate: related_object, to: out, {more}}}\n");
    let first = "key: '{object.customer}'";
    for (second, messages) in [
        (first, 1),
        ("key: '{object.customer ?? object.id}'", 2),
        ("key: '{object.customer}', expand: customer", 2),
    ] {
        let (stripe, gateway) =
            with_stripe("", &format!("rules:\n{}{}", rule(first), rule(second))).await;
        key_of(&gateway, &stripe.emit(of_customer("in_1", "cus_1"))).await;
        assert_eq!(gateway.written("out.jsonl").len(), messages, "{second}");
    }
}

#[tokio::test]
async fn ack_delivered_waits_for_the_message_under_its_real_key() {
    let settings = by_customer("") + "server: {ack: delivered, ack_timeout: 60s}";
    let (stripe, gateway) = with_stripe("", &settings).await;
    let id = gateway.accept(&stripe.emit(of_customer("in_1", "cus_1"))).await;
    assert_eq!(ids(&gateway.written("out.jsonl")), [&id]);
}

/// A RabbitMQ that is not there, so that deliveries stay pending at their targets.
async fn with_exchange_for_each_tenant(settings: &str) -> (Simulator, Gateway) {
    let stripe = Simulator::start().await.unwrap();
    let source = source_with_key(&stripe, "rate_limit: 90").replace("rk_test", "rk_live");
    let config = format!(
        "{settings}{source}
sinks: {{out: {{type: rabbitmq, url: 'amqp://127.0.0.1:1/%2f', exchange: 't.{{object.metadata.tenant}}',
               routing_key: '{{object.metadata.tenant}}'}}}}
rules: [{{types: '*', hydrate: related_object, key: '{{object.metadata.tenant}}', to: out}}]"
    );
    (stripe, Gateway::start(&config).await)
}

fn of_tenant(object: &str, tenant: &str) -> Happening {
    invoice(object, json!({"metadata": {"tenant": tenant}})).with("livemode", true)
}

#[tokio::test]
async fn an_objects_values_stay_text_are_hidden_from_viewers_and_are_erased() {
    let (stripe, mut gateway) = with_exchange_for_each_tenant(TOKENS).await;
    gateway.token = Some(OPERATOR.into());
    let id = gateway.accept(&stripe.emit(of_tenant("in_1", "private-#\n*"))).await;
    gateway.wait_for_trouble("t.private").await;
    let own = gateway.delivery(&id).await;
    assert_eq!([&own["target"], &own["routing_key"]], ["t.private-___", "private-___"]);

    gateway.token = Some(VIEWER.into());
    for path in ["status", "events", &format!("events/{id}")] {
        let shown = gateway.api(path).await.to_string();
        assert!(!shown.contains("private"), "{shown}");
    }
    gateway.token = Some(OPERATOR.into());
    gateway.cli(&["erase", "--mentioning", "in_1", "--discard"]).await.text();
    let own = gateway.delivery(&id).await;
    assert!(!format!("{}{}", own["key"], own["routing_key"]).contains("private"), "{own}");
}

#[tokio::test]
async fn targets_past_the_limit_are_dead_letters() {
    let (stripe, gateway) = with_exchange_for_each_tenant("").await;
    let event = |n: usize| stripe.emit(of_tenant(&format!("in_{n}"), &n.to_string()));
    // The template itself is a target, at which they wait for their objects.
    gateway.accept(&event(7)).await;
    gateway.burst(&Vec::from_iter((0..1000).map(event))).await;
    wait_until("the limit", async || gateway.api("events?state=dead").await["events"] != json!([]))
        .await;
    let known = gateway.accept(&stripe.emit(of_tenant("in_known", "7"))).await;
    let late = gateway.accept(&event(1000)).await;
    assert_has(&gateway.wait_for_state(&late, "dead").await.to_string(), &["1000 targets"]);
    assert_eq!(gateway.wait_for_state(&known, "pending").await["deliveries"][0]["target"], "t.7");
}

#[tokio::test]
async fn explain_says_what_is_not_known_until_it_is_given_an_object() {
    let project = Project::new(&format!(
        "{}{OUT}{}",
        source_with_key(&Simulator::start().await.unwrap(), ""),
        by_customer("")
    ));
    let explain =
        async |more: &[&str]| project.run(&[&["explain", "v1.invoice.paid"], more].concat()).await;
    assert_has(&explain(&[]).await.text(), &["{object.customer ?? object.id}", "to know its key"]);
    project.write("invoice.json", r#"{"customer": "cus_1"}"#);
    let own = explain(&["--object", "invoice.json", "--json"]).await.json()["deliveries"][0].take();
    assert_eq!((&own["key"], &own["not_known"]), (&json!("cus_1"), &json!([])));
    assert_has(
        &explain(&["--object", "deleted"]).await.text(),
        &["the rule's last message about it"],
    );
}
