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

async fn format_1_is_whole(project: Project) {
    for _ in ["checking", "has not migrated it"] {
        assert_has(
            &project.run(&["check", "--connect"]).await.stdout,
            &["ok     store: in format 1"],
        );
    }
    delivers_what_was_pending_and_remembers_the_rest(project).await;
}

async fn format_2_is_whole(project: Project) {
    let gateway = delivers_what_was_pending_and_remembers_the_rest(project).await;
    let mut parked = gateway.written("parked.jsonl");
    parked.sort_by_key(|message| message["id"].to_string());
    assert_eq!(ids(&parked), ["evt_parked_1", "evt_parked_2"]);
    // Its stored condition and `keep` count.
    let shaped = gateway.written("shaped.jsonl");
    assert_eq!(ids(&shaped), ["evt_conditional"]);
    assert_eq!((fetched(&shaped[0]), shaped[0].get("email")), (&json!({"found": true}), None));

    gateway.wait_for_state("evt_filtered", "filtered").await;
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
fn with_new_audit(sql: &str, table: &str) -> String {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis();
    format!("{sql}UPDATE {table} SET at = {now};")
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
        let story = gateway.wait_for_state(&format!("evt_{state}"), state).await;
        assert_eq!(gateway.post(&story["payload"].to_string()).await.1["result"], "duplicate");
    }
    gateway.cli(&["retry"]).await.text();
    gateway.wait_for_state("evt_dead", "delivered").await;
    gateway.wait_for_state(&gateway.accept(&body(customer("cus_new"))).await, "delivered").await;
    gateway
}

#[tokio::test]
async fn sqlite_format_1() {
    let (_stripe, project) = with_sqlite(include_str!("../stores/sqlite_1.sql")).await;
    format_1_is_whole(project).await;
}

#[tokio::test]
async fn sqlite_format_2() {
    let sql = with_new_audit(include_str!("../stores/sqlite_2.sql"), "audit");
    let (_stripe, project) = with_sqlite(&sql).await;
    format_2_is_whole(project).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn postgres_format_1() {
    let (_stripe, project) = with_postgres(include_str!("../stores/postgres_1.sql")).await;
    format_1_is_whole(project).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn postgres_format_2() {
    let sql = with_new_audit(include_str!("../stores/postgres_2.sql"), "thinbridge.audit");
    let (_stripe, project) = with_postgres(&sql).await;
    format_2_is_whole(project).await;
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
