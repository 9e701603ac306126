//! The benchmark. Start it with `benches/run`; `docs/performance.md` explains its figures.

#![allow(clippy::unwrap_used, reason = "a panic is how a run fails")]

#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../tests/gateway/support/mod.rs"]
mod support;

mod backlog;
mod bystanders;
mod distance;
mod hydration;
mod isolation;
mod load;
mod memory;
mod migration;
mod outlet;
mod peer;
mod process;
mod statements;
mod sync;
mod throughput;
mod vacuum;

use outlet::Kind;
use support::Project;

const SCENARIOS: &[&str] = &[
    "distance",
    "table",
    "kafka",
    "rabbitmq",
    "invoices",
    "retention",
    "bystanders",
    "statements",
    "vacuum",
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
    "isolation",
    "sync",
    "memory",
    "migration",
];

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let named: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with("--")).collect();
    let chosen =
        if named.is_empty() { SCENARIOS.iter().map(ToString::to_string).collect() } else { named };
    for scenario in chosen {
        println!("\n== {scenario}");
        match scenario.as_str() {
            "distance" => distance::against_the_peer().await,
            "table" => distance::a_table_against_rabbitmq().await,
            "memory" => memory::peaks().await,
            "migration" => migration::first_starts().await,
            "kafka" => peer::thin_events(Kind::Kafka, 200_000).await,
            "rabbitmq" => peer::thin_events(Kind::RabbitMq, 100_000).await,
            "invoices" => peer::invoices().await,
            "retention" => peer::retention().await,
            "bystanders" => bystanders::while_redacting().await,
            "statements" => statements::on_postgres().await,
            "vacuum" => vacuum::held_back().await,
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
            "isolation" => isolation::beside_each_fault().await,
            "sync" => sync::of_subscriptions().await,
            _ => panic!("the scenarios are {SCENARIOS:?}"),
        }
    }
}

/// How many runs a median is taken over. Two builds need an even number, to go first equally often.
fn runs() -> usize {
    let usual = if Build::all().count() == 1 { 3 } else { 4 };
    std::env::var("BENCH_RUNS").map_or(usual, |runs| runs.parse().unwrap())
}

/// Whether a row is to be measured.
fn is_picked(name: &str) -> bool {
    name.contains(&std::env::var("BENCH_ONLY").unwrap_or_default())
}

/// Which binary of thinbridge is measured.
enum Build {
    Current,
    /// Another to compare with, at this path.
    Baseline(String),
}

impl Build {
    fn all() -> impl Iterator<Item = Self> {
        let baseline = std::env::var("BENCH_BASELINE").ok().map(Self::Baseline);
        std::iter::once(Self::Current).chain(baseline)
    }

    fn label(&self, row: &str) -> String {
        match self {
            Self::Current => row.into(),
            Self::Baseline(_) => format!("{row}, baseline"),
        }
    }

    fn project(&self, config: &str) -> Project {
        let mut project = Project::new(config);
        if let Self::Baseline(path) = self {
            // It is run from the project's folder.
            project.binary = std::fs::canonicalize(path).unwrap().display().to_string();
        }
        project
    }
}
