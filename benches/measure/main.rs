//! The benchmark. Start it with `benches/run`; `docs/performance.md` explains its figures.

#![allow(clippy::unwrap_used, reason = "a panic is how a run fails")]

#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../tests/gateway/support/mod.rs"]
mod support;

mod backlog;
mod distance;
mod hydration;
mod load;
mod memory;
mod migration;
mod outlet;
mod process;
mod throughput;

use outlet::Kind;

const SCENARIOS: [&str; 16] = [
    "distance",
    "kafka",
    "rabbitmq",
    "nats",
    "redis",
    "http",
    "hot-key",
    "snapshots",
    "rules",
    "conditions",
    "postgres",
    "store-size",
    "backlog",
    "hydration",
    "memory",
    "migration",
];

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let named: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with("--")).collect();
    let chosen = if named.is_empty() { SCENARIOS.map(Into::into).into() } else { named };
    for scenario in chosen {
        println!("\n== {scenario}");
        match scenario.as_str() {
            "distance" => distance::against_the_peer().await,
            "memory" => memory::peaks().await,
            "migration" => migration::from_format_1().await,
            "kafka" => throughput::against_the_peer(Kind::Kafka, 200_000).await,
            "rabbitmq" => throughput::against_the_peer(Kind::RabbitMq, 100_000).await,
            "nats" => throughput::alone("NATS", Kind::Nats).await,
            "redis" => throughput::alone("Redis", Kind::Redis).await,
            "http" => throughput::http().await,
            "hot-key" => throughput::hot_key().await,
            "snapshots" => throughput::snapshots().await,
            "rules" => throughput::many_rules().await,
            "conditions" => throughput::conditions().await,
            "postgres" => throughput::postgres().await,
            "store-size" => backlog::store_size().await,
            "backlog" => backlog::dead_sink().await,
            "hydration" => hydration::bursts().await,
            _ => panic!("the scenarios are {SCENARIOS:?}"),
        }
    }
}

/// How many runs a median is taken over.
fn runs() -> usize {
    std::env::var("BENCH_RUNS").map_or(3, |runs| runs.parse().unwrap())
}
