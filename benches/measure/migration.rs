//! How long the first start takes on a million events that an earlier format stored.

use std::time::Instant;

use crate::support::*;
use crate::{is_picked, process};

/// Each format's fixtures, and what its deliveries call their state.
const FORMATS: [(&str, &str, &str); 2] = [
    (
        include_str!("../../tests/stores/sqlite_1.sql"),
        include_str!("../../tests/stores/postgres_1.sql"),
        "state",
    ),
    (
        include_str!("../../tests/stores/sqlite_2.sql"),
        include_str!("../../tests/stores/postgres_2.sql"),
        "stage",
    ),
];

/// Adds the events to a fixture, for a sink that is not in the config, so that they stay as they are.
fn million_events(column: &str, state: &str) -> String {
    let settled_at = if state == "delivered" { "1797724800000" } else { "NULL" };
    let each = "WITH RECURSIVE numbers (n) AS (
        SELECT CAST(100 AS BIGINT) UNION ALL SELECT n + 2 FROM numbers WHERE n < 2000098)";
    let body = "x".repeat(400);
    format!(
        "{each} INSERT INTO events SELECT n, 'main', 'evt_' || n, 'v1.customer.updated', 0, NULL,
             'cus_' || n % 10000, 1797724800000, 1797724800000, 'webhook', 'routed' FROM numbers;
         {each} INSERT INTO bodies SELECT n, '{body}' FROM numbers;
         {each} INSERT INTO seen SELECT n * 48271 % 2147483647, n FROM numbers;
         {each} INSERT INTO deliveries (id, event, target, {column}, key_hash, queued_at, settled_at,
                 replay, rule, key, routing_key)
             SELECT n + 1, n, (SELECT max(id) FROM targets), '{state}', n % 10000 * 48271 % 2147483647, 1797724800000,
                 {settled_at}, 0, 'all', 'cus_' || n % 10000, '' FROM numbers;
         DELETE FROM cursors;
         INSERT INTO cursors VALUES ('seen through', 2000100)"
    )
}

async fn time_start(name: &str, project: Project) {
    let started = Instant::now();
    let gateway = Gateway::start_in(project).await;
    let (seconds, peak) = (started.elapsed().as_secs_f64(), process::peak_mb(gateway.pid()));
    println!("{name:<40}{seconds:>6.1} s, peak {peak:.0} MB");
}

pub async fn first_starts() {
    for (format, (sqlite, postgres_sql, column)) in (1..).zip(FORMATS) {
        for (state, word) in [("delivered", "delivered"), ("ready", "pending")] {
            let (name, events) =
                (format!("format {format}, all {word}"), million_events(column, state));
            if !is_picked(&name) {
                continue;
            }
            let project = Project::new(&plain_config("store: {path: old.db, retention: 90y}"));
            let store = rusqlite::Connection::open(project.path("old.db")).unwrap();
            store.execute_batch(&format!("{sqlite}; {events}")).unwrap();
            drop(store);
            time_start(&format!("SQLite, {name}"), project).await;

            let server = OwnServer::start("postgres").await;
            let fill = format!("{postgres_sql}; SET search_path = thinbridge; {events}");
            postgres(&server.url).await.batch_execute(&fill).await.unwrap();
            let settings =
                format!("store: {{type: postgres, url: '{}', retention: 90y}}", server.url);
            time_start(&format!("PostgreSQL, {name}"), Project::new(&plain_config(&settings)))
                .await;
        }
    }
}
