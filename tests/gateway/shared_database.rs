//! What other sessions, other replicas and newer versions do to a gateway on PostgreSQL.

use std::time::{Duration, Instant};

use crate::support::*;

async fn gateway_and_session() -> (Gateway, tokio_postgres::Client, String) {
    let url = new_database().await;
    (Gateway::start(&plain_config(&postgres_store(&url))).await, postgres(&url).await, url)
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn abandoned_searches_are_ended_and_leave_the_pool_to_webhooks() {
    let (gateway, database, url) = gateway_and_session().await;
    // A search of settled deliveries now takes as long as the test likes.
    let blocker = postgres(&url).await;
    blocker.batch_execute("BEGIN; LOCK thinbridge.settled").await.unwrap();
    let searching = async || {
        let sql = "SELECT FROM pg_stat_activity WHERE datname = current_database()
                   AND wait_event_type = 'Lock' AND query LIKE '%GROUP BY d.event%'";
        database.query(sql, &[]).await.unwrap().len()
    };
    let mut shortest = Duration::MAX;
    for _ in 0..8 {
        let started = Instant::now();
        tokio::select! {
            reply = gateway.get("/api/v1/events?state=delivered") => panic!("{reply:?}"),
            () = wait_until("the search", async || searching().await > 0) => {}
        }
        assert!(searching().await <= 1);
        wait_until("the search to be ended", async || searching().await == 0).await;
        shortest = shortest.min(started.elapsed());
    }
    assert!(shortest < Duration::from_secs(9), "each search has run into its timeout");
    gateway.accept(&body(customer("cus_1"))).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_lock_that_another_session_keeps_is_named_and_waited_out() {
    let (gateway, database, _) = gateway_and_session().await;
    database.batch_execute("BEGIN; LOCK thinbridge.events IN SHARE MODE").await.unwrap();
    let event = body(customer("cus_1"));
    wait_until("the cause", async || {
        assert_eq!(gateway.post(&event).await.0, 503);
        gateway.log().contains("has the tables locked")
    })
    .await;
    database.batch_execute("ROLLBACK").await.unwrap();
    gateway.deliver(&event).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_gateway_that_finds_a_newer_format_goes_unready_and_writes_nothing() {
    let (gateway, database, _) = gateway_and_session().await;
    wait_until("readiness", async || gateway.get("/readyz").await.0 == 200).await;
    database.batch_execute("INSERT INTO thinbridge.migrations VALUES (99)").await.unwrap();
    assert_eq!(gateway.post(&body(customer("cus_1"))).await.0, 503);
    wait_until("it to be unready", async || gateway.get("/readyz").await.0 == 503).await;
    assert_eq!(gateway.wait_for_trouble("newer thinbridge").await["blocked"], true);
    assert!(database.query("SELECT FROM thinbridge.events", &[]).await.unwrap().is_empty());
    assert_eq!(gateway.get("/healthz").await.0, 200);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_snapshot_that_is_held_under_load_is_named_until_it_ends() {
    // Any transaction on a shared server could be the oldest.
    let server = OwnServer::start("postgres").await;
    let gateway = Gateway::start(&plain_config(&postgres_store(&server.url))).await;
    let (backup, database) = (postgres(&server.url).await, postgres(&server.url).await);
    backup.batch_execute("BEGIN ISOLATION LEVEL REPEATABLE READ").await.unwrap();
    let pid: i32 = backup.query_one("SELECT pg_backend_pid()", &[]).await.unwrap().get(0);
    wait_until("the trouble", async || {
        // As if this many events had come.
        let count_on = "SELECT setval('thinbridge.ids', nextval('thinbridge.ids') + 5000)";
        database.batch_execute(count_on).await.unwrap();
        gateway.deliver(&body(customer("cus_1"))).await;
        gateway.api("status").await["troubles"] != json!([])
    })
    .await;
    let trouble = gateway.wait_for_trouble("store (vacuum)").await;
    assert_has(&trouble.to_string(), &[&format!("snapshot of process {pid} ")]);
    assert_eq!(gateway.metric("store_up").await, 1.0);
    backup.batch_execute("COMMIT").await.unwrap();
    gateway.wait_until_untroubled().await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn what_is_erased_at_one_replica_is_not_sent_by_another() {
    let (url, broker) = (new_database().await, Broker::http().await);
    let config = format!("{}{SOURCE}{}{ALL_TO_OUT}", postgres_store(&url), broker.sink());
    // The backlog is there before the handler answers, so that the lane reads far into it.
    broker.handler().answer(|_| Answer::slow(Duration::from_secs(1)));
    let sender = Gateway::start(&config).await;
    sender.burst(&Vec::from_iter((0..60).map(|_| body(customer("cus_Gone1"))))).await;
    wait_until("the third message", async || broker.handler().state().requests.len() > 2).await;
    let other = Gateway::start(&config).await;

    other.cli(&["erase", "--mentioning", "cus_Gone1", "--discard", "--yes"]).await.text();
    let started = broker.handler().state().requests.len();
    // On the same key, so it follows whatever the lane still holds.
    broker.handler().answer(|_| 200);
    other.deliver(&body(customer("cus_Gone1"))).await;
    // One may have been on its way to the handler.
    assert!(broker.handler().state().requests.len() <= started + 2);
    assert!(started < 30, "there was nothing left to hold back");
}
