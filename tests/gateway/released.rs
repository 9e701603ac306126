//! A store that a release wrote opens, whole, in every later one. `tests/stores` keeps them as SQL.

use crate::support::*;

async fn config(store: &str) -> (Simulator, String) {
    let stripe = Simulator::start().await.unwrap();
    for object in ["obj_3", "obj_dead"] {
        stripe.put(false, None, &format!("/v1/things/{object}"), r#"{"found":true}"#);
    }
    let sources =
        source_with_key(&stripe, "").replace("{main:", "{other: {secrets: whsec_other}, main:");
    let sinks = ["out", "late", "held"]
        .map(|name| format!("{name}: {{type: file, path: {name}.jsonl}}"))
        .join(", ");
    (
        stripe,
        format!("store: {{retention: 90y, {store}}}\n{sources}sinks: {{{sinks}}}\n{ALL_TO_OUT}"),
    )
}

async fn delivers_what_was_pending_and_remembers_the_rest(project: Project) {
    for _ in ["checking", "has not migrated it"] {
        assert_has(
            &project.run(&["check", "--connect"]).await.stdout,
            &["ok     store: in format 1"],
        );
    }
    let gateway = Gateway::start_in(project).await;
    gateway.settle().await;
    let out = gateway.written("out.jsonl");
    assert_eq!(ids(&out), ["evt_hydrating", "evt_behind"]);
    // The stored plan and the part that was fetched already count, and not today's rules.
    assert_eq!((&out[0]["data"], out[0].get("email")), (&json!({"stored": true}), None));
    assert_eq!(out[0]["hydration"]["related_object"]["object"], json!({"found": true}));
    assert_eq!(ids(&gateway.written("late.jsonl")), ["evt_ready"]);
    assert_eq!(ids(&gateway.written("held.jsonl")), ["evt_waiting"]);

    for state in ["delivered", "dead", "unrouted"] {
        let story = gateway.wait_for_state(&format!("evt_{state}"), state).await;
        assert_eq!(gateway.post(&story["payload"].to_string()).await.1["result"], "duplicate");
    }
    gateway.cli(&["retry"]).await.text();
    gateway.wait_for_state("evt_dead", "delivered").await;
    gateway.wait_for_state(&gateway.accept(&body(customer("cus_new"))).await, "delivered").await;
}

#[tokio::test]
async fn sqlite_format_1() {
    let (_stripe, config) = config("path: old.db").await;
    let project = Project::new(&config);
    let store = rusqlite::Connection::open(project.path("old.db")).unwrap();
    store.execute_batch(include_str!("../stores/sqlite_1.sql")).unwrap();
    drop(store);
    delivers_what_was_pending_and_remembers_the_rest(project).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn postgres_format_1() {
    let url = new_database().await;
    postgres(&url).await.batch_execute(include_str!("../stores/postgres_1.sql")).await.unwrap();
    let (_stripe, config) = config(&format!("type: postgres, url: '{url}'")).await;
    delivers_what_was_pending_and_remembers_the_rest(Project::new(&config)).await;
}

/// A format 1 replica checks the format only when it starts. These are the statements with which it
/// takes an event, claims a target, reads deliveries and settles them.
#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_format_1_replica_can_neither_take_nor_publish_events_in_a_migrated_store() {
    let url = new_database().await;
    let database = postgres(&url).await;
    database.batch_execute(include_str!("../stores/postgres_1.sql")).await.unwrap();
    let statements = [
        "SELECT seq FROM thinbridge.seen WHERE id_hash IN (1)",
        "SELECT replica FROM thinbridge.claims WHERE work = 'deliver out'",
        "SELECT min(due_at) FROM thinbridge.deliveries WHERE target = 1 AND state = 'waiting'",
        "UPDATE thinbridge.deliveries SET state = 'delivered' WHERE id IN (NULL)",
    ];
    for statement in statements {
        database.batch_execute(statement).await.unwrap();
    }
    // As a backup does. The migration must keep giving way, or it would hold up the old replicas.
    let backup = postgres(&url).await;
    backup.batch_execute("BEGIN; LOCK thinbridge.deliveries IN ACCESS SHARE MODE").await.unwrap();
    let meanwhile = async {
        let waiting = "SELECT FROM pg_locks l JOIN pg_database d ON d.oid = l.database
                       WHERE NOT granted AND datname = current_database()";
        wait_until("the migration", async || {
            !database.query(waiting, &[]).await.unwrap().is_empty()
        })
        .await;
        database.batch_execute(statements[0]).await.unwrap();
        backup.batch_execute("COMMIT").await.unwrap();
    };
    tokio::join!(Gateway::start_in(Project::new(&plain_config(&postgres_store(&url)))), meanwhile);
    for statement in statements {
        assert!(database.batch_execute(statement).await.is_err(), "{statement}");
    }
}
