//! What an event costs on PostgreSQL while another session keeps vacuum from working.

use crate::load::{Load, Shape};
use crate::support::*;
use crate::{Build, process};

const ROUND: usize = 20_000;
const ROUNDS: usize = 8;

pub async fn held_back() {
    let ends = (1..=ROUNDS).map(|round| format!("{:>9}", round * ROUND));
    println!("{:<36}{}", "µs of the machine's CPU, by event", String::from_iter(ends));
    for build in Build::all() {
        for (name, is_held) in [("no snapshot", false), ("a snapshot held", true)] {
            let server = OwnServer::start("postgres").await;
            let project = build.project(&plain_config(&postgres_store(&server.url)));
            let (gateway, backup) = (Gateway::start_in(project).await, postgres(&server.url).await);
            if is_held {
                backup
                    .batch_execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
                    .await
                    .unwrap();
            }
            print!("{:<36}", build.label(name));
            for round in 1..=ROUNDS {
                let (load, before) = (Load::new(Shape::thin(ROUND)), process::machine().busy);
                load.send(&[&gateway.webhooks]).await;
                gateway.wait_for_delivered(round * ROUND).await;
                let used = process::machine().busy - before;
                print!("{:>9.0}", used.as_secs_f64() * 1e6 / ROUND as f64);
            }
            println!();
        }
    }
}
