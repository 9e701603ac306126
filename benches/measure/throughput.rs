//! Events a second from the first request until the broker holds the last, and what that cost.

use std::time::{Duration, Instant};

use crate::load::{Body, Load, Shape};
use crate::outlet::{Kind, Outlet};
use crate::support::*;
use crate::{Build, is_picked, process, runs};

const COLUMNS: [&str; 10] = [
    "events/s",
    "CPU µs/event",
    "others' µs",
    "p50 ms",
    "p99 ms",
    "lone ms",
    "peak MB",
    "idle MB",
    "cores idle %",
    "stolen %",
];

/// Between lone events.
pub const REST: Duration = Duration::from_millis(30);

/// The rest are about the machine.
const COMPARED: usize = 8;

/// One value for each column.
pub type Figures = [f64; COLUMNS.len()];

/// Measures servers, each given by its address and process id, after a warm-up for a JIT's sake.
pub async fn measure(servers: &[(&str, u32)], outlet: Outlet, shape: Shape) -> Figures {
    let shape = shape.capped();
    let (addresses, pids): (Vec<_>, Vec<_>) = servers.iter().copied().unzip();
    let most = |read: fn(u32) -> f64| pids.iter().copied().map(read).fold(0.0, f64::max);
    let cpu = || pids.iter().copied().map(process::cpu).sum::<Duration>();
    tokio::time::sleep(Duration::from_secs(1)).await;
    let idle = most(process::resident_mb);
    let (warm_up, load) = (Shape { events: shape.events / 10, ..shape }, Load::new(shape));
    Load::new(warm_up).send(&addresses).await;
    outlet.wait_for(warm_up.events).await;

    let (started, cpu_before, before) = (Instant::now(), cpu(), process::machine());
    let times = load.send(&addresses).await;
    outlet.wait_for(warm_up.events + shape.events).await;
    let (elapsed, used, events) = (started.elapsed(), cpu() - cpu_before, shape.events as f64);
    let percentile = |percent: usize| times[times.len() * percent / 100].as_secs_f64() * 1e3;
    let after = process::machine();
    let (busy, idled, stolen) =
        (after.busy - before.busy, after.idle - before.idle, after.stolen - before.stolen);
    let share = |part: Duration| 100.0 * part.div_duration_f64(busy + idled + stolen);
    let lone = Load::new(Shape { events: 50, ..shape }).trickle(addresses[0], REST).await;
    let figures = [
        events / elapsed.as_secs_f64(),
        used.as_secs_f64() * 1e6 / events,
        busy.saturating_sub(used).as_secs_f64() * 1e6 / events,
        percentile(50),
        percentile(99),
        lone.as_secs_f64() * 1e3,
        most(process::peak_mb),
        idle,
        share(idled),
        share(stolen),
    ];
    outlet.verify(&load.ids).await;
    figures
}

pub fn median<const N: usize>(runs: &[[f64; N]]) -> [f64; N] {
    std::array::from_fn(|column| {
        let mut values: Vec<_> = runs.iter().map(|figures| figures[column]).collect();
        values.sort_by(f64::total_cmp);
        values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
    })
}

pub fn print_header() {
    println!("{:<34}{}", "", COLUMNS.map(|name| format!("{name:>14}")).concat());
}

pub fn print(name: &str, figures: Figures) {
    let cell = |value: f64| {
        format!("{value:>14.*}", if value < 10.0 { 2 } else { usize::from(value < 1000.0) })
    };
    println!("{name:<34}{}", figures.map(cell).concat());
}

pub fn print_ratio(of: Figures, to: Figures) {
    print_named_ratio("ratio", of, to);
}

pub fn print_named_ratio(name: &str, of: Figures, to: Figures) {
    let ratios = of.iter().zip(to).take(COMPARED).map(|(of, to)| format!("{:>14.2}", of / to));
    println!("  {name:<32}{}", String::from_iter(ratios));
}

async fn thinbridge(kind: Kind, shape: Shape, settings: &str, replicas: usize) -> Figures {
    gateways(&Build::Current, &[], Outlet::new(kind).await, shape, settings, replicas).await
}

/// Starts a build under `wrapper`, with the outlet as its sink. `settings` include the rules.
pub async fn start(build: &Build, wrapper: &[&str], outlet: &Outlet, settings: &str) -> Gateway {
    let project = build.project(&format!("{SOURCE}{}{settings}", outlet.sink()));
    Gateway::start_in(project.under(wrapper)).await
}

/// Measures replicas of one build, each run under `wrapper`.
pub async fn gateways(
    build: &Build,
    wrapper: &[&str],
    outlet: Outlet,
    shape: Shape,
    settings: &str,
    replicas: usize,
) -> Figures {
    let mut gateways = Vec::new();
    for _ in 0..replicas {
        gateways.push(start(build, wrapper, &outlet, settings).await);
    }
    let servers: Vec<_> =
        gateways.iter().map(|gateway| (gateway.webhooks.as_str(), gateway.pid())).collect();
    measure(&servers, outlet, shape).await
}

async fn report(name: &str, run: impl AsyncFn() -> Figures) {
    if !is_picked(name) {
        return;
    }
    let mut all = Vec::new();
    for _ in 0..runs() {
        all.push(run().await);
    }
    print(name, median(&all));
}

pub async fn alone(name: &str, kind: Kind) {
    print_header();
    report(name, async || thinbridge(kind, Shape::thin(100_000), ALL_TO_OUT, 1).await).await;
}

/// The handler runs on the sender's thread. One that takes 100 ms allows ten events a second for
/// each request at once.
pub async fn http() {
    print_header();
    for (millis, at_once, events) in [(0, 16, 50_000), (100, 16, 2000), (100, 200, 20_000)] {
        let kind = Kind::Http(Duration::from_millis(millis), at_once);
        let run = async || thinbridge(kind, Shape::thin(events), ALL_TO_OUT, 1).await;
        report(&format!("{millis} ms, {at_once} at once"), run).await;
    }
}

pub async fn hot_key() {
    print_header();
    let shape = Shape { objects: 1, ..Shape::thin(3000) };
    report("one key, Kafka", async || thinbridge(Kind::Kafka, shape, ALL_TO_OUT, 1).await).await;
    report("one key, RabbitMQ", async || thinbridge(Kind::RabbitMq, shape, ALL_TO_OUT, 1).await)
        .await;
}

pub async fn snapshots() {
    print_header();
    let shape = Shape::of(Body::Padded(50_000), 5000);
    report("50 KB snapshots, Kafka", async || thinbridge(Kind::Kafka, shape, ALL_TO_OUT, 1).await)
        .await;
}

pub async fn many_rules() {
    print_header();
    let misses: String =
        (1..200).map(|n| format!("{{types: [v1.kind{n}.*, '*.verb{n}'], to: out}}, ")).collect();
    let rules = format!("rules: [{misses}{{name: all, types: '*', to: out}}]");
    report("200 rules, Kafka", async || {
        thinbridge(Kind::Kafka, Shape::thin(200_000), &rules, 1).await
    })
    .await;
}

/// Runs with and without a condition take turns, so that the machine's drift hits both.
pub async fn conditions() {
    print_header();
    let rules =
        |condition| format!("rules: [{{name: all, types: '*', if: '{condition}', to: out}}]");
    let snapshots = Shape::of(Body::Padded(50_000), 5000);
    for (name, shape, condition) in [
        (
            "thin",
            Shape::thin(200_000),
            r#"!event.livemode && event.related_object.type == "customer""#,
        ),
        ("50 KB", snapshots, r#"object.object == "invoice""#),
    ] {
        if !is_picked(name) {
            continue;
        }
        let (mut with, mut without) = (Vec::new(), Vec::new());
        for _ in 0..runs() {
            with.push(thinbridge(Kind::Kafka, shape, &rules(condition), 1).await);
            without.push(thinbridge(Kind::Kafka, shape, ALL_TO_OUT, 1).await);
        }
        print(&format!("{name}, a condition"), median(&with));
        print(&format!("{name}, none"), median(&without));
        print_ratio(median(&with), median(&without));
    }
}

pub async fn postgres() {
    print_header();
    for replicas in [1, 3] {
        report(&format!("replicas: {replicas}, Kafka"), async || {
            let settings = postgres_store(&new_database().await) + ALL_TO_OUT;
            thinbridge(Kind::Kafka, Shape::thin(30_000), &settings, replicas).await
        })
        .await;
    }
}
