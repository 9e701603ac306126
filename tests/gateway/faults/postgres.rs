//! PostgreSQL failing over, falling silent, and taking no writes.

use std::time::Duration;

use super::*;

async fn configure(server: &OwnServer, setting: &str) {
    let database = postgres(&server.url).await;
    let loaded_at = async || {
        let row = database.query_one("SELECT pg_conf_load_time()::text", &[]).await.unwrap();
        row.get::<_, String>(0)
    };
    let before = loaded_at().await;
    database.batch_execute(&format!("ALTER SYSTEM {setting}")).await.unwrap();
    database.batch_execute("SELECT pg_reload_conf()").await.unwrap();
    wait_until("the setting to apply", async || loaded_at().await != before).await;
}

async fn wait_for_readiness(gateway: &Gateway, status: u16) {
    wait_until("/readyz to change", async || gateway.get("/readyz").await.0 == status).await;
}

fn host(url: &str) -> &str {
    url.split(['@', '/']).nth(3).unwrap()
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn promoting_a_synchronous_standby_under_traffic_loses_nothing() {
    let (primary, mut broker) = (OwnServer::start("postgres").await, Broker::http().await);
    let standby = primary.standby().await;
    configure(&primary, "SET synchronous_standby_names = '*'").await;
    let (database, is_sync) =
        (postgres(&primary.url).await, "SELECT FROM pg_stat_replication WHERE sync_state = 'sync'");
    wait_until("the standby", async || database.execute(is_sync, &[]).await.unwrap() == 1).await;

    let hosts = format!("{},{}", host(&standby.url), host(&primary.url));
    let settings =
        postgres_store(&primary.url.replace(host(&primary.url), &hosts)) + &broker.sink();
    let (gateway, traffic) = under_traffic(&settings).await;
    let replica = Gateway::start(&gateway.project.read("thinbridge.yaml")).await;
    traffic.aim([&gateway, &replica]);
    // So that the store holds the only copy of many events.
    broker.handler().answer(|_| 503);
    traffic.flow(100).await;

    primary.order("kill", &[]).await;
    wait_until("events to be refused", async || traffic.refusals() > 20).await;
    postgres(&standby.url).await.batch_execute("SELECT pg_promote()").await.unwrap();
    traffic.flow(100).await;
    broker.handler().answer(|_| 200);
    audit(&gateway, traffic, &mut broker).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_confirm_from_before_a_failover_settles_no_delivery_from_after_it() {
    let (primary, aws) = (OwnServer::start("postgres").await, FakeAws::start().await);
    let relay = Relay::before(&primary.url, Duration::ZERO);
    let store = postgres_store(&relay.url);
    let gateway = Gateway::start(&format!("{store}{SOURCE}{}{ALL_TO_OUT}", aws.sink(""))).await;
    // The copy lacks all that follows, as an asynchronous standby can.
    let standby = primary.copy().await;

    aws.bus().holds_replies = true;
    let old = gateway.accept(&body(customer("cus_old"))).await;
    let old_seq = gateway.wait_for_state(&old, "pending").await["seq"].take();
    wait_until("the publish", async || !aws.bus().kept.is_empty()).await;
    aws.bus().entry_fault = Some(Box::new(|_| Some("InternalFailure")));
    relay.switch_to(&standby.url);
    let new = body(customer("cus_new"));
    wait_until("a 200 from the standby", async || gateway.post(&new).await.0 == 200).await;
    assert_eq!(gateway.wait_for_state(&id_of(&new), "pending").await["seq"], old_seq);

    aws.bus().holds_replies = false;
    wait_until("the old publish to end", async || {
        gateway.attempts("confirmed").await + gateway.attempts("retry").await > 0
    })
    .await;
    aws.bus().entry_fault = None;
    gateway.settle().await;
    assert_eq!(received_ids(&aws.bus().kept), [old, id_of(&new)]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn under_ack_delivered_an_event_that_a_failover_loses_gets_no_200() {
    let (primary, aws) = (OwnServer::start("postgres").await, FakeAws::start().await);
    let relay = Relay::before(&primary.url, Duration::ZERO);
    let settings = postgres_store(&relay.url) + "server: {ack: delivered, ack_timeout: 60s}\n";
    aws.bus().missing = true;
    let gateway = Gateway::start(&format!("{settings}{SOURCE}{}{ALL_TO_OUT}", aws.sink(""))).await;
    let (standby, event) = (primary.copy().await, body(customer("cus_1")));
    let fail_over = async {
        wait_until("the event", async || gateway.api("events").await["events"] != json!([])).await;
        // Held still, so that no look at the store meets the change itself and fails for that.
        gateway.signal("STOP").await;
        relay.switch_to(&standby.url);
        gateway.signal("CONT").await;
    };
    assert_eq!(tokio::join!(gateway.post(&event), fail_over).0.0, 503);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_silent_host_and_a_read_only_one_are_passed_over() {
    let primary = OwnServer::start("postgres").await;
    let (standby, silent) = (primary.copy().await, Proxy::before(&primary.url).await);
    configure(&standby, "SET default_transaction_read_only = on").await;
    silent.set(Link::BlackHole);
    let hosts = [&silent.url, &standby.url, &primary.url].map(|url| host(url)).join(",");
    let url = primary.url.replace(host(&primary.url), &hosts);
    let gateway = Gateway::start(&plain_config(&postgres_store(&url))).await;
    let id = gateway.accept(&body(customer("cus_1"))).await;
    assert_eq!(ids(&gateway.lines(1).await), [&id]);
    assert!(silent.connections() > 0);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn without_its_synchronous_standby_nothing_gets_a_200_and_no_backend_is_left_waiting() {
    let server = OwnServer::start("postgres").await;
    let (gateway, database) = (
        Gateway::start(&plain_config(&postgres_store(&server.url))).await,
        postgres(&server.url).await,
    );
    configure(&server, "SET synchronous_standby_names = 'absent'").await;
    wait_for_readiness(&gateway, 503).await;
    let waiting = async || {
        let sql = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
        database.query(sql, &[]).await.unwrap().iter().map(|row| row.get(0)).collect::<Vec<i32>>()
    };
    let (first, event) = (waiting().await, body(customer("cus_1")));
    assert!(!first.is_empty());

    assert_eq!(gateway.post(&event).await.0, 503);
    wait_until("those backends to end", async || {
        waiting().await.iter().all(|backend| !first.contains(backend))
    })
    .await;
    // The event is now committed on the primary alone, which must not pass for being stored.
    assert_eq!(gateway.post(&event).await.0, 503);
    gateway.wait_for_trouble("synchronous standby").await;

    configure(&server, "RESET synchronous_standby_names").await;
    wait_for_readiness(&gateway, 200).await;
    assert_eq!(gateway.post(&event).await.1["result"], "duplicate");
    assert_eq!(ids(&gateway.lines(1).await), [&id_of(&event)]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_replica_waits_unready_for_a_read_only_database_with_or_without_its_tables() {
    let server = OwnServer::start("postgres").await;
    for _ in ["empty", "migrated"] {
        configure(&server, "SET default_transaction_read_only = on").await;
        let gateway = Gateway::start(&plain_config(&postgres_store(&server.url))).await;
        assert_eq!(gateway.get("/readyz").await.0, 503);
        assert_eq!(gateway.post(&body(customer("cus_1"))).await.0, 503);
        gateway.wait_for_trouble("read-only").await;

        configure(&server, "RESET default_transaction_read_only").await;
        wait_for_readiness(&gateway, 200).await;
        gateway.deliver(&body(customer("cus_1"))).await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_backlog_of_large_events_is_read_once() {
    const SIZE: usize = 100_000;
    let relay = Relay::before(&new_database().await, Duration::ZERO);
    let gateway =
        Gateway::start_blocked(&plain_config(&postgres_store(&relay.url)), "out.jsonl").await;
    let large = |n| body(customer(&format!("cus_{n}")).with("padding", "x".repeat(SIZE)));
    gateway.burst(&Vec::from_iter((0..200).map(large))).await;
    gateway.unblock("out.jsonl");
    gateway.settle().await;
    let times = relay.bytes_to_client() as f64 / (200 * SIZE) as f64;
    // Up to 2 MiB of it can come from intake's memory.
    assert!((0.85..1.1).contains(&times), "it was read {times} times");
}
