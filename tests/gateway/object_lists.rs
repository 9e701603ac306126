//! Serving a backlog's objects from list pages.

use std::time::{Duration, SystemTime};

use tokio::sync::Barrier;

use crate::support::*;

on_both_stores!(new_objects_come_from_the_lists_of_their_kind_and_account);

fn is_list(call: &Call) -> bool {
    call.query("limit").is_some()
}

fn has_key(call: &Call) -> bool {
    call.header("authorization") != Some("Bearer revoked")
}

fn count_lists(calls: &[Call]) -> usize {
    calls.iter().filter(|call| is_list(call)).count()
}

/// Fields for an object that was created this long ago.
fn aged(seconds: u64) -> Value {
    json!({"created": SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() - seconds})
}

fn invoices(stripe: &Simulator, count: usize, fields: &Value) -> Vec<String> {
    (0..count).map(|_| stripe.emit(invoice(&unique("in"), fields.clone()))).collect()
}

#[track_caller]
fn assert_each_has_its_object(gateway: &Gateway, count: usize) {
    let lines = gateway.written("out.jsonl");
    assert_eq!(
        lines.iter().filter(|line| fetched(line)["id"] == line["related_object"]["id"]).count(),
        count
    );
}

async fn new_objects_come_from_the_lists_of_their_kind_and_account(store: &str) {
    let rules = "rules: [{types: '*', hydrate: related_object, expand: customer, to: out}]";
    let (stripe, gateway) = with_stripe("", &format!("{store}{rules}")).await;
    let types = ["v1.invoice.paid", "v1.charge.succeeded", "v1.customer.subscription.deleted"];
    let emit = |n: usize| {
        let event =
            Happening::new(types[n % 3], &unique("obj")).with("context", format!("acct_{}", n % 2));
        stripe.emit(event.setting(json!({"customer": "cus_1", "status": "canceled"})))
    };
    let calls = hydrate_backlog(&stripe, &gateway, &Vec::from_iter((0..900).map(emit))).await;
    assert_each_has_its_object(&gateway, 900);
    assert!(gateway.written("out.jsonl").iter().all(|line| fetched(line)["customer"].is_object()));
    assert!(calls.len() < 90, "{} calls", calls.len());
}

#[tokio::test]
async fn invoices_that_were_made_an_hour_before_are_found_behind_newer_ones() {
    // The gateway rests from listing for longer after slow pages, so a run that stalls is repeated.
    wait_until("a run with under 150 calls", async || {
        let (stripe, gateway) = with_stripe("", HYDRATE_ALL).await;
        let paid = invoices(&stripe, 600, &aged(3600));
        invoices(&stripe, 1000, &aged(60));
        let calls = hydrate_backlog(&stripe, &gateway, &paid).await;
        assert_each_has_its_object(&gateway, 600);
        calls.len() < 150
    })
    .await;
}

#[tokio::test]
async fn a_page_serves_no_event_that_came_after_its_request() {
    let (stripe, gateway) = with_stripe("", HYDRATE_ALL).await;
    let mut bodies = invoices(&stripe, 60, &json!({}));
    bodies.push(stripe.emit(invoice("in_changing", json!({}))));
    let change_meanwhile = async {
        let working = |call: &Call| is_list(call) && call.status == 200;
        wait_until("a page to be asked for", async || stripe.calls().iter().any(working)).await;
        gateway.accept(&stripe.emit(invoice("in_changing", json!({})))).await
    };
    stripe.set_latency(Duration::from_secs(1));
    let (_, late) = tokio::join!(hydrate_backlog(&stripe, &gateway, &bodies), change_meanwhile);
    let lines = gateway.lines(62).await;
    assert_eq!(fetched(lines.iter().find(|line| line["id"] == late).unwrap())["version"], 2);
}

#[tokio::test]
async fn what_the_pages_lack_or_cut_short_is_fetched_singly() {
    let rules = "rules: [{types: '*', hydrate: related_object, complete: lines, to: out}]";
    let (stripe, gateway) = with_stripe("", rules).await;
    let mut bodies = invoices(&stripe, 200, &json!({"lines": items(2)}));
    bodies.insert(50, stripe.emit(invoice("in_long", json!({"lines": items(30)}))));
    let with_clock =
        |n| stripe.emit(customer(&format!("cus_{n}")).setting(json!({"test_clock": "clock_1"})));
    bodies.extend((0..30).map(with_clock));
    let calls = hydrate_backlog(&stripe, &gateway, &bodies).await;
    assert_each_has_its_object(&gateway, 231);
    assert!(
        gateway.written("out.jsonl").iter().all(|line| fetched(line)["lines"]["has_more"] != true)
    );
    assert!(calls.len() < 70, "{} calls", calls.len());
}

/// Returns how many list calls a backlog of 100 old invoices costs.
async fn wasted(all: &Barrier, settings: &str, age: fn(u64) -> u64, answer: Option<u16>) -> usize {
    let (stripe, gateway) = with_stripe(settings, HYDRATE_ALL).await;
    stripe.intercept(move |call| {
        Some(Reply::error(answer?, "No.")).filter(|_| is_list(call) && has_key(call))
    });
    let bodies = Vec::from_iter((0..100).flat_map(|n| invoices(&stripe, 1, &aged(age(n)))));
    // Newer than any of them, so that the first pages serve nobody.
    invoices(&stripe, 500, &aged(60));
    // These lie between them, for a search that starts further back.
    for n in 0..10 {
        invoices(&stripe, 110, &aged(age(n * 10) - 1));
    }
    // Making those blocks the thread, for long enough to time out another gateway's requests.
    all.wait().await;
    let calls = hydrate_backlog(&stripe, &gateway, &bodies).await;
    assert_each_has_its_object(&gateway, 100);
    calls.len().saturating_sub(100)
}

#[tokio::test]
async fn listing_that_does_not_pay_costs_at_most_one_call_in_twenty() {
    let (hours, months) = (|n| 600 * (n + 1), |n| 86_400 * (n + 30));
    let all = Barrier::new(6);
    let (scattered, old, refused, failing, throttled, off) = tokio::join!(
        wasted(&all, "", hours, None),
        wasted(&all, "", months, None),
        wasted(&all, "", hours, Some(403)),
        wasted(&all, "", hours, Some(500)),
        wasted(&all, "", hours, Some(429)),
        wasted(&all, "list_objects: false", hours, None),
    );
    assert!(
        scattered.max(old).max(failing).max(throttled) <= 5,
        "{scattered}, {old}, {failing}, {throttled}"
    );
    assert_eq!((refused, off), (1, 0));
}

#[tokio::test]
async fn single_fetches_go_on_while_a_list_hangs() {
    let (stripe, gateway) = with_stripe("", HYDRATE_ALL).await;
    let hanging = Reply { delay: PATIENCE, ..Reply::error(500, "Too late.") };
    stripe.intercept(move |call| (is_list(call) && has_key(call)).then(|| hanging.clone()));
    let calls = hydrate_backlog(&stripe, &gateway, &invoices(&stripe, 100, &json!({}))).await;
    assert_each_has_its_object(&gateway, 100);
    assert_eq!(count_lists(&calls), 1);
}

#[tokio::test]
async fn an_object_that_only_a_retrieve_gives_in_full_is_not_listed() {
    let (stripe, gateway) = with_stripe("", HYDRATE_ALL).await;
    let emit = |_| stripe.emit(Happening::new("v1.issuing_card.created", &unique("ic")));
    let calls = hydrate_backlog(&stripe, &gateway, &Vec::from_iter((0..40).map(emit))).await;
    assert_eq!((calls.len(), count_lists(&calls)), (40, 0));
}
