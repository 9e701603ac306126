//! The promises under faults. Every 200 is an obligation, which is checked after the fault heals,
//! and every scenario waits for evidence that its fault has struck.
//!
//! `FAULT_SEED=7 FAULT_ROUNDS=20 tests/run faults` makes a longer run.

mod clock;
mod convergence;
mod crashes;
mod damage;
mod disk;
mod eventbridge;
mod isolation;
mod kafka;
mod ledger;
mod nats_cluster;
mod postgres;
mod queue;
mod rabbitmq;
mod rabbitmq_shards;
mod replicas;
mod servers;
mod stripe;
mod table;

use crate::support::*;
use ledger::{MIXED_RULES, Traffic, rng, rounds};

/// A gateway under traffic, with the given `sinks` and any other top-level settings.
async fn under_traffic(settings: &str) -> (Gateway, Traffic) {
    under_traffic_in(Project::new(""), settings).await
}

async fn under_traffic_in(project: Project, settings: &str) -> (Gateway, Traffic) {
    let traffic = Traffic::new().await;
    project.write(
        "thinbridge.yaml",
        format!("{settings}\n{}{MIXED_RULES}", source_with_key(&traffic.stripe, "")),
    );
    let gateway = Gateway::start_in(project).await;
    traffic.aim([&gateway]);
    traffic.flow(20).await;
    (gateway, traffic)
}

/// A PgBouncer, and the URL through it of a database on the shared PostgreSQL.
async fn pooler_for(database: &str) -> (OwnServer, String) {
    let pooler = OwnServer::start("pgbouncer").await;
    let (server, name) =
        (pooler.url.rsplit_once('/').unwrap().0, database.rsplit_once('/').unwrap().1);
    let url = format!("{server}/{name}");
    (pooler, url)
}

/// Waits until the gateway has confirmed deliveries that it had not before.
async fn wait_for_confirms(gateway: &Gateway) {
    let confirmed = async || gateway.api("status").await["totals"]["delivered"].as_u64();
    let before = confirmed().await;
    wait_until("deliveries to be confirmed", async || confirmed().await > before).await;
}

/// Ends the traffic and holds the broker's contents against it. Returns the number of repeats.
async fn audit(gateway: &Gateway, mut traffic: Traffic, broker: &mut Broker) -> usize {
    traffic.finish().await;
    let repeats = traffic.audit(&broker.settled(gateway).await);
    gateway.wait_until_untroubled().await;
    repeats
}
