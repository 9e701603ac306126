//! How long live events take beside a replay, a fault at Stripe, or a sink that fails in part.

use std::time::{Duration, Instant};

use lapin::types::{AMQPValue, FieldTable};

use crate::support::*;
use crate::{Build, is_picked};

const LIVE: usize = 50;
const EVERY: Duration = Duration::from_millis(200);
/// How long after the last live event the rest are given up.
const LAST_WAIT: Duration = Duration::from_secs(5);
const CUSTOMER: &str = "v1.customer.updated";
const INVOICE: &str = "v1.invoice.paid";

/// A fault at Stripe, and the events that meet it.
type AtStripe = (&'static str, fn(&Call) -> Option<Reply>, fn(usize) -> Happening);
/// The same at a handler, with the number of those events.
type AtHandler = (&'static str, fn(&Received) -> Answer, fn(usize) -> Happening, usize);

const AT_STRIPE: [AtStripe; 4] = [
    (
        "an account that gets 429",
        |call| call.header("stripe-context").map(|_| Reply::error(429, "")),
        of_one_account,
    ),
    (
        "an account that hangs",
        |call| {
            call.header("stripe-context")
                .map(|_| Reply { delay: PATIENCE, ..Reply::error(500, "") })
        },
        of_one_account,
    ),
    (
        "an endpoint that gives 500",
        |call| call.url.contains("/invoices").then(|| Reply::error(500, "")),
        |n| old(INVOICE, n),
    ),
    (
        "an object with lock_timeout",
        |call| {
            call.url
                .contains("old_0")
                .then(|| Reply::new(429, r#"{"error":{"code":"lock_timeout"}}"#))
        },
        |_| old(CUSTOMER, 0),
    ),
];

const AT_HANDLER: [AtHandler; 3] = [
    (
        "40 events that always fail",
        |own| if own.body.contains("old_") { 500 } else { 200 }.into(),
        |n| old(CUSTOMER, n),
        40,
    ),
    (
        "a backlog on 16 keys",
        |_| Answer::slow(Duration::from_millis(100)),
        |n| old(CUSTOMER, n % 16),
        10_000,
    ),
    (
        "requests that hang on 15 keys",
        |own| Answer::slow(if own.body.contains("old_") { PATIENCE } else { Duration::ZERO }),
        |n| old(INVOICE, n % 15),
        3000,
    ),
];

fn old(event_type: &str, number: usize) -> Happening {
    Happening::new(event_type, &format!("old_{number}")).setting(json!({"created": 1}))
}

fn of_one_account(number: usize) -> Happening {
    old([CUSTOMER, INVOICE][number % 2], number).with("context", "acct_1")
}

pub async fn beside_each_fault() {
    println!("{:<48}{:>10}{:>10}{:>10}", "live events beside", "arrived", "p90, s", "most, s");
    for build in Build::all() {
        if is_picked("a replay") {
            beside_a_replay(&build).await;
        }
        for (name, fault, event) in AT_STRIPE.into_iter().filter(|(name, ..)| is_picked(name)) {
            let (stripe, gateway) = start(&build, OUT, HYDRATE_ALL).await;
            stripe.intercept(fault);
            gateway.burst(&Vec::from_iter((0..500).map(|n| stripe.emit(event(n))))).await;
            measure(&build.label(name), &stripe, &gateway).await;
        }
        for (name, answer, event, count) in
            AT_HANDLER.into_iter().filter(|(name, ..)| is_picked(name))
        {
            let broker = Broker::http().await;
            broker.handler().answer(answer);
            let (stripe, gateway) =
                start(&build, &broker.sink_with("concurrency: 16"), ALL_TO_OUT).await;
            gateway.burst(&Vec::from_iter((0..count).map(event).map(body))).await;
            measure(&build.label(name), &stripe, &gateway).await;
        }
        if is_picked("a stuck quorum queue") {
            beside_a_stuck_queue(&build).await;
        }
    }
}

async fn start(build: &Build, sink: &str, rules: &str) -> (Simulator, Gateway) {
    let stripe = Simulator::start().await.unwrap();
    stripe.set_latency(Duration::from_millis(50));
    let project = build.project(&format!("{}{sink}{rules}", source_with_key(&stripe, "")));
    (stripe, Gateway::start_in(project).await)
}

async fn beside_a_replay(build: &Build) {
    let (stripe, gateway) = start(build, OUT, ALL_TO_OUT).await;
    gateway.burst(&Vec::from_iter((0..20_000).map(|n| stripe.emit(old(CUSTOMER, n))))).await;
    gateway.settle().await;
    // Real old objects lie among many others, so lists would not find them.
    let source = source_with_key(&stripe, "list_objects: false");
    gateway.reload(&format!("{source}{OUT}{HYDRATE_ALL}")).await;
    gateway.cli(&["replay", "--since", "1h", "--yes"]).await.text();
    measure(&build.label("a replay of 20,000"), &stripe, &gateway).await;
}

async fn beside_a_stuck_queue(build: &Build) {
    let node = OwnServer::start("rabbitmq").await;
    let (broker, mut quorum) = (Broker::unbound_rabbitmq(&node.url), FieldTable::default());
    quorum.insert("x-queue-type".into(), AMQPValue::LongString("quorum".into()));
    broker.bind(CUSTOMER, FieldTable::default()).await;
    broker.bind_queue("stuck", INVOICE, quorum).await;
    node.order("ctl", &["eval", "sys:suspend('%2F_stuck')."]).await;
    let (stripe, gateway) = start(build, &broker.sink(), ALL_TO_OUT).await;
    let (stuck, name) = (bodies(INVOICE, 3000), build.label("a stuck quorum queue"));
    tokio::join!(gateway.burst(&stuck), measure(&name, &stripe, &gateway));
}

/// Sends live events, each about an object of its own, and prints how long their deliveries took.
async fn measure(name: &str, stripe: &Simulator, gateway: &Gateway) {
    let (started, mut pending) = (Instant::now(), Vec::new());
    for n in 0..LIVE {
        tokio::time::sleep_until((started + EVERY * n as u32).into()).await;
        pending.push(gateway.accept(&stripe.emit(customer(&format!("live_{n}")))).await);
    }
    tokio::time::sleep(LAST_WAIT).await;
    let waits = waits_of(gateway, &pending);
    let seconds =
        |place: usize| waits.get(place).map_or("never".into(), |wait| format!("{wait:.2}"));
    let (arrived, p90, most) =
        (format!("{} of {LIVE}", waits.len()), seconds(LIVE * 9 / 10 - 1), seconds(LIVE - 1));
    println!("{name:<48}{arrived:>10}{p90:>10}{most:>10}");
}

/// The seconds that these events have taken from the store to the broker, shortest first.
pub fn waits_of(gateway: &Gateway, ids: &[String]) -> Vec<f64> {
    let sql = "SELECT s.settled_at - s.queued_at FROM settled s JOIN events e ON e.seq = s.event
               WHERE e.id IN (SELECT value FROM json_each(?)) ORDER BY 1";
    let store = gateway.store();
    let mut query = store.prepare(sql).unwrap();
    let rows = query.query_map([json!(ids).to_string()], |row| row.get::<_, i64>(0)).unwrap();
    rows.map(|ms| ms.unwrap() as f64 / 1000.0).collect()
}
