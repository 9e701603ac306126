//! How long unrelated webhooks wait for their 200 while large events are being redacted.

use std::time::Duration;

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
    println!(
        "{:<24}{:>14}{:>14}{:>14}",
        "median response time", "idle ms", "meanwhile ms", "ratio"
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
            let [idle, busy] = median(&all);
            println!("{:<24}{idle:>14.2}{busy:>14.2}{:>14.2}", build.label(name), busy / idle);
        }
    }
}

/// The unrelated webhooks' median in milliseconds: with nothing else to do, and then meanwhile.
async fn measure(build: &Build, origin: Origin) -> [f64; 2] {
    let outlet = Outlet::new(Kind::Kafka).await;
    let (out, other) = (outlet.broker.settings(), "type: file, path: other.jsonl");
    let config = format!("{SOURCE}sinks: {{out: {{{out}}}, other: {{{other}}}}}\n{RULES}");
    let gateway = Gateway::start_in(build.project(&config)).await;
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
    let busy = median_during(&gateway, async {
        if let Origin::Arriving = origin {
            large.send(&[&gateway.webhooks]).await;
        }
        outlet.wait_for(large.ids.len()).await;
    });
    let figures = [idle, busy.await].map(|time| time.as_secs_f64() * 1e3);
    outlet.verify(&large.ids).await;
    figures
}

/// The thin events are sent from a thread of their own, so that `work` cannot delay the clock.
async fn median_during(gateway: &Gateway, work: impl Future<Output = ()>) -> Duration {
    let (thin, done) = (Load::new(Shape::thin(5000)), CancellationToken::new());
    let (address, stop) = (gateway.webhooks.clone(), done.clone());
    let sender = tokio::task::spawn_blocking(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(thin.trickle_until(&address, REST, &stop))
    });
    work.await;
    done.cancel();
    sender.await.unwrap()
}
