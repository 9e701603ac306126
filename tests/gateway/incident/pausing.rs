//! `pause` and `resume`.

use super::*;

on_both_stores!(
    a_pause_outlasts_a_restart_while_hydration_goes_on_and_keeps_the_order,
    a_pause_ends_by_itself_and_covers_retries
);

/// Sends an event to a second sink, and waits for it. What could be published has had its chance by then.
async fn let_others_pass(gateway: &Gateway) {
    let id = gateway.accept(&body(Happening::new("v1.price.created", "price_1"))).await;
    gateway.wait_for_state(&id, "delivered").await;
}

fn config(store: &str, stripe: &Simulator, broker: &Broker) -> String {
    format!(
        "{store}{TOKENS}{}sinks: {{out: {{{}}}, other: {{type: file, path: other.jsonl}}}}
rules: [{{types: v1.customer.*, hydrate: related_object, to: out}}, {{types: v1.price.*, to: other}}]",
        source_with_key(stripe, ""),
        broker.settings()
    )
}

async fn a_pause_outlasts_a_restart_while_hydration_goes_on_and_keeps_the_order(store: &str) {
    let (stripe, broker) = (Simulator::start().await.unwrap(), Broker::http().await);
    let mut gateway = as_operator(&config(store, &stripe, &broker)).await;
    assert_has(
        &gateway.cli(&["pause", "--sink", "out", "--reason", "an upgrade"]).await.text(),
        &["Paused out until"],
    );
    gateway.restart().await;
    let mut sent = Vec::new();
    for _ in 0..5 {
        sent.push(gateway.accept(&stripe.emit(customer("cus_1"))).await);
    }
    wait_until("the fetches", async || {
        gateway.api("status").await["sources"][0]["pending_fetches"] == 0
    })
    .await;
    let_others_pass(&gateway).await;
    assert_has(
        &gateway.cli(&["status"]).await.text(),
        &[": healthy", "paused by oncall", "an upgrade"],
    );
    assert_has(
        &gateway.cli(&["events", "show", &sent[0]]).await.text(),
        &["has been paused", "by oncall: an upgrade"],
    );
    assert_eq!((kept(&broker).len(), gateway.metric(r#"sink_paused{sink="out"}"#).await), (0, 1.0));

    assert_has(&gateway.cli(&["resume", "--sink", "out"]).await.text(), &["Resumed out"]);
    gateway.settle().await;
    assert_eq!(received_ids(&kept(&broker)), sent);
    let audit = gateway.cli(&["audit"]).await.text();
    assert_has(&audit, &["pause", "an upgrade", "resume", "oncall"]);
}

async fn a_pause_ends_by_itself_and_covers_retries(store: &str) {
    let (stripe, broker) = (Simulator::start().await.unwrap(), Broker::http().await);
    let gateway = as_operator(&config(store, &stripe, &broker)).await;
    broker.handler().answer(|_| 503);
    gateway
        .burst(&Vec::from_iter((0..10).map(|n| stripe.emit(customer(&format!("cus_{n}"))))))
        .await;
    gateway.wait_for_trouble("503").await;
    gateway.cli(&["pause", "--sink", "out"]).await.text();
    let status = gateway.api("status").await;
    assert!(status["healthy"] == true && status["sinks"][1]["paused"] == true, "{status}");
    assert_eq!(gateway.metric(r#"oldest_pending_seconds{sink="out"}"#).await, 0.0);

    let_others_pass(&gateway).await;
    broker.handler().answer(|_| 200);
    let started = std::time::Instant::now();
    gateway.cli(&["pause", "--sink", "out", "--for", "3s"]).await.text();
    wait_until("the first to arrive", async || !kept(&broker).is_empty()).await;
    assert!(started.elapsed().as_secs_f64() > 2.9);
    gateway.settle().await;
    assert_eq!(
        (kept(&broker).len(), gateway.api("status").await["pauses"].take()),
        (10, json!([]))
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_replica_that_holds_a_backlog_stops_when_another_is_paused() {
    let (broker, store) = (Broker::http().await, postgres_store(&new_database().await));
    broker.handler().answer(|_| Answer::slow(std::time::Duration::from_millis(100)));
    let config = config(&store, &Simulator::start().await.unwrap(), &broker)
        .replace("hydrate: related_object, ", "");
    let busy = as_operator(&config).await;
    busy.burst(&Vec::from_iter((0..300).map(|_| body(customer("cus_1"))))).await;
    let other = as_operator(&config).await;
    other.cli(&["pause", "--sink", "out"]).await.text();
    let before = kept(&broker).len();
    for _ in 0..5 {
        let_others_pass(&busy).await;
    }
    wait_until("its confirms to be on record", async || {
        count(&busy, "state=delivered&sink=out").await >= before
    })
    .await;
    assert!(
        kept(&broker).len() <= before + 1 && before < 290,
        "{before} and then {}",
        kept(&broker).len()
    );
    broker.handler().answer(|_| 200);
    other.cli(&["resume"]).await.text();
    busy.settle().await;
    assert_eq!(kept(&broker).len(), 300);
}

#[tokio::test]
#[ignore = "needs Redis: use tests/run"]
async fn one_target_can_be_paused_and_viewers_do_not_see_a_name_from_a_payload() {
    let (url, prefix) = (service("TEST_REDIS_URL"), unique("stream"));
    let sink = format!(
        "sinks: {{out: {{type: redis, url: '{url}', stream: '{prefix}.{{event.owner}}'}}}}\n"
    );
    let mut gateway = as_operator(&format!("{TOKENS}{SOURCE}{sink}{ALL_TO_OUT}")).await;
    let target = format!("{prefix}.private");
    gateway.cli(&["pause", "--sink", "out", "--target", &target]).await.text();
    let held = gateway.accept(&body(customer("cus_1").with("owner", "private"))).await;
    gateway.deliver(&body(customer("cus_1").with("owner", "other"))).await;
    let mut stream = Broker::redis(&url).named(&target);
    assert!(stream.read_back().await.is_empty());

    gateway.token = Some(VIEWER.into());
    for path in ["status", "audit", &format!("events/{held}")] {
        assert!(!gateway.api(path).await.to_string().contains("private"), "{path}");
    }
    gateway.token = Some(OPERATOR.into());
    gateway.cli(&["resume", "--sink", "out", "--target", &target]).await.text();
    assert_eq!(received_ids(&stream.settled(&gateway).await), [held]);

    gateway.cli(&["pause", "--sink", "out", "--target", &target]).await.text();
    gateway.cli(&["pause", "--sink", "out"]).await.text();
    let refused = gateway.cli(&["resume", "--sink", "out", "--target", &target]).await.failure(2);
    assert_has(&refused, &["paused as a whole"]);
}

#[tokio::test]
async fn under_ack_delivered_it_warns_and_asks_first_and_mistakes_are_refused() {
    let gateway =
        Gateway::start(&plain_config("server: {ack: delivered, ack_timeout: 300ms}")).await;
    let refused = on_a_terminal(gateway.command(&[]), "pause --sink out", "n\n").await.failure(1);
    assert_has(&refused, &["gets a 503", "Pause all the same?", "Nothing has changed"]);
    // A slow disk can outlast `ack_timeout`.
    let event = body(customer("cus_1"));
    wait_until("a 200", async || gateway.post(&event).await.0 == 200).await;
    assert_has(&gateway.cli(&["pause", "--sink", "out"]).await.stderr, &["gets a 503"]);
    assert_eq!(gateway.post(&body(customer("cus_1"))).await.0, 503);
    gateway.cli(&["pause", "--sink", "out", "--reason", "an upgrade"]).await.text();
    let without_end = async || gateway.metric(r#"sink_paused_without_end{sink="out"}"#).await;
    assert_eq!(without_end().await, 1.0);
    let extended = gateway.cli(&["pause", "--sink", "out", "--for", "3h", "--json"]).await.json();
    assert_eq!(extended["pauses"][0]["reason"], "an upgrade");
    assert_eq!(without_end().await, 0.0);

    for (args, expected) in [
        (&["pause", "--sink", "uot"][..], "no sink named"),
        (&["pause", "--sink", "out", "--for", "2"], "a number and a unit"),
        (&["pause", "--sink", "out", "--reason", "a\nb"], "one line"),
        (&["resume", "--sink", "out", "--target", "x"], "paused as a whole"),
    ] {
        assert_has(&gateway.cli(args).await.failure(2), &[expected]);
    }
}
