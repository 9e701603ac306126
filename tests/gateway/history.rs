//! Timelines, `replay --move`, ranges of time, and the counts behind the charts.

use crate::support::*;

on_both_stores!(a_delivery_that_died_twice_says_so, move_supersedes_only_what_gets_a_new_delivery);

/// A delivery's timeline, with each entry as its kind, who acted, and how often it happened.
fn told(delivery: &Value) -> Vec<String> {
    let words = |entry: &Value| {
        let by = entry["by"].as_str().map(|by| format!(" by {by}")).unwrap_or_default();
        let times =
            if entry["times"] == 1 { String::new() } else { format!(" x{}", entry["times"]) };
        format!("{}{by}{times}", entry["kind"].as_str().unwrap())
    };
    delivery["timeline"].as_array().unwrap().iter().map(words).collect()
}

async fn a_delivery_that_died_twice_says_so(store: &str) {
    let (stripe, gateway) = with_tokens(&format!("{store}{HYDRATE_ALL}")).await;
    let mut refusals = ["First refusal.", "Second refusal."].into_iter();
    stripe.intercept(move |_| refusals.next().map(|why| Reply::error(403, why)));
    let id = gateway.accept(&stripe.emit(customer("cus_1"))).await;
    let first = gateway.wait_for_state(&id, "dead").await["deliveries"][0].take();
    gateway.cli(&["retry"]).await.text();
    gateway.wait_for_state(&id, "dead").await;
    gateway.cli(&["retry"]).await.text();

    let delivery = gateway.wait_for_state(&id, "delivered").await["deliveries"][0].take();
    let died = ["dead", "retried by oncall"];
    assert_eq!(
        told(&delivery),
        [&["received"][..], &died, &died, &["fetched", "confirmed"]].concat()
    );
    assert_eq!((&delivery["attempts"], &delivery["queued_at"]), (&json!(3), &first["queued_at"]));
    assert_has(
        &gateway.cli(&["events", "show", &id]).await.text(),
        &[
            "3 times",
            "First refusal.",
            "Second refusal.",
            "retried by oncall",
            "fetched the object",
        ],
    );
}

#[tokio::test]
async fn identical_failures_are_counted_and_a_first_success_stores_no_timeline() {
    let (stripe, broker) = (Simulator::start().await.unwrap(), Broker::http().await);
    let (mut fetches, mut answers) = ([500, 500].into_iter(), [500, 500, 502].into_iter());
    stripe.intercept(move |_| fetches.next().map(|status| Reply::error(status, "Try again.")));
    broker.handler().answer(move |_| answers.next().unwrap_or(200));
    let config = format!("{}{}{HYDRATE_ALL}", source_with_key(&stripe, ""), broker.sink());
    let gateway = Gateway::start(&config).await;
    for expected in [
        &["received", "fetch_failed x2", "fetched", "failed x2", "failed", "confirmed"][..],
        &["received", "fetched", "confirmed"],
    ] {
        let id = gateway.accept(&stripe.emit(customer("cus_1"))).await;
        assert_eq!(
            told(&gateway.wait_for_state(&id, "delivered").await["deliveries"][0]),
            expected
        );
    }
    let stored = "SELECT count(timeline) FROM settled";
    assert_eq!(gateway.store().query_row(stored, [], |row| row.get(0)), Ok(1));
}

async fn move_supersedes_only_what_gets_a_new_delivery(store: &str) {
    let (stripe, gateway) = with_tokens(&format!("{store}{HYDRATE_ALL}")).await;
    stripe.intercept(|_| Some(Reply::error(403, "No.")));
    let moved = gateway.accept(&stripe.emit(customer("cus_1"))).await;
    let left = gateway.accept(&stripe.emit(invoice("in_1", json!({})))).await;
    gateway.settle().await;
    let config = gateway.project.read("thinbridge.yaml");
    let config = config.replace(HYDRATE_ALL, "rules: [{types: v1.customer.*, to: out}]");
    gateway.reload(&config).await;

    let counted = gateway.cli(&["replay", "--move", "--all", "--dry-run", "--json"]).await.json();
    assert_eq!([&counted["superseded"], &counted["left"]], [&json!(1), &json!([left])]);
    assert_eq!(gateway.api("status").await["sinks"][0]["dead"], 2);
    assert_has(
        &gateway.cli(&["replay", "--move", "--sink", "out"]).await.failure(1),
        &["Replayed 1 delivery of 1 event, in place of 1", "Not moved", &left],
    );
    let story = gateway.wait_for_state(&moved, "delivered").await;
    assert_eq!(told(&story["deliveries"][0]).last().unwrap(), "superseded by oncall");
    assert_eq!(told(&story["deliveries"][1]), ["received", "replayed by oncall", "confirmed"]);
    assert_eq!(gateway.api("events?state=discarded").await["events"], json!([]));
    gateway.wait_for_state(&left, "dead").await;

    // The sink is renamed, and its successor takes every type.
    let config = config.replace("{out:", "{new:").replace("v1.customer.*, to: out", "'*', to: new");
    gateway.reload(&config).await;
    assert_has(&gateway.cli(&["replay", "--move", "--sink", "out"]).await.failure(2), &["--to"]);
    gateway.cli(&["replay", "--move", "--all"]).await.failure(1);
    for _again_changes_nothing in 0..2 {
        gateway.cli(&["replay", "--move", "--sink", "out", "--to", "new"]).await.text();
        gateway.wait_for_state(&left, "delivered").await;
    }
    assert_eq!(ids(&gateway.lines(2).await), [&moved, &left]);
    assert_eq!(gateway.api("events?state=dead").await["events"], json!([]));
}

#[tokio::test]
async fn a_backlog_moves_in_order_and_no_other_sink_gets_it_again() {
    let sinks = "sinks: {out: {type: file, path: out.jsonl}, stuck: {type: file, path: folder}, \
                 new: {type: file, path: new.jsonl}}\n";
    let config = |to| format!("{SOURCE}{sinks}rules: [{{types: '*', to: [out, {to}]}}]");
    let gateway = Gateway::start_blocked(&config("stuck"), "folder").await;
    let events = Vec::from_iter((0..600).map(|n| body(customer(&format!("cus_{}", n % 5)))));
    gateway.burst(&events).await;
    gateway.reload(&config("new")).await;
    let moved =
        gateway.cli(&["replay", "--move", "--sink", "stuck", "--to", "new", "--json"]).await;
    assert_eq!(moved.json()["superseded"], 600);
    gateway.settle().await;
    let (out, new) = (gateway.written("out.jsonl"), gateway.written("new.jsonl"));
    assert_eq!((out.len(), ids_by_object(&new)), (600, ids_by_object(&out)));
}

#[tokio::test]
async fn until_ends_a_selection() {
    let gateway = Gateway::start(&plain_config("")).await;
    let first = gateway.accept(&body(customer("cus_1"))).await;
    let now = async || gateway.api("status").await["now"].take();
    let accepted_by = now().await;
    wait_until("the next millisecond", async || now().await != accepted_by).await;
    let second = gateway.accept(&body(customer("cus_2"))).await;
    let story = gateway.wait_for_state(&second, "delivered").await;
    let moment = story["received_at"].as_str().unwrap();
    gateway.cli(&["replay", "--since", "1h", "--until", moment]).await.text();
    gateway.settle().await;
    assert_eq!(ids(&gateway.lines(3).await), [&first, &second, &first]);
    let backwards = gateway.cli(&["events", "list", "--since", "1h", "--until", "2h"]).await;
    assert_has(&backwards.failure(2), &["the range is empty"]);
}

#[tokio::test]
async fn the_counts_of_the_last_day_outlast_a_restart_and_the_events_themselves() {
    let (stripe, mut gateway) =
        with_stripe("", &format!("store: {{retention: 1s}}\n{HYDRATE_ALL}")).await;
    for _ in 0..3 {
        gateway.accept(&stripe.emit(customer("cus_1"))).await;
        gateway.settle().await;
    }
    let sums = async |gateway: &Gateway| {
        let minutes = gateway.api("activity").await["minutes"].as_array().unwrap().clone();
        ["accepted", "delivered", "failed", "stripe_requests"]
            .map(|name| minutes.iter().map(|minute| minute[name].as_u64().unwrap()).sum::<u64>())
    };
    wait_until("the counts", async || sums(&gateway).await == [3, 3, 0, 3]).await;
    gateway.restart().await;
    wait_until("the sweep", async || gateway.api("events").await["events"] == json!([])).await;
    assert_eq!(sums(&gateway).await, [3, 3, 0, 3]);
}
