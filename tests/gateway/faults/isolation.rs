//! Healthy work beside a replay, a fault at Stripe, or a handler that fails in part. These count
//! calls and requests. The simulation and the benchmark measure the time.

use std::time::Duration;

use super::*;

fn hang() -> Reply {
    Reply { delay: PATIENCE, ..Reply::error(500, "Too late.") }
}

fn about_any(event_type: &str) -> Happening {
    Happening::new(event_type, &unique("obj"))
}

fn emit_many(stripe: &Simulator, count: usize, event: impl Fn() -> Happening) -> Vec<String> {
    (0..count).map(|_| stripe.emit(event())).collect()
}

/// Has 20 healthy objects fetched. Returns the shortest time between two of those calls.
async fn fetch_healthy(stripe: &Simulator, gateway: &Gateway) -> Duration {
    let event = || Happening::new("v1.customer.updated", &unique("healthy"));
    gateway.burst(&emit_many(stripe, 20, event)).await;
    gateway.lines(20).await;
    let mut calls = stripe.calls();
    calls.retain(|call| call.url.contains("healthy") && call.status == 200);
    calls.windows(2).map(|pair| pair[1].at - pair[0].at).min().unwrap()
}

/// The default `rate_limit` leaves 50 ms between calls, and each halving doubles that.
const SLOWED: Duration = Duration::from_millis(150);

#[tokio::test]
async fn a_live_event_passes_a_replay_and_hurries_what_is_ahead_on_its_own_key() {
    let (stripe, gateway) = with_stripe("", ALL_TO_OUT).await;
    let old = emit_many(&stripe, 150, || about_any("v1.customer.updated"));
    gateway.burst(&old[..149]).await;
    let last = parse(&old[149]);
    gateway.accept(&old[149]).await;
    gateway.lines(150).await;
    let source = source_with_key(&stripe, "list_objects: false");
    gateway.reload(&format!("{source}{OUT}{HYDRATE_ALL}")).await;
    gateway.cli(&["replay", "--since", "1h", "--yes"]).await.text();

    // The second has a fetch of its own, which cannot serve the replay ahead of it.
    let mut url = last["related_object"].clone();
    url["url"] = json!(format!("{}?expand[0]=tax", url["url"].as_str().unwrap()));
    for event in
        [about_any("v1.customer.updated"), Happening::like(&last).with("related_object", url)]
    {
        let event = stripe.emit(event);
        let object = parse(&event)["related_object"]["id"].as_str().unwrap().to_owned();
        let live = gateway.accept(&event).await;
        let ahead = stripe.calls().len();
        gateway.wait_for_state(&live, "delivered").await;
        let place = stripe.calls().iter().rposition(|call| call.url.contains(&object)).unwrap();
        assert!(place < ahead + 25, "{place} after {ahead}");
    }
    gateway.lines(302).await;
}

#[tokio::test]
async fn an_account_that_gets_429_slows_no_other_and_is_named() {
    let (stripe, gateway) = with_stripe("", HYDRATE_ALL).await;
    let refusal =
        Reply::error(429, "Too many.").with_header("stripe-rate-limited-reason", "global-rate");
    stripe.intercept(move |call| call.header("stripe-context").map(|_| refusal.clone()));
    gateway
        .burst(&emit_many(&stripe, 20, || {
            about_any("v1.customer.updated").with("context", "acct_bad")
        }))
        .await;
    wait_until("many refusals", async || stripe.calls().len() > 15).await;
    assert!(fetch_healthy(&stripe, &gateway).await < SLOWED);
    assert_has(&gateway.wait_for_trouble("acct_bad").await.to_string(), &["429"]);
    stripe.intercept(|_| None);
    gateway.lines(40).await;
    gateway.wait_until_untroubled().await;
}

#[tokio::test]
async fn an_account_that_hangs_leaves_room_for_the_others_and_is_named() {
    let (stripe, gateway) = with_stripe("list_objects: false", HYDRATE_ALL).await;
    stripe.intercept(|call| call.header("stripe-context").map(|_| hang()));
    for name in ["v1.customer.updated", "v1.invoice.paid", "v1.charge.succeeded"] {
        gateway
            .burst(&emit_many(&stripe, 20, || about_any(name).with("context", "acct_bad")))
            .await;
    }
    wait_until("calls to hang", async || stripe.calls().len() >= 8).await;
    fetch_healthy(&stripe, &gateway).await;
    assert_eq!(gateway.metric(r#"stripe_requests_total{source="main",status="none"}"#).await, 0.0);
    assert_has(&gateway.wait_for_trouble("acct_bad").await.to_string(), &["no answer"]);
}

#[tokio::test]
async fn an_endpoint_that_gives_500_holds_up_no_other_and_is_named() {
    let (stripe, gateway) = with_stripe("", HYDRATE_ALL).await;
    stripe.intercept(|call| call.url.contains("/invoices").then(|| Reply::error(500, "Broken.")));
    gateway.burst(&emit_many(&stripe, 400, || about_any("v1.invoice.paid"))).await;
    fetch_healthy(&stripe, &gateway).await;
    assert!(stripe.calls().len() < 150, "{} calls", stripe.calls().len());
    assert_has(&gateway.wait_for_trouble("/v1/invoices").await.to_string(), &["Broken"]);
}

#[tokio::test]
async fn a_locked_object_slows_no_other() {
    let (stripe, gateway) = with_stripe("", HYDRATE_ALL).await;
    let locked = Reply::new(429, r#"{"error":{"code":"lock_timeout","message":"Locked."}}"#);
    stripe.intercept(move |call| call.url.contains("locked").then(|| locked.clone()));
    gateway.accept(&stripe.emit(customer("cus_locked"))).await;
    wait_until("many refusals", async || stripe.calls().len() > 6).await;
    assert!(fetch_healthy(&stripe, &gateway).await < SLOWED);
}

#[tokio::test]
async fn a_429_for_every_account_slows_the_whole_key() {
    let (stripe, gateway) = with_stripe("", HYDRATE_ALL).await;
    stripe.intercept(|_| Some(Reply::error(429, "Too many.")));
    let of_any_account = || about_any("v1.customer.updated").with("context", unique("acct"));
    gateway.burst(&emit_many(&stripe, 40, of_any_account)).await;
    // Some accounts have yet to get a 429 of their own. After 32 failures, calls are spaced out anyway.
    wait_until("three slowed calls in a row", async || {
        let times = Vec::from_iter(stripe.calls().iter().take(32).map(|call| call.at));
        times.windows(4).any(|run| run.windows(2).all(|pair| pair[1] - pair[0] > SLOWED))
    })
    .await;
}

async fn with_handler(settings: &str) -> (Broker, Gateway) {
    let broker = Broker::http().await;
    let gateway = gateway_to(&broker.sink_with(settings)).await;
    (broker, gateway)
}

#[tokio::test]
async fn events_that_a_handler_always_fails_do_not_hold_up_good_ones_of_their_type() {
    let (broker, gateway) = with_handler("concurrency: 16").await;
    broker.handler().answer(|request| if request.body.contains("bad_object") { 500 } else { 200 });
    gateway.burst(&Vec::from_iter((0..300).map(|_| body(customer(&unique("bad_object")))))).await;
    gateway.wait_for_trouble("500").await;
    let good = bodies("v1.customer.updated", 3);
    gateway.burst(&good).await;
    gateway.wait_for_delivered(3).await;
}

#[tokio::test]
async fn a_new_key_passes_a_backlog_on_as_many_keys_as_there_are_slots() {
    let (broker, gateway) = with_handler("concurrency: 16").await;
    broker.handler().answer(|_| Answer::slow(Duration::from_millis(250)));
    // In strict rotation, so that no key's deliveries ever bunch up at the front of the queue.
    for _ in 0..100 {
        gateway.burst(&Vec::from_iter((0..16).map(|n| body(customer(&format!("cus_{n}")))))).await;
    }
    let (new, ahead) =
        (gateway.accept(&body(customer("cus_new"))).await, broker.handler().state().kept.len());
    gateway.wait_for_state(&new, "delivered").await;
    let place = received_ids(&broker.handler().state().kept).iter().position(|id| *id == new);
    assert!(place.unwrap() < ahead + 500, "{place:?} after {ahead}");
}

#[tokio::test]
async fn requests_that_hang_with_more_behind_them_leave_the_free_slots_to_other_types() {
    let (broker, gateway) = with_handler("concurrency: 16, timeout: 60s").await;
    let hangs = |request: &Received| request.headers["stripe-event-type"] == "v1.invoice.paid";
    broker
        .handler()
        .answer(move |own| Answer::slow(if hangs(own) { PATIENCE } else { Duration::ZERO }));
    let on_key = |n: usize| body(invoice(&format!("in_{n}"), json!({})));
    gateway.burst(&Vec::from_iter((0..15).map(on_key))).await;
    let hung_for = async || Some(broker.handler().state().requests.get(14)?.0.elapsed());
    wait_until("the requests to be overdue", async || {
        hung_for().await > Some(Duration::from_secs(1))
    })
    .await;
    for key in 0..15 {
        gateway.burst(&Vec::from_iter([key; 40].map(on_key))).await;
    }
    gateway.burst(&bodies("v1.customer.updated", 20)).await;
    gateway.wait_for_delivered(20).await;
    assert_eq!(gateway.attempts("retry").await, 0);
}
