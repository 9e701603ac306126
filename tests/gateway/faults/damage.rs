//! A SQLite store whose files have been damaged while it held a backlog.

use std::collections::BTreeSet;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use super::*;

const DATABASE: &str = "data/thinbridge.db";
const LOG: &str = "data/thinbridge.db-wal";
const VERIFY: [&str; 3] = ["check", "--connect", "--verify-store"];
const PAGE: usize = 4096;

struct Backlog {
    stripe: Simulator,
    /// It is not running, and its sink works.
    gateway: Gateway,
    accepted: BTreeSet<String>,
}

impl Backlog {
    /// After `TERM` all of it is in the database, and after `KILL` in the log.
    async fn ended_by(signal: &str, padding: usize) -> Self {
        Self::under(ALL_TO_OUT, signal, padding).await
    }

    async fn under(rules: &str, signal: &str, padding: usize) -> Self {
        let stripe = Simulator::start().await.unwrap();
        stripe.intercept(|_| Some(Reply::error(401, "No.")));
        let project = Project::new(&format!("{}{OUT}{rules}", source_with_key(&stripe, "")));
        std::fs::create_dir(project.path("out.jsonl")).unwrap();
        let (mut gateway, mut accepted) = (Gateway::start_in(project).await, BTreeSet::new());
        gateway.wait_for_trouble("cannot write").await;
        for n in 0..300 {
            let event = customer(&format!("cus_{}", n % 40)).with("padding", "x".repeat(padding));
            // Stripe's retries bring old events among new ones.
            let age = Duration::from_secs(if n == 150 { 2 * 86_400 } else { 0 });
            accepted.insert(gateway.accept(&stripe.emit(event.ago(age))).await);
        }
        gateway.signal(signal).await;
        gateway.exit_code().await;
        gateway.unblock("out.jsonl");
        stripe.intercept(|_| None);
        Self { stripe, gateway, accepted }
    }

    fn open(&self, file: &str) -> std::fs::File {
        std::fs::File::options().write(true).open(self.gateway.project.path(file)).unwrap()
    }

    fn zero_a_page(&self, name: &str, kind: &str) {
        self.zero_the_end_of_a_page(name, kind, PAGE);
    }

    /// The page is the middle one among a table's or an index's pages of one kind. Its rows are at its
    /// end, and SQLite reports no error for those that are zeroed.
    fn zero_the_end_of_a_page(&self, name: &str, kind: &str, bytes: usize) {
        let sql = "SELECT pageno FROM dbstat WHERE name = ?1 AND pagetype = ?2 ORDER BY path LIMIT 1
                   OFFSET (SELECT (count(*) - 1) / 2 FROM dbstat WHERE name = ?1 AND pagetype = ?2)";
        let page: u32 =
            self.gateway.store().query_row(sql, [name, kind], |row| row.get(0)).unwrap();
        let start = page as usize * PAGE - bytes;
        self.open(DATABASE).write_all_at(&vec![0; bytes], start as u64).unwrap();
    }

    fn delivered(&self) -> BTreeSet<String> {
        ids(&self.gateway.written("out.jsonl")).into_iter().map(Into::into).collect()
    }

    async fn unreadable(&self) -> BTreeSet<String> {
        let report = self.gateway.cli(&[&VERIFY[..], &["--json"]].concat()).await.failure(1);
        serde_json::from_value(parse(&report)["unreadable_events"].take()).unwrap_or_default()
    }

    /// Types the runbook's commands, after which every event must have arrived.
    async fn follow_the_runbook(mut self) {
        let steps = section("docs/runbook.md", "The store is damaged");
        let [(_, verify), (_, move_aside), (_, backfill), ..] = &code_blocks(&steps)[..] else {
            panic!("not three commands")
        };
        let words = |command: &'_ str| -> Vec<String> {
            command.split_whitespace().skip(1).map(Into::into).collect()
        };
        let run = async |gateway: &Gateway, command: &str| {
            gateway.cli(&Vec::from_iter(words(command).iter().map(String::as_str))).await
        };
        self.gateway.kill().await;
        let said = run(&self.gateway, verify).await.failure(1);
        let time = said.split_once("--since ").and_then(|(_, rest)| rest.split('`').next());
        self.gateway.project.shell(move_aside).await;
        self.gateway.restart().await;
        run(&self.gateway, &backfill.replace("TIME", time.expect(&said))).await.text();
        self.gateway.settle().await;
        assert_eq!(self.delivered(), self.accepted);
        assert_eq!(self.gateway.api("status").await["healthy"], true);
        assert_has(&self.gateway.cli(&VERIFY).await.text(), &["sound"]);
    }
}

#[tokio::test]
async fn with_unreadable_events_the_rest_go_on_and_the_trouble_lasts() {
    for (table, kind, bytes, padding) in [
        ("bodies", "leaf", PAGE, 0),
        ("bodies", "leaf", PAGE / 2, 0),
        ("bodies", "overflow", PAGE, 20_000),
        ("bodies", "overflow", PAGE / 2, 20_000),
        ("events", "leaf", PAGE, 0),
        ("events", "leaf", PAGE / 2, 0),
    ] {
        let mut backlog = Backlog::ended_by("TERM", padding).await;
        backlog.zero_the_end_of_a_page(table, kind, bytes);
        backlog.gateway.restart().await;
        let pending = async || backlog.gateway.api("status").await["sinks"][0]["pending"] == 0;
        wait_until("the rest to go", pending).await;
        let new = backlog.gateway.accept(&backlog.stripe.emit(customer("cus_1"))).await;
        backlog.gateway.wait_for_state(&new, "delivered").await;
        backlog.accepted.insert(new);

        let unreadable = backlog.unreadable().await;
        assert!((1..60).contains(&unreadable.len()), "{table}: {unreadable:?}");
        assert_eq!(&backlog.accepted - &backlog.delivered(), unreadable, "{table}");
        if table == "bodies" {
            let story = backlog.gateway.cli(&["events", "show", unreadable.first().unwrap()]).await;
            assert_has(&story.text(), &["dead"]);
            backlog.gateway.cli(&["discard", "--all"]).await.text();
        }
        // Nothing reads the damaged page any more.
        backlog.gateway.restart().await;
        assert_has(&backlog.gateway.cli(&["status"]).await.text(), &["store (damaged)"]);
        assert_eq!(backlog.gateway.metric("store_damaged").await, 1.0);
        if table == "events" {
            backlog.follow_the_runbook().await;
        }
    }
}

#[tokio::test]
async fn the_runbook_brings_back_the_events_of_a_zeroed_page_of_bodies() {
    let mut backlog = Backlog::ended_by("TERM", 0).await;
    backlog.zero_a_page("bodies", "leaf");
    backlog.gateway.restart().await;
    assert_eq!(backlog.gateway.wait_for_trouble("store (damaged)").await["blocked"], true);
    backlog.follow_the_runbook().await;
}

#[tokio::test]
async fn with_a_damaged_queue_new_events_are_refused_and_the_runbook_loses_none() {
    for name in ["queue", "queue_by_turn", "queue_by_line"] {
        let mut backlog = Backlog::ended_by("TERM", 0).await;
        backlog.zero_a_page(name, "leaf");
        backlog.gateway.restart().await;
        backlog.gateway.wait_for_trouble("new events get a 503").await;
        assert_eq!(backlog.gateway.post(&body(customer("cus_1"))).await.0, 503);
        assert_eq!(backlog.unreadable().await.is_empty(), name != "queue");
        backlog.follow_the_runbook().await;
    }
}

#[tokio::test]
async fn new_events_are_refused_too_when_damage_stops_hydration_or_intake() {
    for (rules, name) in [(HYDRATE_ALL, "queue"), (HYDRATE_ALL, "needs"), (ALL_TO_OUT, "seen")] {
        let mut backlog = Backlog::under(rules, "TERM", 0).await;
        backlog.zero_a_page(name, "leaf");
        backlog.gateway.restart().await;
        if name == "seen" {
            assert_eq!(backlog.gateway.post(&body(customer("cus_1"))).await.0, 503);
        }
        backlog.gateway.wait_for_trouble("new events get a 503").await;
        assert_eq!(backlog.gateway.post(&body(customer("cus_1"))).await.0, 503);
    }
}

#[tokio::test]
async fn a_log_without_its_database_stops_the_start_and_is_kept() {
    let backlog = Backlog::ended_by("KILL", 0).await;
    let project = &backlog.gateway.project;
    let log = std::fs::read(project.path(LOG)).unwrap();
    backlog.open(DATABASE).set_len(0).unwrap();
    for _ in ["empty", "missing"] {
        for command in [&["run"][..], &VERIFY[..2], &VERIFY] {
            let said = project.run(command).await.failure(1);
            assert_has(&said, &["missing or empty", "thinbridge.db-wal"]);
            assert!(std::fs::read(project.path(LOG)).is_ok_and(|now| now == log), "{command:?}");
        }
        let _ = std::fs::remove_file(project.path(DATABASE));
    }
}

#[tokio::test]
async fn a_database_that_is_cut_short_stops_the_start_and_says_why() {
    let backlog = Backlog::ended_by("TERM", 0).await;
    backlog.open(DATABASE).set_len(20 * PAGE as u64).unwrap();
    for command in [&["run"][..], &VERIFY] {
        assert_has(&backlog.gateway.project.run(command).await.failure(1), &["store is damaged"]);
    }
}

#[tokio::test]
async fn a_log_that_has_lost_accepted_events_is_reported_and_a_backfill_restores_them() {
    for how in ["cut", "altered", "deleted"] {
        let mut backlog = Backlog::ended_by("KILL", 0).await;
        let log = backlog.open(LOG);
        let middle = log.metadata().unwrap().len() / 2;
        match how {
            "cut" => log.set_len(middle),
            "altered" => log.write_all_at(b"damage", middle),
            _ => std::fs::remove_file(backlog.gateway.project.path(LOG)),
        }
        .unwrap();
        assert_has(
            &backlog.gateway.cli(&VERIFY[..2]).await.text(),
            &["warning", "the store lacks"],
        );
        backlog.gateway.restart().await;
        assert_has(&backlog.gateway.log(), &["store (lost events)", "backfill"]);
        assert_eq!(backlog.gateway.metric("store_damaged").await, 1.0);

        // Neither a new event, nor a restart, nor too short a backfill makes up for them.
        backlog
            .accepted
            .insert(backlog.gateway.accept(&backlog.stripe.emit(customer("cus_1"))).await);
        backlog.gateway.restart().await;
        backlog.gateway.cli(&["backfill", "--since", "3d", "--until", "1d"]).await.text();
        assert_eq!(backlog.gateway.metric("store_damaged").await, 1.0);

        backlog.gateway.cli(&["backfill", "--since", "3d"]).await.text();
        backlog.gateway.settle().await;
        assert_eq!(backlog.delivered(), backlog.accepted);
        for _ in ["at once", "after a restart"] {
            assert_eq!(backlog.gateway.api("status").await["healthy"], true);
            backlog.gateway.restart().await;
        }
    }
}

#[tokio::test]
async fn neither_a_crash_nor_retention_passes_for_a_loss() {
    let rules = "rules: [{types: v1.invoice.*, to: out}]";
    let mut gateway =
        Gateway::start(&format!("store: {{retention: 1s}}\n{SOURCE}{OUT}{rules}")).await;
    gateway.accept(&body(customer("cus_1"))).await;
    gateway.restart().await;
    assert_eq!(gateway.api("status").await["healthy"], true);
    wait_until("the sweep", async || gateway.api("events").await["events"] == json!([])).await;
    gateway.restart().await;
    assert_eq!(gateway.api("status").await["healthy"], true);
}
