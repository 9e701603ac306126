//! The broker and PostgreSQL a network away, and a disk that takes its time, as in a cloud.

use std::time::Duration;

use crate::Build;
use crate::load::Shape;
use crate::outlet::Outlet;
use crate::peer::{compare, peer};
use crate::support::*;
use crate::throughput::{Figures, gateways, median, print, print_header};

const ROUND_TRIP: Duration = Duration::from_millis(2);

/// Builds `benches/slow_disk`, and returns the variable that loads it.
fn slow_disk() -> String {
    let library = format!("{}/slow_disk.so", service("TEST_RUN_DIR"));
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/slow_disk/lib.rs");
    let mut rustc = std::process::Command::new("rustc");
    rustc.args(["--edition=2024", "--crate-type=cdylib", "-O", "-o", &library, source]);
    assert!(rustc.status().unwrap().success());
    format!("LD_PRELOAD={library}")
}

enum Store {
    Sqlite { ack: &'static str },
    Postgres { replicas: usize },
}

async fn measure(build: &Build, store: &Store, shape: Shape, slow_disk: &str) -> Figures {
    let (outlet, slowed) = (Outlet::distant(ROUND_TRIP).await, ["env", slow_disk]);
    match store {
        Store::Sqlite { ack } => {
            let settings = format!("server: {{ack: {ack}}}\n{ALL_TO_OUT}");
            gateways(build, &slowed, outlet, shape, &settings, 1).await
        }
        Store::Postgres { replicas } => {
            let server = OwnServer::start_under("postgres", &slowed).await;
            let relay = Relay::before(&server.url, ROUND_TRIP);
            let settings = postgres_store(&relay.url) + ALL_TO_OUT;
            gateways(build, &[], outlet, shape, &settings, *replicas).await
        }
    }
}

pub async fn against_the_peer() {
    let (usual, hot) = (Shape::thin(40_000), Shape { objects: 1, ..Shape::thin(2000) });
    let rows = [
        ("SQLite, ack: stored", (Store::Sqlite { ack: "stored" }, usual)),
        ("SQLite, ack: delivered", (Store::Sqlite { ack: "delivered" }, usual)),
        ("PostgreSQL, 1 replica", (Store::Postgres { replicas: 1 }, usual)),
        ("PostgreSQL, 3 replicas", (Store::Postgres { replicas: 3 }, usual)),
        ("SQLite, one key", (Store::Sqlite { ack: "stored" }, hot)),
    ];
    let slow_disk = slow_disk();
    let theirs = async || peer(Outlet::distant(ROUND_TRIP).await, usual, &[]).await;
    compare(&rows, theirs, async |build, (store, shape)| {
        measure(build, store, *shape, &slow_disk).await
    })
    .await;
}

/// Runs alternate, since the machine drifts.
pub async fn a_table_against_rabbitmq() {
    let slow_disk = slow_disk();
    let slowed = ["env", slow_disk.as_str()];
    let usual = Shape::thin(40_000);
    print_header();
    for (name, shape) in [("", usual), (", one key", Shape { objects: 1, ..Shape::thin(2000) })] {
        let (mut broker, mut table) = (Vec::new(), Vec::new());
        let run =
            async |outlet| gateways(&Build::Current, &slowed, outlet, shape, ALL_TO_OUT, 1).await;
        for _ in 0..crate::runs() {
            broker.push(run(Outlet::distant(ROUND_TRIP).await).await);
            table.push(run(Outlet::distant_table(ROUND_TRIP, &slowed).await).await);
        }
        print(&format!("RabbitMQ{name}"), median(&broker));
        print(&format!("a table{name}"), median(&table));
    }
}
