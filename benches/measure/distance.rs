//! The broker and PostgreSQL a network away, and a disk that takes its time, as in a cloud.

use std::time::Duration;

use crate::load::Shape;
use crate::outlet::Outlet;
use crate::runs;
use crate::support::*;
use crate::throughput::{
    Figures, median, peer, print, print_header, print_ratio, thinbridge_under,
};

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

#[derive(Clone, Copy)]
enum Subject {
    Peer,
    Sqlite(&'static str),
    Postgres { replicas: usize },
}

async fn measure(subject: Subject, shape: Shape, slow_disk: &str) -> Figures {
    let (outlet, slowed) = (Outlet::distant(ROUND_TRIP).await, ["env", slow_disk]);
    match subject {
        Subject::Peer => peer(outlet, shape).await,
        Subject::Sqlite(ack) => {
            let settings = format!("server: {{ack: {ack}}}\n{ALL_TO_OUT}");
            thinbridge_under(&slowed, outlet, shape, &settings, 1).await
        }
        Subject::Postgres { replicas } => {
            let server = OwnServer::start_under("postgres", &slowed).await;
            let relay = Relay::before(&server.url, ROUND_TRIP);
            let settings = postgres_store(&relay.url) + ALL_TO_OUT;
            thinbridge_under(&[], outlet, shape, &settings, replicas).await
        }
    }
}

/// `BENCH_ONLY` picks the rows whose names hold it, beside the peer's.
pub async fn against_the_peer() {
    let (usual, hot) = (Shape::thin(40_000), Shape { objects: 1, ..Shape::thin(2000) });
    let only = std::env::var("BENCH_ONLY").unwrap_or_default();
    let mut rows = vec![
        ("peer", Subject::Peer, usual),
        ("SQLite, ack: stored", Subject::Sqlite("stored"), usual),
        ("SQLite, ack: delivered", Subject::Sqlite("delivered"), usual),
        ("PostgreSQL, 1 replica", Subject::Postgres { replicas: 1 }, usual),
        ("PostgreSQL, 3 replicas", Subject::Postgres { replicas: 3 }, usual),
        ("SQLite, one key", Subject::Sqlite("stored"), hot),
    ];
    rows.retain(|(name, ..)| *name == "peer" || name.contains(&only));
    // They take turns, so that the machine's drift falls on all alike.
    let (mut all, slow_disk) = (vec![Vec::new(); rows.len()], slow_disk());
    for _ in 0..runs() {
        for ((_, subject, shape), figures) in rows.iter().zip(&mut all) {
            figures.push(measure(*subject, *shape, &slow_disk).await);
        }
    }
    print_header();
    for (index, (name, ..)) in rows.iter().enumerate() {
        print(name, median(&all[index]));
        if index > 0 {
            print_ratio(median(&all[index]), median(&all[0]));
        }
    }
}
