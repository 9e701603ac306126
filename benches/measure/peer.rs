//! thinbridge against the handler in `benches/peer`.

use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, BufReader};

use crate::load::{Body, Shape};
use crate::outlet::{Kind, Outlet};
use crate::support::*;
use crate::throughput::{
    Figures, gateways, measure, median, print, print_header, print_named_ratio, start,
};
use crate::{Build, is_picked, runs};

/// `options` are those of `server.mjs`.
pub async fn peer(outlet: Outlet, shape: Shape, options: &[&str]) -> Figures {
    let mut command = tokio::process::Command::new("node");
    command
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/benches/peer/server.mjs"))
        .env("NODE_ENV", "production");
    command.arg(SECRET).args(&outlet.address).arg(&outlet.broker.name).args(options);
    let mut node = command.stdout(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
    let port =
        BufReader::new(node.stdout.take().unwrap()).lines().next_line().await.unwrap().unwrap();
    measure(&[(&format!("127.0.0.1:{port}"), node.id().unwrap())], outlet, shape).await
}

/// The peer and each build of each row take turns, so that the machine's drift falls on all alike.
pub async fn compare<Row>(
    rows: &[(&str, Row)],
    peer: impl AsyncFn() -> Figures,
    thinbridge: impl AsyncFn(&Build, &Row) -> Figures,
) {
    let mut entrants = Vec::new();
    for (name, row) in rows.iter().filter(|(name, _)| is_picked(name)) {
        entrants.extend(Build::all().map(|build| (build.label(name), build, row, Vec::new())));
    }
    if entrants.is_empty() {
        return;
    }
    print_header();
    let mut theirs = Vec::new();
    for run in 0..runs() {
        theirs.push(peer().await);
        print("  peer", theirs[run]);
        for builds in entrants.chunks_mut(Build::all().count()) {
            // What runs right after the peer is about a tenth slower, so a row's builds swap places.
            for turn in 0..builds.len() {
                let (name, build, row, ours) = &mut builds[(run + turn) % builds.len()];
                ours.push(thinbridge(build, row).await);
                print(&format!("  {name}"), ours[run]);
            }
        }
    }
    println!("medians");
    print("peer", median(&theirs));
    for (name, _, _, ours) in entrants {
        print(&name, median(&ours));
        print_named_ratio("against the peer", median(&ours), median(&theirs));
    }
}

/// Each row has its own settings.
async fn on_loopback(kind: Kind, shape: Shape, rows: &[(&str, &str)], peer_options: &[&str]) {
    let theirs = async || peer(Outlet::new(kind).await, shape, peer_options).await;
    compare(rows, theirs, async |build, settings| {
        gateways(build, &[], Outlet::new(kind).await, shape, settings, 1).await
    })
    .await;
}

pub async fn thin_events(kind: Kind, events: usize) {
    on_loopback(kind, Shape::thin(events), &[("thin", ALL_TO_OUT)], &[]).await;
}

pub async fn invoices() {
    let shape = Shape::of(Body::Invoice { lines: 1 }, 30_000);
    on_loopback(Kind::Kafka, shape, &[("plain", ALL_TO_OUT)], &[]).await;
    let rules = "rules: [{name: all, types: '*', redact: ['**.*email*'], to: out}]";
    on_loopback(Kind::Kafka, shape, &[("redacted", rules)], &["--redact"]).await;
}

/// The load lasts many times as long as events are kept, so they are removed as fast as they come.
pub async fn retention() {
    let (shape, settings) =
        (Shape::thin(150_000), format!("store: {{retention: 2s}}\n{ALL_TO_OUT}"));
    let theirs = async || peer(Outlet::new(Kind::Kafka).await, shape, &[]).await;
    compare(&[("retention: 2s", ())], theirs, async |build, ()| {
        let outlet = Outlet::new(Kind::Kafka).await;
        let gateway = start(build, &[], &outlet, &settings).await;
        let figures = measure(&[(&gateway.webhooks, gateway.pid())], outlet, shape).await;
        let count = "SELECT count(*) FROM bodies";
        let kept: u32 = gateway.store().query_row(count, [], |row| row.get(0)).unwrap();
        assert!((kept as usize) < shape.events / 2, "retention has left {kept} bodies");
        figures
    })
    .await;
}
