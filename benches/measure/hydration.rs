//! What a burst costs in API calls, against the simulator and its rate limits.

use std::time::{Duration, Instant};

use crate::support::*;

const EVENTS: usize = 2000;

pub async fn bursts() {
    // On the sender's thread, the simulator would take the sender's pauses for bursts of calls.
    let stripes_thread =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    println!(
        "{:<34}{:>8}{:>14}{:>8}{:>8}{:>10}",
        "", "calls", "calls/event", "429s", "stale", "seconds"
    );
    for (objects, parts) in
        [(50, "event, related_object"), (50, "event"), (EVENTS, "event, related_object")]
    {
        let rules = format!("rules: [{{types: '*', hydrate: [{parts}], to: out}}]");
        let stripe = stripes_thread.spawn(Simulator::start()).await.unwrap().unwrap();
        let gateway =
            Gateway::start(&format!("{}{OUT}{rules}", source_with_key(&stripe, ""))).await;
        stripe.set_latency(Duration::from_millis(50));

        // Each object changes just before its event is sent, so that a fetch shared too widely shows.
        let started = Instant::now();
        let send = async |first: usize| {
            for n in (first..EVENTS).step_by(16) {
                gateway.accept(&stripe.emit(customer(&format!("cus_{}", n % objects)))).await;
            }
        };
        futures_util::future::join_all((0..16).map(send)).await;
        while gateway.api("status").await["totals"]["delivered"] != EVENTS {
            assert!(started.elapsed() < 5 * PATIENCE, "events are missing");
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        let seconds = started.elapsed().as_secs_f64();

        let version = |part: &Value| part["version"].as_u64().unwrap();
        let is_stale = |message: &&Value| {
            let emitted = version(&message["data"]);
            message["hydration"]
                .get("related_object")
                .is_some_and(|part| version(&part["object"]) < emitted)
        };
        let stale = gateway.lines(EVENTS).await.iter().filter(is_stale).count();
        let calls = stripe.calls();
        let (refused, each) = (
            calls.iter().filter(|call| call.status == 429).count(),
            calls.len() as f64 / EVENTS as f64,
        );
        println!(
            "{:<34}{:>8}{each:>14.3}{refused:>8}{stale:>8}{seconds:>10.1}",
            format!("{objects}: {parts}"),
            calls.len()
        );
    }
    stripes_thread.shutdown_background();
}
