//! How long unrelated webhooks wait for their 200 while large events are being redacted.

use std::time::{Duration, Instant};

use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::load::{Body, Load, Shape};
use crate::outlet::{Kind, Outlet};
use crate::support::*;
use crate::throughput::{REST, median};
use crate::{Build, is_picked, runs};

const RULES: &str = "rules: [
  {name: large, types: invoice.paid, redact: ['**.*email*'], to: out},
  {name: unrelated, types: 'v1.*', to: other}]";

/// Where the large events come from.
#[derive(Clone, Copy)]
enum Origin {
    /// Webhooks, as fast as they are accepted. So intake is busy too.
    Arriving,
    /// The store, after their sink has been down.
    Backlog,
}

pub async fn while_redacting() {
    let columns = ["idle ms", "meanwhile ms", "ratio", "next door ms", "large ones/s"];
    println!(
        "{:<24}{}",
        "median response time",
        columns.map(|name| format!("{name:>14}")).concat()
    );
    let rows = [("arriving", Origin::Arriving), ("backlog", Origin::Backlog)];
    for (name, origin) in rows.into_iter().filter(|(name, _)| is_picked(name)) {
        let mut entrants = Vec::from_iter(Build::all().map(|build| (build, Vec::new())));
        for _ in 0..runs() {
            for (build, all) in &mut entrants {
                all.push(measure(build, origin).await);
            }
        }
        for (build, all) in entrants {
            let [idle, busy, next_door, rate] = median(&all);
            let cells = [idle, busy, busy / idle, next_door].map(|cell| format!("{cell:>14.2}"));
            println!("{:<24}{}{rate:>14.0}", build.label(name), cells.concat());
        }
    }
}

/// The unrelated webhooks' median in milliseconds: with nothing else to do, meanwhile, and meanwhile
/// at a second gateway that has no other load. That one shows what sharing the machine costs. The
/// last figure is the large events' rate.
async fn measure(build: &Build, origin: Origin) -> [f64; 4] {
    let outlet = Outlet::new(Kind::Kafka).await;
    let (out, other) = (outlet.broker.settings(), "type: file, path: other.jsonl");
    let config = format!("{SOURCE}sinks: {{out: {{{out}}}, other: {{{other}}}}}\n{RULES}");
    let gateway = Gateway::start_in(build.project(&config)).await;
    let next_door = Gateway::start_in(build.project(&config)).await;
    let idle = Load::new(Shape::thin(50)).trickle(&gateway.webhooks, REST).await;

    let large = Load::new(Shape::of(Body::Invoice { lines: 24 }, 5000).capped());
    if let Origin::Backlog = origin {
        let wall = Proxy::before(&format!("tcp://{}", outlet.address[1])).await;
        wall.set(Link::Cut);
        gateway.reload(&config.replace(&outlet.address[1], &wall.url.replace("tcp://", ""))).await;
        large.send(&[&gateway.webhooks]).await;
        gateway.reload(&config).await;
        outlet.wait_for(1).await;
    }
    let done = CancellationToken::new();
    let [busy, apart] = [&gateway, &next_door].map(|gateway| trickle(gateway, done.clone()));
    let started = Instant::now();
    if let Origin::Arriving = origin {
        large.send(&[&gateway.webhooks]).await;
    }
    outlet.wait_for(large.ids.len()).await;
    let rate = large.ids.len() as f64 / started.elapsed().as_secs_f64();
    done.cancel();
    let [idle, busy, apart] =
        [idle, busy.await.unwrap(), apart.await.unwrap()].map(|time| time.as_secs_f64() * 1e3);
    outlet.verify(&large.ids).await;
    [idle, busy, apart, rate]
}

/// Sends thin events from a thread of its own, so that the large ones' sender cannot delay the clock.
fn trickle(gateway: &Gateway, stop: CancellationToken) -> JoinHandle<Duration> {
    let (thin, address) = (Load::new(Shape::thin(5000)), gateway.webhooks.clone());
    tokio::task::spawn_blocking(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(thin.trickle_until(&address, REST, &stop))
    })
}
