//! `backfill` and `reconcile`.

use std::time::Duration;

use crate::support::*;

fn minutes(count: u64) -> Duration {
    Duration::from_secs(count * 60)
}

async fn backfill(gateway: &Gateway, more: &[&str]) -> [u64; 3] {
    let totals =
        gateway.cli(&[&["backfill", "--since", "3d", "--json"], more].concat()).await.json();
    ["listed", "missing", "stored"].map(|name| totals[name].as_u64().unwrap())
}

#[tokio::test]
async fn what_is_routed_and_missing_comes_in_oldest_first_as_notifications() {
    let (stripe, gateway) = with_stripe("", "rules: [{types: v1.customer.*, to: out}]").await;
    stripe.emit(customer("cus_1").ago(minutes(5000)));
    stripe.emit(Happening::new("v1.price.created", "price_1").ago(minutes(1)));
    // Large enough that most pages do not fit in memory, and are read a second time.
    let emit =
        |age| stripe.emit(customer("cus_1").with("padding", "x".repeat(8000)).ago(minutes(age)));
    let mut bodies: Vec<_> = (1..=450).rev().map(emit).collect();
    let arrived = bodies.remove(200);
    gateway.accept(&arrived).await;

    assert_eq!(backfill(&gateway, &["--dry-run"]).await, [451, 449, 0]);
    assert_eq!(backfill(&gateway, &[]).await, [451, 449, 449]);
    assert_eq!(backfill(&gateway, &[]).await, [451, 0, 0]);
    gateway.settle().await;
    assert!(gateway.project.read("out.jsonl") == format!("{arrived}\n{}\n", bodies.join("\n")));
    assert!(stripe.calls().len() > 15, "no page was read twice");
}

#[tokio::test]
async fn the_listed_copy_serves_as_the_fetched_event_for_each_context() {
    let rules = "rules: [{types: v1.customer.updated, hydrate: [event, related_object], to: out}]";
    let (stripe, gateway) = with_stripe("contexts: [acct_1]", rules).await;
    for context in [Value::Null, json!("acct_1"), json!("acct_unlisted")] {
        stripe.emit(customer("cus_1").with("context", context).ago(minutes(1)));
    }
    assert_eq!(backfill(&gateway, &[]).await, [2, 2, 2]);
    for message in gateway.lines(2).await {
        assert_eq!(
            (&message["data"]["version"], &message["hydration"]["related_object"]["status"]),
            (&json!(1), &json!("fetched"))
        );
    }
    assert!(stripe.calls().iter().all(|call| !call.url.starts_with("/v2/core/events/")));
    assert_eq!(stripe.calls()[0].list("types"), ["v1.customer.updated"]);
}

#[tokio::test]
async fn snapshots_of_more_than_twenty_types_are_paged_through() {
    let types: Vec<_> = (0..25).map(|n| format!("thing.kind_{n}")).collect();
    let (stripe, gateway) =
        with_stripe("payload: snapshot", &format!("rules: [{{types: {types:?}, to: out}}]")).await;
    let emit =
        |n: usize| id_of(&stripe.emit(Happening::new(&types[n % 25], "obj_1").ago(minutes(1))));
    let sent: Vec<_> = (0..250).map(emit).collect();
    assert_eq!(backfill(&gateway, &[]).await, [250; 3]);
    assert_eq!(ids(&gateway.lines(250).await), sent);
}

#[tokio::test]
async fn a_run_that_breaks_off_says_so_and_can_be_repeated() {
    let (stripe, gateway) = with_stripe("contexts: [acct_1]", ALL_TO_OUT).await;
    for context in [Value::Null, json!("acct_1")] {
        stripe.emit(customer("cus_1").with("context", context).ago(minutes(1)));
    }
    let mut hiccup = Some(Reply::error(500, "Again."));
    let leaving = r#"{"data":[],"next_page_url":"//example.test/events"}"#;
    stripe.intercept(move |call| {
        hiccup.take().or(call.header("stripe-context").map(|_| Reply::new(200, leaving)))
    });
    assert_has(
        &gateway.cli(&["backfill", "--since", "1h"]).await.failure(1),
        &["1 taken in", "acct_1", "unsafe URL"],
    );
    stripe.intercept(|_| None);
    assert_eq!(backfill(&gateway, &[]).await, [2, 1, 1]);
}

#[tokio::test]
async fn a_range_past_30_days_or_a_source_without_a_key_is_refused() {
    let gateway = Gateway::start(&plain_config("")).await;
    assert_has(&gateway.cli(&["backfill", "--since", "31d"]).await.failure(2), &["30 days"]);
    assert_has(
        &gateway.cli(&["backfill", "--since", "30d"]).await.failure(2),
        &["needs an API key"],
    );
}

const TRAVEL_BACK: &str = "UPDATE cursors SET value = value - 3600000 WHERE name LIKE 'reconcile%'";

/// Events from before reconcile was enabled an hour ago, within that hour, and too recent to judge.
fn emit_history(stripe: &Simulator) -> String {
    stripe.emit(customer("cus_before").ago(minutes(90)));
    stripe.emit(customer("cus_recent").ago(minutes(1)));
    id_of(&stripe.emit(customer("cus_missed").ago(minutes(30))))
}

#[tokio::test]
async fn reconcile_finds_what_was_missed_since_it_was_enabled_even_after_a_failed_pass() {
    let (stripe, gateway) = with_stripe("reconcile: {every: 1s}", ALL_TO_OUT).await;
    let missed = emit_history(&stripe);
    let arrived = gateway.accept(&stripe.emit(customer("cus_arrived").ago(minutes(20)))).await;
    gateway.settle().await;
    stripe.intercept(|_| Some(Reply::error(403, "No lists.")));
    let store = gateway.store();
    wait_until("the cursor", async || store.execute(TRAVEL_BACK, []) == Ok(1)).await;
    gateway.wait_for_trouble("reconcile").await;

    let config = gateway.project.read("thinbridge.yaml");
    gateway.reload(&format!("{}{OUT}{ALL_TO_OUT}", SOURCE.replace("main", "other"))).await;
    gateway.wait_until_untroubled().await;

    stripe.intercept(|_| None);
    gateway.reload(&config).await;
    gateway.lines(2).await;
    gateway.settle().await;
    assert_eq!(ids(&gateway.written("out.jsonl")), [&arrived, &missed]);
    // It is counted after the fsync, which its delivery does not wait for.
    let counted = async || gateway.metric(r#"missed_webhooks_total{source="main"}"#).await == 1.0;
    wait_until("the count", counted).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn of_several_replicas_one_reconciles() {
    let (stripe, url) = (Simulator::start().await.unwrap(), new_database().await);
    let missed = emit_history(&stripe);
    let config = format!(
        "{}{}{OUT}{ALL_TO_OUT}",
        postgres_store(&url),
        source_with_key(&stripe, "reconcile: {every: 10m}")
    );
    let (first, database) = (Gateway::start(&config).await, postgres(&url).await);
    database.batch_execute("SET search_path = thinbridge").await.unwrap();
    wait_until("the cursor", async || database.execute(TRAVEL_BACK, &[]).await.unwrap() == 1).await;
    // A replica that is refused the claim does not ask again for ten minutes.
    let claims = "SELECT task FROM claims WHERE task LIKE 'reconcile%'";
    wait_until("the release", async || database.execute(claims, &[]).await.unwrap() == 0).await;
    let _others = tokio::join!(Gateway::start(&config), Gateway::start(&config));
    wait_until("the pass", async || first.get(&format!("/api/v1/events/{missed}")).await.0 == 200)
        .await;
    first.wait_for_state(&missed, "delivered").await;
    assert_eq!(stripe.calls().len(), 1);
}

#[tokio::test]
async fn reconcile_does_not_wait_for_a_cursor_that_is_ahead_of_the_clock() {
    let (stripe, gateway) = with_stripe("reconcile: {every: 1s}", ALL_TO_OUT).await;
    let store = gateway.store();
    wait_until("the cursor", async || store.execute(TRAVEL_BACK, []) == Ok(1)).await;
    let a_day_ahead =
        "UPDATE cursors SET value = value + 86400000 WHERE name LIKE 'reconcile done%'";
    wait_until("a pass", async || store.execute(a_day_ahead, []) == Ok(1)).await;
    let missed = id_of(&stripe.emit(customer("cus_missed").ago(minutes(6))));
    assert_eq!(ids(&gateway.lines(1).await), [missed]);
}

#[tokio::test]
async fn a_source_with_both_payloads_gets_both_back() {
    let (stripe, gateway) = with_stripe("payload: [thin, snapshot]", ALL_TO_OUT).await;
    let events = [customer("cus_1"), Happening::new("invoice.paid", "in_1")];
    let missed = events.map(|event| id_of(&stripe.emit(event.ago(minutes(1)))));
    assert_eq!(backfill(&gateway, &[]).await, [2, 2, 2]);
    assert_eq!(ids(&gateway.lines(2).await), missed);
}
