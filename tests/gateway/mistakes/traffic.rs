//! Mistakes that only webhooks show, and what `status` and the other commands make of them.

use crate::support::*;

async fn post_signed_with(gateway: &Gateway, secret: &str, path: &str, count: usize) {
    for event in bodies("v1.customer.updated", count) {
        assert_ne!(gateway.post_signed(path, &sign(secret, event.as_bytes()), &event).await.0, 200);
    }
}

async fn is_healthy(gateway: &Gateway) -> bool {
    gateway.api("status").await["healthy"] == true
}

#[tokio::test]
async fn a_wrong_secret_is_a_trouble_until_a_webhook_is_accepted() {
    let gateway = Gateway::start(&plain_config("")).await;
    post_signed_with(&gateway, "whsec_other", "main", 1).await;
    assert_has(
        &gateway.cli(&["status"]).await.text(),
        &["healthy", "never", "no secret of this source"],
    );

    post_signed_with(&gateway, "whsec_other", "main", 2).await;
    let said = gateway.cli(&["status"]).await.text();
    assert_has(&said, &["needs attention", "source main (webhooks)", "Check `secrets`"]);
    assert_eq!(
        gateway.metric(r#"source_blocked{source="main"}"#).await,
        0.0,
        "that is about the key"
    );

    gateway.accept(&body(customer("cus_1"))).await;
    let status = gateway.api("status").await;
    let source = &status["sources"][0];
    assert_eq!(
        json!([status["healthy"], source["accepted"], source["refused"]]),
        json!([true, 1, 3])
    );
    assert!(source["last_accepted_at"].is_string());
}

#[tokio::test]
async fn strangers_raise_no_trouble_but_a_reload_to_a_wrong_secret_does() {
    let gateway = Gateway::start(&plain_config("")).await;
    for signature in ["", "t=1,v1=00"].repeat(5) {
        gateway.post_signed("main", signature, "{}").await;
        gateway.post_signed("wp-login", signature, "{}").await;
    }
    assert!(is_healthy(&gateway).await);
    gateway.accept(&body(customer("cus_1"))).await;
    post_signed_with(&gateway, "whsec_guess", "main", 20).await;
    post_signed_with(&gateway, "whsec_guess", "other", 20).await;
    assert!(is_healthy(&gateway).await);
    assert_eq!(gateway.metric("misdirected_webhooks_total").await, 20.0);

    gateway.reload(&plain_config("").replace(SECRET, "whsec_mistyped")).await;
    post_signed_with(&gateway, SECRET, "main", 3).await;
    assert!(!is_healthy(&gateway).await);
    gateway.reload(&plain_config("")).await;
    assert!(is_healthy(&gateway).await);
}

#[tokio::test]
async fn a_proxy_that_drops_the_signature_or_the_path_is_a_trouble() {
    let gateway = Gateway::start(&plain_config("")).await;
    for _ in 0..3 {
        let request = http().post(gateway.url("main")).header("user-agent", "Stripe/1.0");
        assert_eq!(request.body("{}").send().await.unwrap().status(), 400);
    }
    gateway.wait_for_trouble("no proxy drops it").await;
    post_signed_with(&gateway, SECRET, "stripe", 3).await;
    assert_has(
        &gateway.wait_for_trouble("wrong path").await.to_string(),
        &["/webhooks/stripe", "/webhooks/main"],
    );
}

#[tokio::test]
async fn snapshots_for_rules_that_want_thin_events_are_a_trouble() {
    let gateway =
        Gateway::start(&format!("{SOURCE}{OUT}rules: [{{types: v1.invoice.*, to: out}}]")).await;
    gateway.burst(&bodies("v1.price.created", 5)).await;
    assert!(is_healthy(&gateway).await);
    gateway.burst(&bodies("invoice.paid", 3)).await;
    gateway
        .wait_for_trouble("Stripe sends `invoice.paid`, and the rules match `v1.invoice.paid`")
        .await;
    assert_eq!(gateway.api("status").await["sources"][0]["unrouted"], 8);
}

fn expecting_every(span: &str, store: &str) -> String {
    format!(
        "{store}sources: {{main: {{secrets: {SECRET}, expect_every: {span}}}}}\n{OUT}{ALL_TO_OUT}"
    )
}

#[tokio::test]
async fn silence_is_a_trouble_that_a_restart_does_not_hide() {
    let mut gateway = Gateway::start(&expecting_every("1s", "")).await;
    gateway.wait_for_trouble("expect_every").await;
    assert_eq!(gateway.metric(r#"source_silent{source="main"}"#).await, 1.0);
    gateway.accept(&body(customer("cus_1"))).await;
    gateway.reload(&expecting_every("1h", "")).await;
    assert!(is_healthy(&gateway).await);

    gateway.signal("TERM").await;
    gateway.exit_code().await;
    let two_hours_earlier =
        "UPDATE cursors SET value = value - 7200000 WHERE name = 'last webhook: main'";
    assert_eq!(gateway.store().execute(two_hours_earlier, []).unwrap(), 1);
    gateway.restart().await;
    gateway.wait_for_trouble("expect_every").await;
    gateway.accept(&body(customer("cus_1"))).await;
    assert!(is_healthy(&gateway).await);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_replica_knows_of_the_webhooks_that_another_accepted() {
    let config = expecting_every("1h", &postgres_store(&new_database().await));
    let (busy, quiet) = (Gateway::start(&config).await, Gateway::start(&config).await);
    busy.accept(&body(customer("cus_1"))).await;
    let last = async |gateway: &Gateway| {
        gateway.api("status").await["sources"][0]["last_accepted_at"].take()
    };
    wait_until("the other to know", async || last(&quiet).await == last(&busy).await).await;
    assert!(last(&quiet).await.is_string());
}

#[tokio::test]
async fn a_name_that_neither_config_nor_store_knows_is_a_mistake() {
    let gateway = Gateway::start(&plain_config("")).await;
    gateway.accept(&body(customer("cus_1"))).await;
    gateway.settle().await;
    for command in [&["retry"][..], &["discard"], &["replay"], &["events", "list"]] {
        for (flag, name, message) in [
            ("--sink", "ou", "Did you mean `out`?"),
            ("--source", "mian", "Did you mean `main`?"),
            ("--target", "events", "no target named"),
        ] {
            assert_has(
                &gateway.cli(&[command, &[flag, name]].concat()).await.failure(2),
                &[message],
            );
        }
    }
    let said = gateway.cli(&["retry", "--type", "v1.invoice.payd"]).await.text();
    assert_has(&said, &["Did you mean `v1.invoice.paid`?"]);

    gateway.reload(&plain_config("").replace("out", "new").replace("main", "other")).await;
    let said = gateway.cli(&["events", "list", "--sink", "out", "--source", "main"]).await.text();
    assert_has(&said, &["cus_1"]);
}

#[tokio::test]
async fn commands_escape_direction_overrides_and_cut_nothing_that_is_piped() {
    let (stripe, gateway) = with_stripe("", "rules: [{types: '*', hydrate: event, to: out}]").await;
    let reason = format!("{} The end", "Long. ".repeat(30));
    stripe.intercept(move |_| Some(Reply::error(400, &reason)));
    let id = gateway.accept(&body(customer("cus_\u{202e}1").with("\u{202e}", "\u{2067}"))).await;
    gateway.wait_for_state(&id, "dead").await;
    for args in
        [&["events", "list"][..], &["events", "show", &id], &["events", "show", &id, "--json"]]
    {
        let said = gateway.cli(args).await.text();
        assert_has(&said, &["202e", "The end"]);
        assert!(!said.contains(['\u{202e}', '\u{2067}']), "{said}");
    }
    let story = gateway.cli(&["events", "show", &id, "--json"]).await.json();
    assert_eq!(story["events"][0]["object_id"], "cus_\u{202e}1");
}
