//! What a release wrote or accepted works in every later one. `tests/stores` keeps a store of each
//! format as SQL, and `tests/configs` the example configs of each release.

use crate::support::*;

async fn config(store: &str) -> (Simulator, String) {
    let stripe = Simulator::start().await.unwrap();
    for object in ["obj_3", "obj_dead", "obj_conditional"] {
        stripe.put(false, None, &format!("/v1/things/{object}"), r#"{"found":true}"#);
    }
    let sources =
        source_with_key(&stripe, "").replace("{main:", "{other: {secrets: whsec_other}, main:");
    let sinks = ["out", "late", "held", "shaped", "parked"]
        .map(|name| format!("{name}: {{type: file, path: {name}.jsonl}}"))
        .join(", ");
    (
        stripe,
        format!("store: {{retention: 90y, {store}}}\n{sources}sinks: {{{sinks}}}\n{ALL_TO_OUT}"),
    )
}

async fn with_sqlite(sql: &str) -> (Simulator, Project) {
    let (stripe, config) = config("path: old.db").await;
    let project = Project::new(&config);
    rusqlite::Connection::open(project.path("old.db")).unwrap().execute_batch(sql).unwrap();
    (stripe, project)
}

async fn with_postgres(sql: &str) -> (Simulator, Project) {
    let url = new_database().await;
    postgres(&url).await.batch_execute(sql).await.unwrap();
    let (stripe, config) = config(&format!("type: postgres, url: '{url}'")).await;
    (stripe, Project::new(&config))
}

/// The stages that a fixture lacks, as copies of its rows that its release's own statements changed.
const DISCARDED_IN_FORMAT_1: &str = "
    INSERT INTO deliveries (id, event, target, state, key_hash, queued_at, settled_at, replay, rule, key, routing_key)
    SELECT 900, event, target, 'discarded', key_hash, queued_at, settled_at, 1, rule, key, routing_key
    FROM deliveries WHERE state = 'delivered';";
const DECIDING_IN_FORMAT_2: &str = r#"
    INSERT INTO deliveries (id, nonce, event, target, stage, key_hash, queued_at, due_at, replay, rule,
        key, routing_key, plan, candidates, object_url, object_part)
    SELECT 900, 900, event, target, 'deciding', key_hash, queued_at, due_at, 1, rule,
        key, routing_key, plan, candidates, object_url, '{"status":"fetched","object":{"found":true,"n":2}}'
    FROM deliveries WHERE id = 37;"#;

fn sqlite_1() -> String {
    [include_str!("../stores/sqlite_1.sql"), DISCARDED_IN_FORMAT_1].concat()
}

fn postgres_1() -> String {
    [
        include_str!("../stores/postgres_1.sql"),
        "SET search_path = thinbridge;",
        DISCARDED_IN_FORMAT_1,
    ]
    .concat()
        + "SELECT setval('ids', 900);"
}

fn sqlite_2() -> String {
    with_new_audit(include_str!("../stores/sqlite_2.sql")) + DECIDING_IN_FORMAT_2
}

fn postgres_2() -> String {
    let fixture =
        [include_str!("../stores/postgres_2.sql"), "SET search_path = thinbridge;"].concat();
    with_new_audit(&fixture) + DECIDING_IN_FORMAT_2 + "SELECT setval('ids', 900);"
}

async fn is_not_migrated_by_a_check(project: &Project, format: u8) {
    for _ in ["checking", "has not migrated it"] {
        let said = project.run(&["check", "--connect"]).await.stdout;
        assert_has(&said, &[&format!("ok     store: in format {format}")]);
    }
}

async fn format_1_is_whole(project: Project) {
    let gateway = delivers_what_was_pending_and_remembers_the_rest(project).await;
    assert_eq!(
        ids(gateway.api("events?state=discarded").await["events"].as_array().unwrap()),
        ["evt_delivered"]
    );
}

async fn format_2_is_whole(project: Project) {
    let gateway = delivers_what_was_pending_and_remembers_the_rest(project).await;
    let mut parked = gateway.written("parked.jsonl");
    parked.sort_by_key(|message| message["id"].to_string());
    assert_eq!(ids(&parked), ["evt_parked_1", "evt_parked_2"]);
    // Its stored condition and `keep` count.
    let shaped = gateway.written("shaped.jsonl");
    assert_eq!(ids(&shaped), ["evt_conditional"; 2]);
    assert_eq!((fetched(&shaped[0]), shaped[0].get("email")), (&json!({"found": true}), None));

    let filtered = gateway.wait_for_state("evt_filtered", "filtered").await;
    assert_eq!(filtered["deliveries"][0]["related_object"]["status"], "fetched");
    let discarded = gateway.wait_for_state("evt_discarded", "discarded").await;
    assert_eq!(discarded["deliveries"][0]["timeline"][1]["by"], "oncall");
    let moved = gateway.wait_for_state("evt_moved", "delivered").await;
    assert_eq!(moved["deliveries"][0]["state"], "superseded");
    assert_eq!(gateway.wait_for_state("evt_erased", "delivered").await["erased"], true);
    let erased = body(customer("cus_1").with("id", "evt_erased"));
    assert_eq!(gateway.post(&erased).await.1["result"], "duplicate");

    let about = gateway.api("events?object=obj_3").await["events"].take();
    assert_eq!(ids(about.as_array().unwrap()), ["evt_behind", "evt_hydrating"]);
    let audit = gateway.api("audit").await["entries"].take();
    let actions = Vec::from_iter(audit.as_array().unwrap().iter().map(|entry| &entry["action"]));
    assert_eq!(actions, ["retry", "replay", "reload", "discard", "erase"]);
}

/// Audit entries expire, whatever the config says, so a fixture's are made new.
fn with_new_audit(sql: &str) -> String {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis();
    format!("{sql}UPDATE audit SET at = {now};")
}

async fn delivers_what_was_pending_and_remembers_the_rest(project: Project) -> Gateway {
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
        let story = gateway.api(&format!("events/evt_{state}")).await["events"][0].take();
        assert_eq!(story["deliveries"][0]["state"].as_str().unwrap_or("unrouted"), state);
        assert_eq!(gateway.post(&story["payload"].to_string()).await.1["result"], "duplicate");
    }
    gateway.cli(&["retry"]).await.text();
    gateway.wait_for_state("evt_dead", "delivered").await;
    gateway.wait_for_state(&gateway.accept(&body(customer("cus_new"))).await, "delivered").await;
    gateway
}

#[tokio::test]
async fn sqlite_format_1() {
    let (_stripe, project) = with_sqlite(&sqlite_1()).await;
    is_not_migrated_by_a_check(&project, 1).await;
    format_1_is_whole(project).await;
}

#[tokio::test]
async fn sqlite_format_2() {
    let (_stripe, project) = with_sqlite(&sqlite_2()).await;
    is_not_migrated_by_a_check(&project, 2).await;
    assert_has(&project.run(&["check", "--connect", "--verify-store"]).await.stdout, &["sound"]);
    format_2_is_whole(project).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn postgres_format_1() {
    let (_stripe, project) = with_postgres(&postgres_1()).await;
    is_not_migrated_by_a_check(&project, 1).await;
    format_1_is_whole(project).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn postgres_format_2() {
    let (_stripe, project) = with_postgres(&postgres_2()).await;
    is_not_migrated_by_a_check(&project, 2).await;
    format_2_is_whole(project).await;
}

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

/// The files are used as they are. Variables point them at the test servers.
#[tokio::test]
#[ignore = "needs Kafka, RabbitMQ and an AWS emulator: use tests/run"]
async fn the_first_releases_example_configs_deliver_to_each_of_their_sinks() {
    let [kafka, amqp, aws] =
        ["TEST_KAFKA_BROKERS", "TEST_AMQP_URL", "TEST_EVENTBRIDGE_ENDPOINT"].map(service);
    let examples = [
        ("minimal", &["out"][..]),
        ("kafka", &["stream"]),
        ("rabbitmq", &["jobs"]),
        ("eventbridge", &["bus"]),
        ("compose", &["stream", "jobs"]),
        ("full", &["stream", "jobs", "bus"]),
    ];
    for (example, sinks) in examples {
        let stripe = Simulator::start().await.unwrap();
        let mut project =
            Project::new(&repository_file(&format!("tests/configs/0.1.0/{example}.yaml")))
                .env("STRIPE_WEBHOOK_SECRET", SECRET)
                .env("STRIPE_API_KEY", "rk_live_dummy")
                .env("AMQP_URL", &amqp)
                .env("THINBRIDGE_SOURCES__MAIN__API_BASE", &stripe.url());
        project.run(&["check"]).await.text();

        let mut brokers = Vec::new();
        for sink in sinks {
            let (broker, settings) = match *sink {
                "stream" => (
                    Broker::kafka(&kafka, &unique("topic"), &[]),
                    Some(("TOPIC", "BROKERS", &kafka)),
                ),
                "jobs" => (Broker::rabbitmq(&amqp).await, Some(("EXCHANGE", "URL", &amqp))),
                "bus" => (Broker::eventbridge().await, Some(("BUS", "ENDPOINT", &aws))),
                _ => (Broker::stdout(), None),
            };
            if let Some((target, server, address)) = settings {
                let variable = |key| format!("THINBRIDGE_SINKS__{}__{key}", sink.to_uppercase());
                project =
                    project.env(&variable(target), &broker.name).env(&variable(server), address);
            }
            brokers.push(broker);
        }

        let mut gateway = Gateway::start_in(project).await;
        gateway.token = Some("trial".into());
        for (name, object) in [("v1.invoice.paid", "in_1"), ("v2.core.account.updated", "acct_1")] {
            gateway.accept(&stripe.emit(Happening::new(name, object).with("livemode", true))).await;
        }
        for (sink, broker) in sinks.iter().zip(&mut brokers) {
            let expected = if ["minimal", "compose"].contains(&example) { 2 } else { 1 };
            assert_eq!(broker.settled(&gateway).await.len(), expected, "{example}: {sink}");
        }
    }
}
