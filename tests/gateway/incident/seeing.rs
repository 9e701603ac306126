//! What was sent, why something was not, and what holds a delivery up.

use super::*;

on_both_stores!(
    what_is_shown_as_sent_is_what_the_handler_got,
    an_unrouted_event_gives_the_reason_that_held_when_it_came,
    a_search_for_mentions_finds_what_erase_would_across_many_steps,
    an_outage_is_named_by_what_it_holds_up_and_keeps_its_age_over_a_restart,
    an_erased_id_leaves_troubles_and_the_names_of_targets,
);

async fn sent(gateway: &Gateway, id: &str) -> Value {
    gateway.cli(&["events", "show", id, "--sent", "--json"]).await.json()
}

async fn what_is_shown_as_sent_is_what_the_handler_got(store: &str) {
    let rules = "rules: [{name: all, types: '*', hydrate: related_object, key: '{object.customer}', redact: [$object.email], to: out}]";
    let (stripe, broker, mut gateway) = with_handler(&format!("{store}{rules}")).await;
    gateway.cli(&["pause", "--sink", "out"]).await.text();
    let fields = json!({"customer": "cus_1", "phone": "private-phone", "name": "private-name"});
    let id = gateway.accept(&stripe.emit(invoice("in_1", fields))).await;
    edit(&gateway, "[$object.email]", "[$object.email, $object.phone]").await;
    let mut would =
        wait_for("its message", async || sent(&gateway, &id).await.get(0).cloned()).await;
    gateway.cli(&["resume"]).await.text();
    gateway.settle().await;
    edit(&gateway, "$object.phone]", "$object.name]").await;

    let (shown, got) = (sent(&gateway, &id).await[0].take(), kept(&broker).remove(0));
    assert_has(&gateway.get(&format!("/api/v1/events/{id}/sent")).await.1, &[&got.body]);
    assert!(got.body.contains("private-name") && !got.body.contains("private-phone"));
    assert_eq!([&shown["sink"], &shown["key"], &shown["state"]], ["out", "cus_1", "delivered"]);
    assert_eq!((would["body"].take(), &would["state"]), (shown["body"].clone(), &json!("pending")));
    assert_eq!(shown["redact"], json!(["$object.email", "$object.phone"]));
    let headers = shown["headers"].as_object().unwrap();
    assert!(
        headers.len() == 7 && headers.iter().all(|(name, value)| *value == got.headers[name]),
        "{shown}"
    );
    let text = gateway.cli(&["events", "show", &id, "--sent"]).await.text();
    assert_has(&text, &["Sent to out", "thinbridge-rule: all", "private-name"]);

    gateway.token = Some(VIEWER.into());
    assert_has(
        &gateway.cli(&["events", "show", &id, "--sent"]).await.failure(1),
        &["hidden from viewers"],
    );
    gateway.token = Some(OPERATOR.into());
    gateway.cli(&["erase", "--mentioning", "cus_1"]).await.text();
    assert_eq!(sent(&gateway, &id).await, json!([]));
}

async fn an_unrouted_event_gives_the_reason_that_held_when_it_came(store: &str) {
    let rules = "rules:
      - {name: drop, types: v1.price.*, if: event.related_object.id == 'dropped', stop: true}
      - {name: live, types: v1.payout.*, when: {livemode: true}, to: out}
      - {name: some, types: [v1.price.*, v1.invoice.*], except: v1.invoice.upcoming, if: 'false', to: out}";
    let (_, _broker, gateway) = with_handler(&format!("{store}{rules}")).await;
    let mut events = Vec::new();
    for (event_type, object, why) in [
        ("v1.price.created", "dropped", "the rule `drop` matched, and it has `stop` and no `to`"),
        ("v1.price.created", "other", "the `if` of `some` was false"),
        ("v1.payout.paid", "po_1", "`when.livemode` of `live` did not hold"),
        ("v1.invoice.upcoming", "in_1", "`some` has `v1.invoice.upcoming` in `except`"),
        ("v1.customer.created", "cus_1", "no rule has a pattern for its type"),
    ] {
        events.push((gateway.accept(&body(Happening::new(event_type, object))).await, why));
    }
    edit(&gateway, rules, "rules: [{name: today, types: '*', to: out}]").await;
    for (id, why) in &events {
        assert_has(
            &gateway.cli(&["events", "show", id]).await.text(),
            &[&format!("because {why}.")],
        );
        assert_has(&gateway.cli(&["explain", id]).await.text(), &["today  yes", "To out", why]);
    }
}

#[tokio::test]
async fn explain_takes_a_stored_events_own_object_and_send_refuses_its_id() {
    let rules = "rules: [{name: big, types: '*', hydrate: related_object, if: object.amount_paid > 9000, to: out}]";
    let (stripe, gateway) = with_stripe("", rules).await;
    let id = gateway.accept(&stripe.emit(invoice("in_1", json!({})))).await;
    gateway.settle().await;
    let said = gateway.cli(&["explain", &id]).await.text();
    assert_has(&said, &["v1.invoice.paid", "`object.amount_paid` is 4200", "it is filtered"]);
    assert_has(&gateway.cli(&["explain", "evt_none"]).await.failure(1), &["no such event"]);
    assert_has(&gateway.cli(&["send", &id]).await.failure(2), &["`replay`"]);
}

async fn a_search_for_mentions_finds_what_erase_would_across_many_steps(store: &str) {
    let (_, _broker, mut gateway) =
        with_handler(&format!("{store}rules: [{{types: v1.customer.*, to: out}}]")).await;
    let mut hers = vec![gateway.accept(&body(customer("cus_1"))).await];
    gateway.burst(&bodies("v1.price.created", 2100)).await;
    for owner in ["cus_1", "cus_12", "cus_1"] {
        let id = gateway
            .accept(&body(
                Happening::new("invoice.paid", "in_1").setting(json!({"customer": owner})),
            ))
            .await;
        hers.extend((owner == "cus_1").then_some(id));
    }
    hers.reverse();
    let list = async |more: &[&str]| {
        gateway
            .cli(&[&["events", "list", "--mentioning", "cus_1", "--json"], more].concat())
            .await
            .json()
    };
    let all = list(&[]).await;
    assert_eq!(
        (ids(all["events"].as_array().unwrap()), &all["examined"]),
        (hers.iter().map(|id| &**id).collect(), &json!(2104))
    );
    assert!(gateway.api("events?mentioning=cus_1").await["next"].is_i64(), "it took one step only");
    let next = list(&["--limit", "1"]).await["next"].to_string();
    assert_eq!(list(&["--before", &next, "--type", "invoice.*"]).await["events"][0]["id"], hers[1]);
    assert_eq!(
        gateway.cli(&["replay", "--mentioning", "cus_1", "--json"]).await.json()["events"],
        1
    );

    assert_has(
        &gateway.cli(&["events", "list", "--mentioning", "a@b.test"]).await.failure(2),
        &["whole Stripe id"],
    );
    gateway.token = Some(VIEWER.into());
    assert_eq!(gateway.get("/api/v1/events?mentioning=cus_1").await.0, 403);
}

#[tokio::test]
async fn an_event_that_was_discarded_and_then_replayed_reads_as_delivered() {
    let (_, broker, gateway) = with_handler(ALL_TO_OUT).await;
    broker.handler().answer(|_| 413);
    let id = gateway.accept(&body(customer("cus_1"))).await;
    gateway.wait_for_state(&id, "dead").await;
    gateway.cli(&["discard", &id]).await.text();
    gateway.wait_for_state(&id, "discarded").await;
    broker.handler().answer(|_| 200);
    gateway.cli(&["replay", &id]).await.text();
    gateway.wait_for_state(&id, "delivered").await;
    assert_has(&gateway.cli(&["events", "list"]).await.text(), &["delivered"]);
}

const DOWN: &str =
    "sinks: {out: {type: rabbitmq, url: 'amqp://127.0.0.1:1/%2f', exchange: stripe}}\n";

async fn an_outage_is_named_by_what_it_holds_up_and_keeps_its_age_over_a_restart(store: &str) {
    let mut gateway = Gateway::start(&format!("{store}{SOURCE}{DOWN}{ALL_TO_OUT}")).await;
    let id = gateway.accept(&body(customer("cus_1"))).await;
    let since = gateway.wait_for_trouble("cannot reach").await["since"].take();
    for command in [&["events", "show", &id][..], &["events", "list"]] {
        assert_has(
            &gateway.cli(command).await.text(),
            &["the sink has been failing", "cannot reach RabbitMQ"],
        );
    }
    assert_has(&gateway.cli(&["status"]).await.text(), &["counted since this process started"]);
    let url = store.split('\'').nth(1);
    let sql = "SELECT count(*) FROM thinbridge.notices";
    wait_until("it to be on record", async || match url {
        Some(url) => postgres(url).await.query_one(sql, &[]).await.unwrap().get::<_, i64>(0) > 0,
        None => {
            gateway.store().query_row(&sql.replace("thinbridge.", ""), [], |row| row.get(0))
                == Ok(1)
        }
    })
    .await;
    gateway.restart().await;
    gateway.wait_for_trouble(since.as_str().unwrap()).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn each_replica_shows_the_troubles_of_all_that_run_and_its_metrics_only_its_own() {
    let config = plain_config(&postgres_store(&new_database().await));
    let (mut first, second) = tokio::join!(Gateway::start(&config), Gateway::start(&config));
    first.project.write("thinbridge.yaml", format!("private-slip: 1\n{config}"));
    let trouble = second.wait_for_trouble("config has been refused").await;
    assert_eq!(trouble["replicas"], json!([first.api("status").await["replica"]]));
    let status = second.api("status").await;
    assert!(status["healthy"] == false && !status.to_string().contains("private-slip"), "{status}");
    assert_eq!(second.metric("config_valid").await, 1.0);
    first.kill().await;
    second.wait_until_untroubled().await;
}

async fn an_erased_id_leaves_troubles_and_the_names_of_targets(store: &str) {
    let stripe = Simulator::start().await.unwrap();
    let sink = DOWN.replace("exchange: stripe", "exchange: 'of.{event.owner}'");
    let rules = "rules: [{types: v1.customer.*, hydrate: related_object, to: out}, {types: v1.price.*, to: out}]";
    let gateway =
        Gateway::start(&format!("{store}{}{sink}{rules}", source_with_key(&stripe, ""))).await;
    stripe.intercept(|_| Some(Reply::error(403, "No access to cus_Gone1.")));
    for event in [customer("cus_Gone1"), customer("cus_Gone1"), customer("cus_Gone1")] {
        let calls = stripe.calls().len();
        gateway.accept(&stripe.emit(event)).await;
        wait_until("its own fetch", async || stripe.calls().len() > calls).await;
    }
    let id = gateway
        .accept(&body(Happening::new("v1.price.created", "price_1").with("owner", "cus_Gone1")))
        .await;
    gateway.wait_for_trouble("No access to cus_Gone1").await;
    gateway.wait_for_trouble("of.cus_Gone1").await;
    gateway.cli(&["pause", "--sink", "out", "--target", "of.cus_Gone1"]).await.text();

    gateway.cli(&["erase", "--mentioning", "cus_Gone1", "--discard"]).await.text();
    for path in ["status", "events", &format!("events/{id}")] {
        let shown = gateway.api(path).await.to_string();
        assert!(!shown.contains("cus_Gone1") && shown.contains("(erased)"), "{shown}");
    }
    if store.is_empty() {
        let names = "SELECT count(*) FROM targets WHERE name LIKE '%Gone%'";
        assert_eq!(gateway.store().query_row(names, [], |row| row.get(0)), Ok(0));
    }
}
