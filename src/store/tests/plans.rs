//! The statements on an event's path go straight to their rows, however long the backlog.

use super::*;
use crate::store::engine::Dialect;

const FILES: [&str; 6] = [
    include_str!("../deliveries/deliveries.sql"),
    include_str!("../deliveries/transitions.sql"),
    include_str!("../fetches/fetches.sql"),
    include_str!("../inbox/inbox.sql"),
    include_str!("../queues/lobbies.sql"),
    include_str!("../queues/queues.sql"),
];

/// How SQLite may reach the tables that grow: by a key that names few rows, or in an index's order.
const WAYS: [&str; 19] = [
    "pauses USING PRIMARY KEY (sink=?",
    "USING PRIMARY KEY (source=? AND livemode=? AND subqueue=?)",
    "USING INTEGER PRIMARY KEY (rowid=?)",
    "USING PRIMARY KEY (event=?",
    "USING PRIMARY KEY ((event,number)>(?,?))",
    "queue_by_turn (target=? AND state=?",
    "queue_by_line (target=? AND key_hash=? AND place>?)",
    "queue_background (target=? AND key_hash=? AND place<?)",
    "queue_deciding",
    "queue_by_lobby (state=? AND lobby",
    "parts_by_object (object=?)",
    "jobs_running",
    "USING PRIMARY KEY (object=? AND target=? AND key_hash=?)",
    "needs_by_turn",
    "needs_by_url (<expr>=? AND context=?)",
    "part_uses_by_part (part=?)",
    "sqlite_autoindex_targets_1 (sink=?",
    "sqlite_autoindex_cursors_1 (name=?)",
    // The survey asks each target.
    "SCAN t",
];

#[tokio::test]
async fn in_sqlite_no_statement_scans_or_sorts_a_table() {
    let place = Place::sqlite();
    let store = place.open().await;
    let mut checked = 0;
    for file in FILES {
        let headings = file.lines().filter_map(|line| line.strip_prefix("-- name: "));
        for name in headings.filter(|name| !name.ends_with("(postgres)")) {
            let statement = Statement::named(name.trim_end_matches(" (sqlite)"), file);
            for command in statement.commands(Dialect::Sqlite).unwrap() {
                let explain = Statement::assembled(&format!("EXPLAIN QUERY PLAN {};", command.sql));
                let plan = (store.history.engine()).quick(move |db| {
                    db.all(&explain, Vec::new(), |row| row.get::<String>("detail"))
                });
                for step in plan.await.unwrap() {
                    let table = step.strip_prefix("SCAN ").or(step.strip_prefix("SEARCH "));
                    let made_up = [
                        "CONSTANT", "given", "sources", "shards", "modes", "kinds", "floor",
                        "found",
                    ];
                    let is_stored =
                        table.is_some_and(|own| !made_up.iter().any(|m| own.starts_with(m)));
                    assert!(
                        !is_stored || WAYS.iter().any(|way| step.contains(way)),
                        "{name}: {step}"
                    );
                    // Those that wait for one URL are sorted.
                    assert!(
                        !step.contains("TEMP B-TREE") || name.starts_with("WAITING_FOR"),
                        "{name}: {step}"
                    );
                    checked += usize::from(is_stored);
                }
            }
        }
    }
    assert!(checked > 50, "{checked}");
}

#[cfg(feature = "postgres")]
mod postgres {
    use super::*;

    const ROWS: i64 = 20_000;

    /// Takes a few events along every path, and counts the rows and index entries that were read.
    async fn cost_of_a_round(place: &Place) -> i64 {
        let read = async || {
            let store = place.open().await;
            // A session reports what it has read when it ends.
            let others = "SELECT count(*) AS n FROM pg_stat_activity
                WHERE datname = current_database() AND pid <> pg_backend_pid() AND usename IS NOT NULL";
            while number(&store, others).await > 0 {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
            let sum = "SELECT ((SELECT sum(idx_tup_read) FROM pg_stat_user_indexes)
                + (SELECT sum(seq_tup_read) FROM pg_stat_user_tables))::bigint AS n";
            number(&store, sum).await
        };
        let before = read().await;
        let store = place.open().await;
        let routes = |n: usize| vec![route("a", &(n % 5).to_string()), hydrating("b", "x")];
        let arrivals = (0..20).map(|n| arrival(&format!("evt_{n}"), routes(n)));
        store.inbox.accept(arrivals.collect(), Time::now()).await.unwrap().durable().await.unwrap();
        assert_eq!(work(&store, false).await.fetching.len(), 1);
        let things = subqueues(&store, FetchQueue::Live, None).await.remove(0);
        assert_eq!(front(&store, &things, &[]).await.len(), 9);
        assert_eq!(fulfil_all(&store, &object_fetch("x")).await, 20);
        for (sink, kinds) in [("a", 1), ("a", 4), ("b", 4)] {
            let taken = take(&store, sink, 8, false).await;
            assert!(!taken.is_empty());
            let fates = [DELIVERED, deferred(), parked(), dead()].into_iter().take(kinds).cycle();
            settle(&store, sink, taken.iter().map(|delivery| delivery.id).zip(fates).collect())
                .await;
        }
        work(&store, true).await;
        drop(store);
        read().await - before
    }

    /// Ready deliveries for the target `a`, half of them on a key that the round uses too.
    async fn with_backlog() -> Place {
        let place = Place::postgres().await;
        accept(&place.open().await, arrival("first", vec![route("a", "0")])).await;
        for table in ["queue", "needs"] {
            place.run(&format!("ALTER TABLE {table} SET (autovacuum_enabled = off)")).await;
        }
        place
            .run(&format!(
            "INSERT INTO queue (event, number, nonce, target, key_hash, state, place, turn, size,
                 queued_at, replay, rule, key, key_from_body, routing_key)
             SELECT n, 0, n, target, CASE WHEN n % 2 = 0 THEN key_hash ELSE n END, 'ready', n, n, 1,
                 0, 0, '', '', 0, ''
             FROM queue, generate_series(100, {ROWS}) n;
             SELECT setval('ids', {ROWS})"
        ))
            .await;
        place
    }

    #[tokio::test(flavor = "multi_thread")]
    #[ignore = "needs PostgreSQL: use tests/run"]
    async fn a_backlog_is_not_read_though_the_statistics_say_that_the_queue_is_empty() {
        let place = with_backlog().await;
        place
            .run("CREATE TABLE saved AS SELECT * FROM queue WHERE event % 2 = 1; DELETE FROM queue")
            .await;
        place.run("ANALYZE queue; ANALYZE settled; ANALYZE needs; ANALYZE targets").await;
        // These wait for a retry, so that the round's own deliveries go first.
        place.run("UPDATE saved SET state = 'waiting', turn = 1e15; INSERT INTO queue SELECT * FROM saved").await;
        place.run("REINDEX TABLE queue; UPDATE pg_class SET reltuples = 0 WHERE relname LIKE 'queue%'").await;
        let cost = cost_of_a_round(&place).await;
        assert!(cost < ROWS / 4, "{cost}");
    }

    #[tokio::test(flavor = "multi_thread")]
    #[ignore = "needs PostgreSQL: use tests/run"]
    async fn rows_that_vacuum_has_not_removed_are_not_read() {
        let place = with_backlog().await;
        place
            .run(&format!(
                "INSERT INTO needs (event, nonce, part, place, source, livemode, queue, context, url)
                 SELECT event, nonce, 1, place, 'main', 0, 0, '', '/v1/things/gone' FROM queue;
                 DELETE FROM needs; DELETE FROM queue;
                 UPDATE targets SET floor = {ROWS}, ready_floor = {ROWS};
                 INSERT INTO cursors VALUES ('floor', {ROWS})"
            ))
            .await;
        let cost = cost_of_a_round(&place).await;
        assert!(cost < ROWS / 4, "{cost}");
    }
}
