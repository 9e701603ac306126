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
/// Adds 2 ms to each fsync, and stops the process for no other call.
const SLOW_DISK: [&str; 8] = [
    "strace",
    "-D",
    "-f",
    "--seccomp-bpf",
    "--output=/dev/null",
    "--quiet=all",
    "--trace=fsync,fdatasync",
    "--inject=fsync,fdatasync:delay_exit=2000",
];

#[derive(Clone, Copy)]
enum Subject {
    Peer,
    Sqlite(&'static str),
    Postgres { replicas: usize },
}

async fn measure(subject: Subject, shape: Shape) -> Figures {
    let outlet = Outlet::distant(ROUND_TRIP).await;
    match subject {
        Subject::Peer => peer(outlet, shape).await,
        Subject::Sqlite(ack) => {
            let settings = format!("server: {{ack: {ack}}}\n{ALL_TO_OUT}");
            thinbridge_under(&SLOW_DISK, outlet, shape, &settings, 1).await
        }
        Subject::Postgres { replicas } => {
            let server = OwnServer::start_under("postgres", &SLOW_DISK).await;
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
    let mut all = vec![Vec::new(); rows.len()];
    for _ in 0..runs() {
        for ((_, subject, shape), figures) in rows.iter().zip(&mut all) {
            figures.push(measure(*subject, *shape).await);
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
