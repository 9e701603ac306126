//! A migration that is killed, and one that an earlier release's replicas are running through.

use super::*;

/// Each start is killed at a later write, until one has got past the migration's commit.
#[tokio::test]
#[ignore = "needs strace: use tests/run"]
async fn kills_during_the_migration_of_sqlite_lose_nothing() {
    let (_stripe, project) = with_sqlite(&sqlite_2()).await;
    let format = || -> i64 {
        let store = rusqlite::Connection::open(project.path("old.db")).unwrap();
        store.pragma_query_value(None, "user_version", |row| row.get(0)).unwrap()
    };
    let mut write = 1;
    while format() == 2 {
        let kill = format!("inject=pwrite64:signal=KILL:when={write}");
        let mut strace = project.program("strace");
        strace.args([
            "-o",
            "/dev/null",
            "-e",
            "trace=pwrite64",
            "-e",
            &kill,
            project.binary(),
            "run",
        ]);
        strace
            .env("THINBRIDGE_SERVER__LISTEN", "127.0.0.1:0")
            .env("THINBRIDGE_ADMIN__LISTEN", "127.0.0.1:0");
        let ended = tokio::time::timeout(PATIENCE, strace.output()).await.unwrap().unwrap();
        assert_eq!(ended.status.code(), None, "it was not killed");
        write += 7;
    }
    assert!(write > 50, "few kills fell within the migration");
    format_2_is_whole(project).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_kill_during_the_migration_of_postgres_loses_nothing() {
    let url = new_database().await;
    let database = postgres(&url).await;
    // The migration waits when it has copied the old table and dropped it.
    let stall = "
        CREATE FUNCTION public.stall() RETURNS event_trigger LANGUAGE plpgsql
            AS 'BEGIN PERFORM pg_advisory_xact_lock(7); END';
        CREATE EVENT TRIGGER stall ON ddl_command_end WHEN TAG IN ('DROP TABLE') EXECUTE FUNCTION public.stall();
        SELECT pg_advisory_lock(7)";
    database.batch_execute(&(postgres_2() + stall)).await.unwrap();
    let (_stripe, config) = config(&format!("type: postgres, url: '{url}'")).await;
    let project = Project::new(&config);
    let mut first = project.command(&["run"]).spawn().unwrap();
    let waiting = "SELECT FROM pg_locks l JOIN pg_database d ON d.oid = l.database
                   WHERE objid = 7 AND NOT granted AND datname = current_database()";
    wait_until("the stall", async || !database.query(waiting, &[]).await.unwrap().is_empty()).await;
    first.kill().await.unwrap();
    database.batch_execute("SELECT pg_advisory_unlock(7)").await.unwrap();
    format_2_is_whole(project).await;
}

/// A format 2 replica checks the format only when it starts. These are the statements with which it
/// answers `/readyz`, stores a delivery, claims work, and finds what retention may remove.
#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_format_2_replica_goes_unready_and_can_do_no_work_in_a_migrated_store() {
    let url = new_database().await;
    let database = postgres(&url).await;
    database.batch_execute(&postgres_2()).await.unwrap();
    let statements = [
        "INSERT INTO cursors VALUES ('write check', 1) ON CONFLICT (name) DO UPDATE SET at = 1",
        "INSERT INTO deliveries (target, id) SELECT 1, 1 WHERE false",
        "SELECT replica FROM claims WHERE name = 'deliver out'",
        "SELECT count(*) FROM deliveries WHERE event = 1 AND settled_at IS NULL",
    ];
    for statement in statements {
        database.batch_execute(statement).await.unwrap();
    }
    Gateway::start(&plain_config(&postgres_store(&url))).await;
    for statement in statements {
        assert!(database.batch_execute(statement).await.is_err(), "{statement}");
    }
}

/// A format 1 replica checks the format only when it starts. These are the statements with which it
/// takes an event, claims a target, reads deliveries and settles them.
#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_format_1_replica_can_neither_take_nor_publish_events_in_a_migrated_store() {
    let url = new_database().await;
    let database = postgres(&url).await;
    database.batch_execute(include_str!("../../stores/postgres_1.sql")).await.unwrap();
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
