//! `demo`, and the commands that need nothing at all.

use tokio::io::{AsyncBufReadExt, BufReader};

use crate::support::*;

#[tokio::test]
async fn the_demo_needs_nothing_and_leaves_nothing() {
    let project = Project::new("not a config")
        .env("THINBRIDGE_CONFIG", "thinbridge.yaml")
        .env("THINBRIDGE_SINKS__STREAM__TOPIC", "of_another_config");
    let output = project.run(&["demo"]).await;
    assert_eq!(output.stderr, "");
    let said = output.text();
    assert_has(
        &said,
        &[
            "verified",
            "routed",
            "hydrated",
            "delivered",
            "unrouted",
            "duplicate",
            "refused",
            "\"hydration\"",
            "What next",
        ],
    );
    assert!(!said.contains("buyer@example.com"));
    assert_eq!(std::fs::read_dir(project.path("")).unwrap().count(), 1);
}

#[tokio::test]
async fn with_a_config_it_uses_its_rules_and_sinks_but_not_its_secrets_or_store() {
    let source = "sources: {shop: {secrets: '${ABSENT}', api_key: '${ABSENT}', api_version: v}}\n";
    let rules =
        "rules: [{types: v1.payout.*, when: {livemode: true}, hydrate: related_object, to: out}]";
    let project = Project::new(&format!("{source}{OUT}{rules}"));
    project.run(&["demo", "--config", "thinbridge.yaml"]).await.text();
    assert_eq!(
        parse(&project.read("out.jsonl"))["hydration"]["related_object"]["object"]["object"],
        "payout"
    );
    assert!(!project.path("data").exists());

    project.write("thinbridge.yaml", format!("{source}{}{rules}", OUT.replace("out.jsonl", ".")));
    assert_has(
        &project.run(&["demo", "--config", "thinbridge.yaml"]).await.failure(1),
        &["cannot write", "check --connect"],
    );
}

/// Its store is thrown away, so an event that it took from a queue would be lost.
#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn it_leaves_a_sources_queue_alone() {
    let queue = SourceQueue::new(100).await;
    queue.put(&bodies("v1.customer.updated", 3)).await;
    let project = Project::new(&format!("{}{OUT}{ALL_TO_OUT}", queue.source()));
    project.run(&["demo", "--config", "thinbridge.yaml"]).await.text();
    assert_eq!(queue.counts().await, [3, 0]);
}

#[tokio::test]
async fn kept_running_it_has_a_dead_letter_that_a_retry_fixes() {
    let project = Project::new("");
    std::fs::remove_file(project.path("thinbridge.yaml")).unwrap();
    let mut demo = project
        .command(&["demo", "--keep-running"])
        .env("TMPDIR", project.path(""))
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(demo.stdout.take().unwrap()).lines();
    let admin = wait_for("the address", async || {
        lines
            .next_line()
            .await
            .unwrap()
            .unwrap()
            .split_once("--admin ")
            .map(|(_, url)| url.to_owned())
    })
    .await;
    let status = async || project.run(&["status", "--json", "--admin", &admin]).await.json();
    wait_until("the dead letter", async || status().await["healthy"] == false).await;
    assert_has(&project.run(&["retry", "--admin", &admin]).await.text(), &["Retried 1 delivery"]);
    wait_until("health", async || status().await["healthy"] == true).await;
}

#[tokio::test]
async fn help_completions_and_man_pages_cover_the_commands() {
    let project = Project::new("");
    for args in [&["--help"][..], &["completions", "bash"], &["completions", "zsh"]] {
        assert_has(&project.run(args).await.text(), &["backfill", "destination", "explain"]);
    }
    project.run(&["events"]).await.failure(2);
    assert!(!project.run(&["retry", "--help"]).await.text().contains("unrouted"));

    project.run(&["man", "."]).await.text();
    assert_has(&project.read("thinbridge.1"), &[".TH thinbridge 1", "backfill"]);
    assert_has(&project.read("thinbridge-destination-apply.1"), &["signing secret"]);
}
