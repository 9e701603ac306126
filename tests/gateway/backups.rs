//! Backing up each kind of store and restoring it, as the manual says to.

use std::time::Duration;

use crate::support::*;

/// The sink `late` fails for as long as its file's name is a folder's.
fn project(stripe: &Simulator, store: &str) -> Project {
    let sinks = "sinks: {out: {type: file, path: out.jsonl}, late: {type: file, path: late.jsonl}}";
    let rules = "rules: [{types: v1.customer.*, to: out}, {types: v1.invoice.*, to: late}]";
    Project::new(&format!("{store}{}{sinks}\n{rules}", source_with_key(stripe, "")))
}

/// Returns the gateway, an event that it has delivered, and one that is pending.
async fn before_the_backup(stripe: &Simulator, store: &str) -> (Gateway, [String; 2]) {
    let project = project(stripe, store);
    std::fs::create_dir(project.path("late.jsonl")).unwrap();
    let gateway = Gateway::start_in(project).await;
    let events = [customer("cus_1"), invoice("in_1", json!({}))].map(|event| stripe.emit(event));
    gateway.deliver(&events[0]).await;
    gateway.accept(&events[1]).await;
    (gateway, events)
}

async fn is_whole_once_restored(stripe: &Simulator, restored: Project, events: [String; 2]) {
    let after_the_backup = stripe.emit(customer("cus_2").ago(Duration::from_secs(2)));
    let gateway = Gateway::start_in(restored).await;
    for event in &events {
        assert_eq!(gateway.post(event).await.1["result"], "duplicate");
    }
    gateway.cli(&["backfill", "--since", "1h"]).await.text();
    gateway.settle().await;
    assert_eq!(ids(&gateway.written("late.jsonl")), [id_of(&events[1])]);
    assert_eq!(ids(&gateway.written("out.jsonl")), [id_of(&after_the_backup)]);
}

#[tokio::test]
async fn sqlite_is_restored_from_its_files_after_a_stop_or_a_crash() {
    for signal in ["TERM", "KILL"] {
        let stripe = Simulator::start().await.unwrap();
        let (mut gateway, events) = before_the_backup(&stripe, "").await;
        gateway.signal(signal).await;
        gateway.exit_code().await;

        let restored = project(&stripe, "");
        std::fs::create_dir(restored.path("data")).unwrap();
        for file in ["data/thinbridge.db", "data/thinbridge.db-wal"] {
            if gateway.project.path(file).exists() {
                std::fs::copy(gateway.project.path(file), restored.path(file)).unwrap();
            }
        }
        is_whole_once_restored(&stripe, restored, events).await;
    }
}

#[tokio::test]
async fn sqlite_is_restored_from_a_copy_that_was_made_while_the_gateway_ran() {
    let stripe = Simulator::start().await.unwrap();
    let (gateway, events) = before_the_backup(&stripe, "").await;
    let restored = project(&stripe, "store: {path: copy.db}\n");
    gateway.store().execute("VACUUM INTO ?", [restored.path("copy.db").to_str()]).unwrap();
    is_whole_once_restored(&stripe, restored, events).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn postgres_is_restored_from_a_dump_of_a_running_gateways_schema() {
    let (stripe, old, new) =
        (Simulator::start().await.unwrap(), new_database().await, new_database().await);
    let (gateway, events) = before_the_backup(&stripe, &postgres_store(&old)).await;
    let steps = [
        ("pg_dump", vec!["--schema", "thinbridge", "--format", "custom", "--file", "dump", &old]),
        ("pg_restore", vec!["--single-transaction", "--no-owner", "--dbname", &new, "dump"]),
    ];
    for (program, args) in steps {
        let mut command = gateway.project.program(program);
        command.args(args);
        finish(command, "").await.text();
    }
    is_whole_once_restored(&stripe, project(&stripe, &postgres_store(&new)), events).await;
}
