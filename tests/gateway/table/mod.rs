//! The `postgres` sink, judged by what its tables hold.

mod append;
mod latest;
mod set_ups;

use tokio_postgres::Client;

use crate::support::*;

fn sink(url: &str, more: &str) -> String {
    format!("sinks: {{out: {{type: postgres, url: '{url}', {more}}}}}\n")
}

/// The first column, which is text, of each row.
async fn column(db: &Client, sql: &str) -> Vec<String> {
    db.query(sql, &[]).await.unwrap().iter().map(|row| row.get(0)).collect()
}

/// A gateway that appends to the new table `stripe_events`, and a client of that database.
async fn with_inbox(url: &str) -> (Gateway, Client) {
    let config = format!("{SOURCE}{}{ALL_TO_OUT}", sink(url, "table: stripe_events, create: true"));
    let gateway = Gateway::start(&config).await;
    gateway.cli(&["check", "--connect", "--strict"]).await.text();
    (gateway, postgres(url).await)
}
