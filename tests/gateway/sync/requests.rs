//! What `sync` refuses, and what `--dry-run` says.

use super::*;

#[tokio::test]
async fn what_cannot_work_is_refused_with_the_reason_and_no_call() {
    let rules = "rules:
      - {name: load, types: '*', to: out}
      - {types: '*', to: out}
      - {name: live, types: '*', when: {livemode: true}, to: out}
      - {name: old, types: '*', redact: data.object.email, to: out}
      - {name: drop, types: '*', stop: true}";
    let (stripe, gateway) = with_stripe("", rules).await;
    for (args, expected) in [
        (
            "subscription_item --rule load",
            "only for one `subscription` at a time. Sync `subscription`",
        ),
        ("subscriptions --rule load", "Did you mean `subscription`?"),
        ("balance --rule load", "The nearest kind that works is"),
        ("customer --rule laod", "Did you mean `load`?"),
        ("customer --rule drop", "sends nothing"),
        ("customer --rule old", "has `data.object.email`"),
        ("account --rule live", "would take none of them"),
        ("customer --rule live", "would take none of them"),
        ("customer --rule load --source mian", "Did you mean `main`?"),
        ("customer --rule load --since 2999-01-01", "in the future"),
        ("customer --rule load --since soon", "soon"),
    ] {
        let args = Vec::from_iter(["sync"].into_iter().chain(args.split(' ')));
        assert_has(&gateway.cli(&args).await.failure(2), &[expected]);
    }
    assert_eq!(
        gateway.act("sync", json!({"kind": "customer", "rule": "load", "dryrun": true})).await.0,
        400
    );
    assert!(stripe.calls().is_empty());
    assert_has(&gateway.cli(&["jobs"]).await.text(), &["There are no jobs"]);

    let without_key = Gateway::start(&plain_config("")).await;
    assert_has(
        &without_key.cli(&["sync", "customer", "--rule", "all"]).await.failure(2),
        &["`api_key`"],
    );
}

#[tokio::test]
async fn a_dry_run_says_what_would_go_where_and_stores_nothing() {
    let stripe = Simulator::start().await.unwrap();
    let settings = "
sinks: {mq: {type: rabbitmq, url: 'amqp://127.0.0.1:1/%2f', exchange: stripe}}
rules:
  - {name: load, types: 'v1.customer.subscription.*', hydrate: related_object, if: 'object.quantity > 1',
     to: {sink: mq, routing_key: \"{object.metadata.app ?? 'unclaimed'}\"}}";
    let gateway = Gateway::start(&(source_with_key(&stripe, "") + settings)).await;
    for (quantity, app) in
        [(json!(2), "shop"), (json!(3), "shop"), (json!(2), ""), (json!(1), ""), (json!("x"), "")]
    {
        let metadata = if app.is_empty() { json!({}) } else { json!({"app": app}) };
        stripe.emit(
            subscription(&unique("sub"))
                .setting(json!({"quantity": quantity, "metadata": metadata})),
        );
    }
    let said = sync(&gateway, "subscription", &["--dry-run", "--json"]).await.json();
    assert_eq!(said["sent"], json!({"mq/stripe shop": 2, "mq/stripe unclaimed": 1}));
    assert_eq!([&said["objects"], &said["filtered"], &said["dead"]], [5, 1, 1]);
    let said = sync(&gateway, "subscription", &["--dry-run"]).await.text();
    assert_has(
        &said,
        &["5 objects in 1 call. Nothing was sent", "sent to mq/stripe shop", "object.quantity"],
    );
    assert_eq!(
        (gateway.api("events").await["events"].take(), gateway.api("jobs").await["jobs"].take()),
        (json!([]), json!([]))
    );
}
