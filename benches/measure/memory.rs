//! Peak memory under the loads that take the most: large events, many slow sinks, and large replies.

use std::time::Duration;

use futures_util::{StreamExt, stream};

use crate::support::*;
use crate::{is_picked, process};

pub async fn peaks() {
    println!("{:<40}{:>14}{:>14}{:>14}", "", "peak MiB", "own MiB", "seconds");
    measure("100 events of 1 MB on PostgreSQL", large_events).await;
    measure("50 slow HTTP sinks", slow_sinks).await;
    measure("list pages of 9 MB for 12 accounts", large_pages).await;
    measure("16 invoices of 4,000 lines", long_invoices).await;
}

async fn measure(name: &str, load: impl AsyncFnOnce() -> Peak) {
    if !is_picked(name) {
        return;
    }
    let Peak { all, own, seconds } = load().await;
    println!("{name:<40}{all:>14.0}{own:>14.0}{seconds:>14.1}");
}

struct Peak {
    all: f64,
    /// Without the program's code, which makes a debug build comparable. It is sampled.
    own: f64,
    seconds: f64,
}

/// Runs `load`, and waits for this many confirms.
async fn peak(gateway: &Gateway, deliveries: usize, load: impl Future) -> Peak {
    let (pid, started) = (gateway.pid(), std::time::Instant::now());
    let (done, is_done) = std::sync::mpsc::channel();
    let sampler = std::thread::spawn(move || {
        let mut most = 0.0_f64;
        while is_done.recv_timeout(Duration::from_millis(2)).is_err() {
            most = most.max(in_mib(process::anonymous_mb(pid)));
        }
        most
    });
    load.await;
    gateway.wait_for_delivered(deliveries).await;
    done.send(()).unwrap();
    let all = in_mib(process::peak_mb(pid));
    Peak { all, own: sampler.join().unwrap(), seconds: started.elapsed().as_secs_f64() }
}

fn in_mib(megabytes: f64) -> f64 {
    megabytes * 1e6 / f64::from(1 << 20)
}

fn padding(bytes: usize) -> Value {
    json!({"description": "x".repeat(bytes)})
}

fn snapshots(count: usize, bytes: usize) -> Vec<String> {
    let event = |n| Happening::new("invoice.paid", &format!("in_{n}")).setting(padding(bytes));
    (0..count).map(event).map(body).collect()
}

async fn large_events() -> Peak {
    let store = postgres_store(&new_database().await);
    let (gateway, bodies) =
        (Gateway::start(&plain_config(&store)).await, snapshots(100, 1_000_000));
    // As many at once as the endpoint takes without a 503.
    let post = async |body: &String| drop(gateway.accept(body).await);
    peak(&gateway, 100, stream::iter(&bodies).for_each_concurrent(16, post)).await
}

async fn slow_sinks() -> Peak {
    let handler = Handler::start().await;
    handler.answer(|_| Answer::slow(Duration::from_millis(500)));
    let names = Vec::from_iter((0..50).map(|n| format!("app{n}")));
    let sink = |name| format!("{name}: {{type: http, url: '{}', secret: {SECRET}}}", handler.url);
    let (sinks, names) = (Vec::from_iter(names.iter().map(sink)).join(", "), names.join(", "));
    let config = format!("{SOURCE}sinks: {{{sinks}}}\nrules: [{{types: '*', to: [{names}]}}]");
    let (gateway, bodies) = (Gateway::start(&config).await, snapshots(60, 54_000));
    peak(&gateway, 50 * bodies.len(), gateway.burst(&bodies)).await
}

async fn large_pages() -> Peak {
    let (stripe, gateway) = with_stripe("rate_limit: 100", HYDRATE_ALL).await;
    let event = |n| {
        let account = format!("acct_{}", n / 100);
        stripe.emit(invoice(&format!("in_{n}"), padding(90_000)).with("context", account))
    };
    let bodies = Vec::from_iter((0..1200).map(event));
    peak(&gateway, bodies.len(), hydrate_backlog(&stripe, &gateway, &bodies)).await
}

async fn long_invoices() -> Peak {
    let rules = "rules: [{types: '*', hydrate: related_object, complete: [lines], to: out}]";
    let (stripe, gateway) = with_stripe("rate_limit: 100, list_objects: false", rules).await;
    let line = |n| json!({"id": format!("il_{n}"), "description": "x".repeat(900)});
    let lines = json!({"lines": Value::from_iter((0..4000).map(line))});
    let event = |n| stripe.emit(invoice(&format!("in_{n}"), lines.clone()));
    let bodies = Vec::from_iter((0..16).map(event));
    peak(&gateway, bodies.len(), gateway.burst(&bodies)).await
}
