//! Large stores: much history, and much that is pending.

use std::time::Instant;

use crate::load::{Load, Shape};
use crate::outlet::{Kind, Outlet};
use crate::support::*;
use crate::throughput::{measure, median, print, print_header, print_ratio};
use crate::{process, runs};

/// Sent a part at a time, so that no signature grows stale.
const PART: usize = 100_000;

async fn fill(gateway: &Gateway, events: usize) -> Vec<String> {
    let mut ids = Vec::new();
    for _ in 0..events / PART {
        let load = Load::new(Shape::thin(PART));
        load.send(&[&gateway.webhooks]).await;
        ids.extend(load.ids);
    }
    ids
}

/// Each run starts a new process on a store that has at least the named number of events.
pub async fn store_size() {
    print_header();
    let mut medians = Vec::new();
    for events in [200_000, 2_000_000] {
        let mut gateway = Gateway::start(&plain_config("")).await;
        fill(&gateway, events).await;
        gateway.settle().await;
        let mut all = Vec::new();
        for _ in 0..runs() {
            let outlet = Outlet::new(Kind::Kafka).await;
            gateway.kill().await;
            gateway
                .project
                .write("thinbridge.yaml", format!("{SOURCE}{}{ALL_TO_OUT}", outlet.broker.sink()));
            gateway.restart().await;
            all.push(
                measure(&[(&gateway.webhooks, gateway.pid())], outlet, Shape::thin(PART)).await,
            );
            gateway.settle().await;
        }
        medians.push(median(&all));
        print(&format!("{events} stored"), median(&all));
        let stored = events + runs() * (PART + PART / 10);
        println!(
            "  {:.0} bytes an event on disk",
            gateway.metric("store_size_bytes").await / stored as f64
        );
    }
    print_ratio(medians[1], medians[0]);
}

/// A million deliveries for a Kafka that is down, beside a file sink that is not.
pub async fn dead_sink() {
    const EVENTS: usize = 1_000_000;
    let outlet = Outlet::new(Kind::Kafka).await;
    let wall = Proxy::before(&format!("tcp://{}", outlet.address[1])).await;
    wall.set(Link::Cut);
    let working = format!(
        "{SOURCE}sinks: {{out: {{{}}}, other: {{type: file, path: other.jsonl}}}}\nrules: [{{name: all, types: '*', to: [out, other]}}]",
        outlet.broker.settings()
    );
    let mut gateway =
        Gateway::start(&working.replace(&outlet.address[1], &wall.url.replace("tcp://", ""))).await;
    let mut ids = fill(&gateway, EVENTS).await;
    let other_is_done = async |gateway: &Gateway| {
        wait_until("the other sink", async || {
            gateway.metric(r#"pending_deliveries{sink="other"}"#).await == 0.0
        })
        .await;
    };
    other_is_done(&gateway).await;
    println!("peak memory while {EVENTS} piled up     {:.1} MB", process::peak_mb(gateway.pid()));

    let started = Instant::now();
    gateway.restart().await;
    ids.push(gateway.accept(&body(customer("cus_first"))).await);
    println!("from SIGKILL to the first 200          {:.2} s", started.elapsed().as_secs_f64());
    let (load, started) = (Load::new(Shape::thin(PART)), Instant::now());
    load.send(&[&gateway.webhooks]).await;
    other_is_done(&gateway).await;
    ids.extend(load.ids);
    println!(
        "the other sink meanwhile               {:.0} events/s",
        PART as f64 / started.elapsed().as_secs_f64()
    );

    let by_id = format!("events/{}", ids[0]);
    for path in [
        "status",
        "events",
        &by_id,
        "events?state=dead",
        "events?state=discarded",
        "events?object=none",
        "events?type=*none*",
    ] {
        let millis = async || {
            let started = Instant::now();
            gateway.api(path).await;
            started.elapsed().as_secs_f64() * 1e3
        };
        // The first may have to read from the disk.
        let (first, second) = (millis().await, millis().await);
        println!("GET {:<34} {first:.0} ms, then {second:.0} ms", &path[..path.len().min(30)]);
    }
    let (load, started) = (Load::new(Shape::thin(PART / 5)), Instant::now());
    let addresses = [gateway.webhooks.as_str()];
    let (erasing, times) = tokio::join!(
        async {
            gateway.cli(&["erase", "--mentioning", "cus_none1"]).await.text();
            started.elapsed()
        },
        load.send(&addresses),
    );
    ids.extend(load.ids);
    println!(
        "`erase` reads it all under load        {:.1} s, p99 to the 200 {} ms",
        erasing.as_secs_f64(),
        times[times.len() * 99 / 100].as_millis()
    );
    println!("peak memory since the restart          {:.1} MB", process::peak_mb(gateway.pid()));

    gateway.kill().await;
    gateway.project.write("thinbridge.yaml", working);
    let started = Instant::now();
    gateway.restart().await;
    outlet.wait_for(ids.len()).await;
    let rate = ids.len() as f64 / started.elapsed().as_secs_f64();
    println!(
        "draining it all to Kafka               {rate:.0} events/s, peak {:.1} MB",
        process::peak_mb(gateway.pid())
    );
    outlet.verify(&ids).await;
}
