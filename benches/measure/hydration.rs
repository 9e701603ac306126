//! What a burst costs in API calls, against the simulator and its rate limits.

use std::time::{Duration, Instant, SystemTime};

use crate::is_picked;
use crate::support::*;

const EVENTS: usize = 2000;
const SENDERS: usize = 16;
const BOTH: &str = "event, related_object";

#[derive(Clone, Copy)]
struct Burst {
    name: &'static str,
    objects: usize,
    /// How old the object with this number is, in seconds.
    age: fn(usize) -> usize,
    parts: &'static str,
    /// Further settings of the rule.
    more: &'static str,
    /// The time over which the events arrive.
    spread: Duration,
}

pub async fn bursts() {
    // On the sender's thread, the simulator would take the sender's pauses for bursts of calls.
    let stripes_thread =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    let columns = ["calls", "calls/event", "429s", "stale", "seconds", "longest wait"];
    println!("{:<34}{}", "", columns.map(|name| format!("{name:>14}")).concat());
    let new = Burst {
        name: "2000 new",
        objects: EVENTS,
        age: |_| 0,
        parts: BOTH,
        more: "",
        spread: Duration::ZERO,
    };
    let old = Burst { name: "2000 old", age: |n| (n + 30) * 86_400, ..new };
    for burst in [
        new,
        Burst { name: "2000 new, keyed by customer", more: "key: '{object.customer}'", ..new },
        Burst { name: "2000 new, over 20 s", spread: Duration::from_secs(20), ..new },
        Burst { name: "2000 an hour old", age: |_| 3600, ..new },
        Burst { name: "50 new", objects: 50, ..new },
        Burst { name: "50 old", objects: 50, ..old },
        Burst { name: "50, only the event", objects: 50, parts: "event", ..new },
        old,
    ] {
        if is_picked(burst.name) {
            measure(burst, &stripes_thread.spawn(Simulator::start()).await.unwrap().unwrap()).await;
        }
    }
    stripes_thread.shutdown_background();
}

async fn measure(burst: Burst, stripe: &Simulator) {
    let rules =
        format!("rules: [{{types: '*', hydrate: [{}], to: out, {}}}]", burst.parts, burst.more);
    let gateway = Gateway::start(&format!("{}{OUT}{rules}", source_with_key(stripe, ""))).await;
    stripe.set_latency(Duration::from_millis(50));
    let now = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() as usize;
    // Invoices that no event is about: those of the last minutes, and some between the old ones.
    for n in 0..10 * EVENTS {
        let age = if n % 10 == 0 { 120 } else { (n / 10 + 30) * 86_400 + 60 };
        let other = Happening::new("invoice.created", &format!("in_other{n}"));
        stripe.emit(other.setting(json!({"created": now() - age})));
    }

    // Each object changes just before its event is sent, so that a fetch shared too widely shows.
    let (started, began) = (Instant::now(), now());
    let send = async |first: usize| {
        for n in (first..EVENTS).step_by(SENDERS) {
            tokio::time::sleep_until((started + burst.spread * n as u32 / EVENTS as u32).into())
                .await;
            let object = n % burst.objects;
            let mut fields = json!({"customer": format!("cus_{}", object / 4)});
            if let age @ 1.. = (burst.age)(object) {
                fields["created"] = json!(began - age);
            }
            gateway.accept(&stripe.emit(invoice(&format!("in_{object}"), fields))).await;
        }
    };
    futures_util::future::join_all((0..SENDERS).map(send)).await;
    while gateway.api("status").await["totals"]["delivered"] != EVENTS {
        assert!(started.elapsed() < 5 * PATIENCE, "events are missing");
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    let seconds = started.elapsed().as_secs_f64();
    gateway.settle().await;

    let is_stale = |message: &&Value| {
        let emitted = message["data"]["version"].as_u64().unwrap();
        burst.parts == BOTH && fetched(message)["version"].as_u64().unwrap() < emitted
    };
    let stale = gateway.lines(EVENTS).await.iter().filter(is_stale).count();
    let sql = "SELECT max(settled_at - queued_at) / 1000.0 FROM settled";
    let wait: f64 = gateway.store().query_row(sql, [], |row| row.get(0)).unwrap();
    let calls = stripe.calls();
    let refused = calls.iter().filter(|call| call.status == 429).count();
    let (calls, each) = (calls.len(), calls.len() as f64 / EVENTS as f64);
    println!(
        "{:<34}{calls:>14}{each:>14.3}{refused:>14}{stale:>14}{seconds:>14.1}{wait:>14.1}",
        burst.name
    );
}
