//! A rule's `if`.

use crate::support::*;

on_both_stores!(what_fails_a_condition_on_fetched_data_is_filtered);

const SHOP: &str = "if: 'object.metadata.app == \"shop\"'";

fn of_app(event_type: &str, object: &str, app: &str) -> Happening {
    Happening::new(event_type, object).setting(json!({"amount": 5, "metadata": {"app": app}}))
}

async fn delivery(gateway: &Gateway, id: &str, state: &str) -> Value {
    gateway.wait_for_state(id, state).await["deliveries"][0].take()
}

#[tokio::test]
async fn without_hydrate_a_condition_is_part_of_matching() {
    let rules = format!(
        "rules: [{{types: '*', {SHOP}, stop: true}}, {{types: '*', if: object.amount > 1, to: out}}]"
    );
    let gateway = Gateway::start(&format!("{SOURCE}{OUT}{rules}")).await;
    for (app, amount, result) in
        [("shop", 5, "unrouted"), ("blog", 1, "unrouted"), ("blog", 5, "accepted")]
    {
        let event = of_app("invoice.paid", "in_1", app).setting(json!({"amount": amount}));
        assert_eq!(gateway.post(&body(event)).await.1["result"], result);
    }
    assert_eq!(gateway.lines(1).await.len(), 1);
}

async fn what_fails_a_condition_on_fetched_data_is_filtered(store: &str) {
    let rule = format!(
        "{store}rules: [{{name: shop, types: '*', hydrate: related_object, {SHOP}, to: out}}]"
    );
    let (stripe, gateway) = with_stripe("", &rule).await;
    let mut sent = Vec::new();
    // One key, so that each waits behind the one before.
    for (event_type, app) in [
        ("invoice.paid", "blog"),
        ("v1.invoice.paid", "shop"),
        ("invoice.paid", "blog"),
        ("invoice.paid", "shop"),
    ] {
        let event = of_app(event_type, "in_1", app);
        let text = if app == "shop" { stripe.emit(event) } else { body(event) };
        sent.push(gateway.accept(&text).await);
    }
    let thin = gateway.accept(&stripe.emit(of_app("v1.invoice.paid", "in_2", "blog"))).await;
    let filtered = delivery(&gateway, &thin, "filtered").await;
    gateway.settle().await;
    assert_eq!(ids(&gateway.written("out.jsonl")), [&sent[1], &sent[3]]);
    assert_eq!(
        filtered["conditions"],
        json!([{"rule": "shop", "if": "object.metadata.app == \"shop\""}])
    );
    wait_until("the count", async || gateway.attempts("filtered").await == 3).await;
    assert_eq!(gateway.api("status").await["healthy"], true);
    let listed = gateway.cli(&["events", "list", "--state", "filtered", "--json"]).await.json();
    assert_eq!(ids(listed["events"].as_array().unwrap()), [&thin, &sent[2], &sent[0]]);
    assert_has(
        &gateway.cli(&["events", "show", &thin]).await.text(),
        &["out: filtered", "metadata.app =="],
    );

    gateway.reload(&gateway.project.read("thinbridge.yaml").replace("\"shop\"", "\"blog\"")).await;
    gateway.cli(&["replay", "--state", "filtered"]).await.text();
    assert_eq!(gateway.lines(5).await.len(), 5);
}

#[tokio::test]
async fn a_filtered_event_gets_its_200_while_its_sink_is_down_and_its_key_is_stuck() {
    let stripe = Simulator::start().await.unwrap();
    let config = format!(
        "server: {{ack: delivered, ack_timeout: 60s}}\n{}{OUT}rules: [{{types: '*', hydrate: related_object, {SHOP}, to: out}}]",
        source_with_key(&stripe, "")
    );
    let gateway = Gateway::start_blocked(&config, "out.jsonl").await;
    let stuck = body(of_app("invoice.paid", "in_1", "shop"));
    let filter_one = async {
        wait_until("the first event", async || {
            gateway.api("status").await["sinks"][0]["pending"] == 1
        })
        .await;
        gateway.accept(&stripe.emit(of_app("v1.invoice.paid", "in_1", "blog"))).await
    };
    tokio::select! {
        answer = gateway.post(&stuck) => panic!("{answer:?}"),
        id = filter_one => drop(gateway.wait_for_state(&id, "filtered").await),
    }
}

#[tokio::test]
async fn the_first_rule_that_holds_gives_the_message_with_the_redactions_of_all() {
    let rule = |name: &str, more: &str| {
        format!(
            "{{name: {name}, types: '*', hydrate: related_object, if: 'object.metadata.app == \"{name}\"', {more}, to: out}}"
        )
    };
    let rules =
        [rule("shop", "redact: '**.email'"), rule("blog", "keep: ['**.amount', '**.email']")];
    let (stripe, gateway) = with_stripe("", &format!("rules: [{}]", rules.join(", "))).await;
    let id = gateway.accept(&stripe.emit(of_app("v1.invoice.paid", "in_1", "blog"))).await;
    assert_eq!(*fetched(&gateway.lines(1).await[0]), json!({"amount": 5}));
    let sent = delivery(&gateway, &id, "delivered").await;
    assert_eq!((&sent["rule"], &sent["rules"]), (&json!("blog"), &json!(["shop", "blog"])));
    assert_has(
        &gateway.cli(&["events", "show", &id]).await.text(),
        &["rule         blog", "shared with  shop"],
    );
}

#[tokio::test]
async fn a_rule_whose_condition_is_false_at_intake_redacts_nothing() {
    let rules = format!(
        "rules: [{{types: '*', {SHOP}, redact: '**.amount', to: out}}, {{types: '*', to: out}}]"
    );
    let gateway = Gateway::start(&format!("{SOURCE}{OUT}{rules}")).await;
    for app in ["shop", "blog"] {
        gateway.accept(&body(of_app("invoice.paid", "in_1", app))).await;
    }
    let amounts =
        gateway.lines(2).await.into_iter().map(|mut line| line["data"]["object"]["amount"].take());
    assert_eq!(Vec::from_iter(amounts), [Value::Null, json!(5)]);
}

#[tokio::test]
async fn an_error_makes_a_dead_letter_that_is_not_sent_until_the_condition_is_corrected() {
    for (event_type, hydrate) in
        [("invoice.paid", ""), ("v1.invoice.paid", "hydrate: related_object,")]
    {
        let rules =
            format!("rules: [{{name: big, types: '*', {hydrate} if: object.amuont > 1, to: out}}]");
        let (stripe, gateway) = with_stripe("", &rules).await;
        let id = gateway.accept(&stripe.emit(of_app(event_type, "in_1", "hunter2"))).await;
        let dead = delivery(&gateway, &id, "dead").await;
        assert_has(
            dead["last_error"].as_str().unwrap(),
            &["`big`", "no `object.amuont`", "`has()`", "retry"],
        );
        gateway.cli(&["retry"]).await.text();
        wait_until("the second failure", async || gateway.attempts("rejected").await == 2).await;
        gateway.wait_for_state(&id, "dead").await;
        assert!(gateway.written("out.jsonl").is_empty() && !gateway.log().contains("hunter2"));

        gateway.reload(&gateway.project.read("thinbridge.yaml").replace("amuont", "amount")).await;
        gateway.cli(&["retry"]).await.text();
        assert_eq!(ids(&gateway.lines(1).await), [&id]);
    }
}

#[tokio::test]
async fn a_stop_rule_in_doubt_neither_drops_the_event_nor_lets_it_through() {
    let rules = "rules: [{name: private, types: '*', if: object.secert, stop: true}, {types: '*', to: out}]";
    let gateway = Gateway::start(&format!("{SOURCE}{OUT}{rules}")).await;
    let mut sent = Vec::new();
    for secret in [true, false] {
        sent.push(
            gateway
                .accept(&body(
                    Happening::new("invoice.paid", "in_1").setting(json!({"secret": secret})),
                ))
                .await,
        );
        assert_has(
            &delivery(&gateway, &sent[sent.len() - 1], "dead").await.to_string(),
            &["`private`"],
        );
    }
    gateway.reload(&gateway.project.read("thinbridge.yaml").replace("secert", "secret")).await;
    gateway.cli(&["retry"]).await.text();
    gateway.wait_for_state(&sent[0], "filtered").await;
    assert_eq!(ids(&gateway.lines(1).await), [&sent[1]]);
}

#[tokio::test]
async fn a_corrected_rule_that_no_longer_takes_the_event_does_not_send_it() {
    let config = |rule| format!("{SOURCE}{OUT}rules: [{{name: large, {rule}, to: out}}]");
    let gateway = Gateway::start(&config("types: '*', if: object.amount_paid > 1")).await;
    let id = gateway.accept(&body(Happening::new("customer.created", "cus_1"))).await;
    gateway.wait_for_state(&id, "dead").await;
    gateway.reload(&config("types: invoice.paid")).await;
    gateway.cli(&["retry"]).await.text();
    gateway.wait_for_state(&id, "filtered").await;
}

#[tokio::test]
async fn an_event_is_not_filtered_for_want_of_its_object() {
    let rules = "rules: [{types: '*', hydrate: related_object, if_unavailable: forward, if: 'has(object.id)', to: out}]";
    let (stripe, gateway) = with_stripe("", rules).await;
    stripe.intercept(|_| Some(Reply::error(403, "No access.")));
    let id = gateway.accept(&stripe.emit(customer("cus_1"))).await;
    assert_has(&delivery(&gateway, &id, "dead").await.to_string(), &["was denied"]);
    stripe.intercept(|_| None);
    gateway.cli(&["retry"]).await.text();
    assert_eq!(fetched(&gateway.lines(1).await[0])["id"], "cus_1");
}

#[tokio::test]
async fn replaying_what_was_filtered_repeats_nothing_that_was_sent() {
    let stripe = Simulator::start().await.unwrap();
    let config = |other_app| {
        format!(
            "{}sinks: {{out: {{type: stdout}}, other: {{type: stdout}}}}
rules:
  - {{types: '*', hydrate: related_object, {SHOP}, to: out}}
  - {{types: '*', hydrate: related_object, if: 'object.metadata.app == \"{other_app}\"', to: other}}",
            source_with_key(&stripe, "")
        )
    };
    let gateway = Gateway::start(&config("blog")).await;
    let id = gateway.accept(&stripe.emit(of_app("v1.invoice.paid", "in_1", "shop"))).await;
    gateway.settle().await;
    gateway.reload(&config("shop")).await;
    for deliveries in [1, 0] {
        let replayed = gateway.cli(&["replay", "--state", "filtered", "--json"]).await.json();
        assert_eq!(replayed["deliveries"], deliveries);
        gateway.settle().await;
    }
    let last = &gateway.api(&format!("events/{id}")).await["events"][0]["deliveries"][2];
    assert_eq!((&last["sink"], &last["state"]), (&json!("other"), &json!("delivered")));
}

#[tokio::test]
async fn a_deleted_object_is_a_doubt_unless_the_condition_allows_for_it() {
    for (guard, state) in [("", "dead"), ("has(object.metadata) && ", "filtered")] {
        let rules = format!(
            "rules: [{{types: '*', hydrate: related_object, if: '{guard}object.metadata.app == \"a\"', to: out}}]"
        );
        let (stripe, gateway) = with_stripe("", &rules).await;
        // Stripe answers the first with a stub, and the second with a 404.
        for event in [customer("cus_1"), invoice("in_1", json!({}))] {
            gateway
                .wait_for_state(&gateway.accept(&stripe.emit(event.deleting())).await, state)
                .await;
        }
    }
}

#[tokio::test]
async fn on_the_largest_event_a_costly_condition_is_stopped_and_a_plain_one_works() {
    let config = format!(
        "{SOURCE}sinks: {{out: {{type: file, path: out.jsonl}}, other: {{type: stdout}}}}
rules:
  - {{types: '*', if: 'object.lines.all(a, object.lines.all(b, a.id != b.price))', to: other}}
  - {{types: '*', if: 'object.lines.exists(line, line.id == \"il_54999\")', to: out}}"
    );
    let gateway = Gateway::start(&config).await;
    let event =
        body(Happening::new("invoice.paid", "in_1").setting(json!({"lines": items(55_000)})));
    assert!(event.len() > 1_900_000);
    let id = gateway.accept(&event).await;
    assert_has(&delivery(&gateway, &id, "dead").await.to_string(), &["over 1000000 steps"]);
    assert_eq!(ids(&gateway.lines(1).await), [&id]);
}

#[tokio::test]
async fn each_kind_of_failure_gets_its_own_advice() {
    let failures = [
        ("object.total / 100.0 > 4.0", "as in `double(a) / 100.0`"),
        ("object.rate % 2.0 == 0.0", "It takes integers"),
        ("object.total + 1u > 0", "Remove the `u`"),
        ("object.due_date > 0", "Rule out null first"),
        ("object.due_date && true", "`a == true`"),
        ("object.due_date.day == 1", "false for the fields of null"),
        ("object.due_date.all(x, x)", "Rule out null first"),
        ("object.metadata.note > 5", "Convert the text"),
        ("object.metadata.note + 1 == 2", "or the number with `string()`"),
        ("int(object.metadata.note) > 5", "It takes a whole number"),
        ("double(object.metadata.note) > 5", "The text must be a number"),
        ("bool(object.metadata.note)", "Compare the text instead"),
        ("object.total / object.tax > 1", "Rule out zero"),
        ("object.total * 9223372036854775807 > 0", "with `double()` first"),
        ("object.total.startsWith('1')", "with `string()`"),
        ("object.tags.contains('a')", "write `b in a`"),
        ("'a' in object.customer", "write `a.contains(b)`"),
        ("size(object.total) > 0", "It takes text, a list or an object"),
        ("object.tags > 0", "or `size()`"),
        ("object.tags[3] == 'a'", "Check the list's `size()`"),
        ("object.tags.name == 'a'", "Pick an item"),
        ("object.total.all(x, x)", "with no loop"),
        ("object.customer.email == 'a'", "the rule's `expand`"),
        ("has(object.customer.email)", "the rule's `expand`"),
        ("object.total ? true : false", "Compare it with something"),
        ("!object.total", "Compare it with something"),
    ];
    let rule = |(n, (text, _))| format!("  - {{types: case.n{n}, if: \"{text}\", to: out}}\n");
    let rules = String::from_iter(failures.into_iter().enumerate().map(rule));
    let gateway = Gateway::start(&format!("{SOURCE}{OUT}rules:\n{rules}")).await;
    let fields = json!({
        "total": 250, "tax": 0, "rate": 0.5, "due_date": null, "customer": "cus_SECRET",
        "tags": ["SECRET"], "metadata": {"note": "SECRET"},
    });
    for (n, (text, advice)) in failures.into_iter().enumerate() {
        let event = Happening::new(&format!("case.n{n}"), "in_1").setting(fields.clone());
        let id = gateway.accept(&body(event)).await;
        let dead = delivery(&gateway, &id, "dead").await.to_string();
        assert_has(&dead, &[advice]);
        assert_eq!(dead.contains("out null"), advice.contains("out null"), "{text}: {dead}");
        assert!(!dead.contains("SECRET"), "{text}: {dead}");
    }
    assert!(!gateway.log().contains("SECRET"));
}
