//! The gateway itself dying, stopping and changing.

use std::time::Duration;

use super::*;

/// Kills the gateway at random moments, until kills have caught it both fetching and publishing.
/// Returns the number of repeats.
async fn survive_kills(mut broker: Broker) -> usize {
    let (mut gateway, traffic) = under_traffic(&broker.sink()).await;
    traffic.stripe.set_latency(Duration::from_millis(60));
    let (mut rng, mut kills, mut hydrating, mut publishing) = (rng(), 0, 0, 0);
    while kills < 6 * rounds() || hydrating == 0 || publishing == 0 {
        assert!(kills < 100 * rounds(), "no kill left work unfinished");
        tokio::time::sleep(Duration::from_millis(rng.u64(100..700))).await;
        traffic.aim([]);
        gateway.kill().await;
        let store = gateway.store();
        let count = |state| {
            store.query_row("SELECT count(*) FROM queue WHERE state = ?", [state], |row| {
                row.get::<_, u32>(0)
            })
        };
        hydrating += count("hydrating").unwrap();
        publishing += count("ready").unwrap();
        drop(store);
        kills += 1;
        gateway.restart().await;
        traffic.aim([&gateway]);
    }
    audit(&gateway, traffic, &mut broker).await
}

#[tokio::test]
async fn sigkill_loses_nothing_on_the_way_to_a_file() {
    survive_kills(Broker::file()).await;
}

#[tokio::test]
#[ignore = "needs Kafka: use tests/run"]
async fn sigkill_loses_nothing_on_the_way_to_kafka() {
    survive_kills(Broker::kafka(
        &service("TEST_KAFKA_BROKERS"),
        &unique("topic"),
        &[("linger.ms", "30")],
    ))
    .await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn sigkill_loses_nothing_on_the_way_to_rabbitmq() {
    survive_kills(Broker::rabbitmq(&service("TEST_AMQP_URL")).await).await;
}

#[tokio::test]
async fn sigkill_loses_nothing_on_the_way_to_a_handler() {
    let broker = Broker::http().await;
    broker.handler().answer(|_| Answer::slow(Duration::from_millis(20)));
    survive_kills(broker).await;
}

#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn sigkill_loses_and_repeats_nothing_on_the_way_to_a_fifo_queue() {
    assert_eq!(survive_kills(Broker::sqs(".fifo").created().await).await, 0);
}

#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn sigkill_loses_nothing_on_the_way_to_a_fifo_topic() {
    survive_kills(Broker::sns(".fifo").created().await).await;
}

#[tokio::test]
#[ignore = "needs NATS: use tests/run"]
async fn sigkill_loses_and_repeats_nothing_on_the_way_to_nats() {
    assert_eq!(survive_kills(Broker::nats(&service("TEST_NATS_URL")).created().await).await, 0);
}

#[tokio::test]
#[ignore = "needs Redis: use tests/run"]
async fn sigkill_loses_nothing_on_the_way_to_redis() {
    survive_kills(Broker::redis(&service("TEST_REDIS_URL"))).await;
}

#[tokio::test]
async fn sigterm_under_traffic_exits_cleanly_and_repeats_nothing() {
    let (mut gateway, traffic) = under_traffic(OUT).await;
    for _ in 0..3 * rounds() {
        traffic.flow(30).await;
        gateway.signal("TERM").await;
        assert_eq!(gateway.exit_code().await, Some(0));
        gateway.restart().await;
        traffic.aim([&gateway]);
    }
    assert_eq!(audit(&gateway, traffic, &mut Broker::file()).await, 0);
}

#[tokio::test]
async fn reloads_under_traffic_drop_and_repeat_nothing() {
    let (gateway, traffic) = under_traffic(OUT).await;
    let config = gateway.project.read("thinbridge.yaml");
    for round in 0..3 * rounds() {
        // Another spelling of the path makes it a changed sink, which is built anew.
        gateway
            .reload(&config.replace("out.jsonl", &format!("{}out.jsonl", "./".repeat(round + 1))))
            .await;
        gateway.signal("HUP").await;
        traffic.flow(30).await;
    }
    assert_eq!(traffic.refusals(), 0);
    assert_eq!(audit(&gateway, traffic, &mut Broker::file()).await, 0);
}

#[tokio::test]
async fn a_dead_sink_holds_up_no_other_and_catches_up_later() {
    let sinks =
        "sinks: {out: {type: file, path: out.jsonl}, dead: {type: file, path: wall/late.jsonl}}\n";
    let project = Project::new(&format!("{SOURCE}{sinks}rules: [{{types: '*', to: [dead, out]}}]"));
    project.write("wall", "a file where a folder should be");
    let (gateway, mut traffic) = (Gateway::start_in(project).await, Traffic::new().await);
    traffic.aim([&gateway]);
    traffic.flow(100).await;
    traffic.finish().await;
    let pending = async || gateway.metric(r#"pending_deliveries{sink="out"}"#).await;
    wait_until("the working sink", async || pending().await == 0.0).await;
    assert_eq!(
        gateway.metric(r#"pending_deliveries{sink="dead"}"#).await,
        traffic.accepted() as f64
    );
    let table = gateway.cli(&["events", "list", "--sink", "out"]).await.text();
    assert!(table.contains("delivered") && !table.contains("pending"), "{table}");
    assert_eq!(gateway.log().matches("cannot write").count(), 1, "an outage is logged once");

    std::fs::remove_file(gateway.project.path("wall")).unwrap();
    traffic.audit(&Broker::file().settled(&gateway).await);
    let (late, out) = (gateway.written("wall/late.jsonl"), gateway.written("out.jsonl"));
    assert_eq!(ids_by_object(&late), ids_by_object(&out));
    assert!(late.iter().all(|message| out.contains(message)));
    gateway.wait_until_untroubled().await;
    assert_eq!(gateway.log().matches("recovered").count(), 1);
}
