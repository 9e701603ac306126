//! What a release wrote or accepted works in every later one. `tests/stores` keeps a store of each
//! format as SQL, and `tests/configs` the example configs of each release.

mod configs;
mod migrating;

use crate::support::*;

async fn config(store: &str) -> (Simulator, String) {
    let stripe = Simulator::start().await.unwrap();
    for object in ["obj_3", "obj_dead", "obj_conditional"] {
        stripe.put(false, None, &format!("/v1/things/{object}"), r#"{"found":true}"#);
    }
    stripe.put(false, None, "/v1/things/obj_late", r#"{"owner":"cus_owner"}"#);
    let sources =
        source_with_key(&stripe, "").replace("{main:", "{other: {secrets: whsec_other}, main:");
    let sinks = ["out", "late", "held", "shaped", "parked", "keyed", "paused", "paced", "synced"]
        .map(|name| format!("{name}: {{type: file, path: {name}.jsonl}}"))
        .join(", ");
    let rules = "rules:
  - {types: '*', to: out}
  - name: load
    types: v1.customer.subscription.created
    when: {source: main}
    hydrate: related_object
    to: synced";
    (stripe, format!("store: {{retention: 90y, {store}}}\n{sources}sinks: {{{sinks}}}\n{rules}"))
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
    [include_str!("../../stores/sqlite_1.sql"), DISCARDED_IN_FORMAT_1].concat()
}

fn postgres_1() -> String {
    [
        include_str!("../../stores/postgres_1.sql"),
        "SET search_path = thinbridge;",
        DISCARDED_IN_FORMAT_1,
    ]
    .concat()
        + "SELECT setval('ids', 900);"
}

fn sqlite_2() -> String {
    with_new_audit(include_str!("../../stores/sqlite_2.sql")) + DECIDING_IN_FORMAT_2
}

fn postgres_2() -> String {
    let fixture =
        [include_str!("../../stores/postgres_2.sql"), "SET search_path = thinbridge;"].concat();
    with_new_audit(&fixture) + DECIDING_IN_FORMAT_2 + "SELECT setval('ids', 900);"
}

async fn is_not_migrated_by_a_check(project: &Project, format: u8) {
    for _ in ["checking", "has not migrated it"] {
        let said = project.run(&["check", "--connect"]).await.stdout;
        assert_has(&said, &[&format!("ok     store: in format {format}")]);
    }
}

async fn format_1_is_whole(project: Project) {
    let gateway = Gateway::start_in(project).await;
    delivers_what_was_pending_and_remembers_the_rest(&gateway).await;
    assert_eq!(
        ids(gateway.api("events?state=discarded").await["events"].as_array().unwrap()),
        ["evt_delivered"]
    );
}

async fn format_2_is_whole(project: Project) {
    let gateway = Gateway::start_in(project).await;
    has_what_format_2_added(&gateway, 2).await;
    assert_eq!(audited(&gateway).await, ["retry", "replay", "reload", "discard", "erase"]);
}

/// The fixture was killed with a sink paused, in the middle of a sync and of a paced replay.
async fn format_3_is_whole(stripe: &Simulator, project: Project) {
    for (id, day) in [("sub_old", "2026-01-01"), ("sub_new", "2026-12-24")] {
        let created = Happening::new("v1.customer.subscription.created", id);
        stripe.emit(created.with("created", format!("{day}T00:00:00.000Z")));
    }
    let gateway = Gateway::start_in(project).await;
    wait_until("the jobs to end", async || {
        let jobs = gateway.api("jobs").await["jobs"].take();
        jobs.as_array().unwrap().iter().filter(|job| job["state"] == "done").count() == 2
    })
    .await;
    assert_eq!(gateway.api("status").await["pauses"][0]["reason"], "maintenance");
    assert!(gateway.written("paused.jsonl").is_empty());
    gateway.cli(&["resume", "--sink", "paused"]).await.text();

    has_what_format_2_added(&gateway, 1).await;
    assert_eq!(ids(&gateway.written("paused.jsonl")), ["evt_paused"]);
    assert_eq!(ids(&gateway.written("keyed.jsonl")), ["evt_late_key", "evt_addressing"]);
    let [synced] = &gateway.written("synced.jsonl")[..] else { panic!("not one object") };
    assert_eq!(fetched(synced)["id"], "sub_old");
    // They go out as they were first sent, by a rule that is gone.
    let paced = gateway.written("paced.jsonl");
    assert_eq!(ids(&paced), ["evt_paced_2", "evt_paced_3"]);
    assert_eq!((&fetched(&paced[0])["owner"], paced[0].get("email")), (&json!("cus_owner"), None));
    assert_eq!(audited(&gateway).await[..5], ["retry", "resume", "replay", "sync", "pause"]);
}

async fn has_what_format_2_added(gateway: &Gateway, conditional_deliveries: usize) {
    delivers_what_was_pending_and_remembers_the_rest(gateway).await;
    let mut parked = gateway.written("parked.jsonl");
    parked.sort_by_key(|message| message["id"].to_string());
    assert_eq!(ids(&parked), ["evt_parked_1", "evt_parked_2"]);
    // Its stored condition and `keep` count.
    let shaped = gateway.written("shaped.jsonl");
    assert_eq!(ids(&shaped), vec!["evt_conditional"; conditional_deliveries]);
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
}

/// The actions in the audit log, newest first.
async fn audited(gateway: &Gateway) -> Vec<Value> {
    let audit = gateway.api("audit").await["entries"].take();
    audit.as_array().unwrap().iter().map(|entry| entry["action"].clone()).collect()
}

/// Audit entries expire, whatever the config says, so a fixture's are made new.
fn with_new_audit(sql: &str) -> String {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis();
    format!("{sql}UPDATE audit SET at = {now};")
}

async fn delivers_what_was_pending_and_remembers_the_rest(gateway: &Gateway) {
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

#[tokio::test]
async fn sqlite_format_3() {
    let fixture = with_new_audit(include_str!("../../stores/sqlite_3.sql"));
    let (stripe, project) = with_sqlite(&fixture).await;
    format_3_is_whole(&stripe, project).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn postgres_format_3() {
    let fixture = [include_str!("../../stores/postgres_3.sql"), "SET search_path = thinbridge;"];
    let (stripe, project) = with_postgres(&with_new_audit(&fixture.concat())).await;
    format_3_is_whole(&stripe, project).await;
}
