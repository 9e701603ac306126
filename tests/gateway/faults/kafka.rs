//! Kafka failing, as played by librdkafka's mock cluster.

use std::time::Duration;

use rdkafka::mocking::MockCluster;
use rdkafka::producer::DefaultProducerContext;
use rdkafka::types::RDKafkaApiKey::{InitProducerId, Produce};
use rdkafka::types::RDKafkaRespErr::*;

use super::*;

fn cluster(properties: &[(&str, &str)]) -> (MockCluster<'static, DefaultProducerContext>, Broker) {
    let cluster = MockCluster::new(1).unwrap();
    cluster.create_topic("events", 4, 1).unwrap();
    let broker = Broker::kafka(&cluster.bootstrap_servers(), "events", properties);
    (cluster, broker)
}

#[tokio::test]
async fn an_outage_longer_than_the_message_timeout_loses_nothing() {
    let (cluster, mut broker) = cluster(&[("message.timeout.ms", "1000")]);
    let (gateway, traffic) = under_traffic(&broker.sink()).await;
    for _ in 0..rounds() {
        wait_for_confirms(&gateway).await;
        cluster.broker_down(1).unwrap();
        gateway.wait_for_trouble("cannot reach Kafka").await;
        wait_until("a message to time out", async || gateway.attempts("retry").await > 0).await;
        cluster.broker_up(1).unwrap();
    }
    audit(&gateway, traffic, &mut broker).await;
}

#[tokio::test]
async fn a_broker_that_is_down_at_start_up_stops_nothing() {
    let (cluster, mut broker) = cluster(&[]);
    cluster.broker_down(1).unwrap();
    let (gateway, traffic) = under_traffic(&broker.sink()).await;
    gateway.wait_for_trouble("cannot reach Kafka").await;
    wait_until("readiness", async || gateway.get("/readyz").await.0 == 200).await;
    cluster.broker_up(1).unwrap();
    assert_eq!(audit(&gateway, traffic, &mut broker).await, 0);
}

#[tokio::test]
async fn a_fatal_producer_error_is_met_with_a_new_producer() {
    let (cluster, mut broker) = cluster(&[]);
    let (gateway, traffic) = under_traffic(&broker.sink()).await;
    for _ in 0..rounds() {
        wait_for_confirms(&gateway).await;
        cluster.request_errors(Produce, &[RD_KAFKA_RESP_ERR_OUT_OF_ORDER_SEQUENCE_NUMBER]);
        wait_until("the fatal error", async || gateway.log().contains("the Kafka producer failed"))
            .await;
        wait_for_confirms(&gateway).await;
    }
    audit(&gateway, traffic, &mut broker).await;
}

/// As when a topic is made again: the first batch is refused while the next is on its way, and a
/// partition that has never heard of the producer takes that one.
#[tokio::test]
async fn a_refused_batch_is_not_delivered_just_because_the_next_one_is() {
    for properties in [&[][..], &[("max.in.flight.requests.per.connection", "5")]] {
        let (cluster, _) = cluster(&[]);
        cluster.create_topic("new", 1, 1).unwrap();
        cluster.broker_round_trip_time(1, Duration::from_millis(100)).unwrap();
        cluster.request_errors(Produce, &[RD_KAFKA_RESP_ERR_NOT_LEADER_FOR_PARTITION]);
        let properties = [properties, &[("debug", "eos")]].concat();
        let mut broker = Broker::kafka(&cluster.bootstrap_servers(), "new", &properties);
        let gateway = gateway_to(&broker.sink()).await;
        wait_until("the producer's id", async || gateway.log().contains("Acquired PID")).await;

        let (mut sent, mut pace) = (Vec::new(), tokio::time::interval(Duration::from_millis(15)));
        for event in bodies("v1.customer.updated", 60) {
            pace.tick().await;
            sent.push(gateway.accept(&event).await);
        }
        let held = received_ids(&broker.settled(&gateway).await);
        sent.retain(|id| !held.contains(id));
        assert!(sent.is_empty(), "{} events were lost", sent.len());
    }
}

#[tokio::test]
async fn a_missing_topic_blocks_only_itself_and_resumes_once_it_exists() {
    let (cluster, mut broker) = cluster(&[]);
    cluster.topic_error("late", RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART).unwrap();
    let rules = "rules: [{types: '*', to: [{sink: out, topic: late}, out]}]";
    let gateway = Gateway::start(&format!("{SOURCE}{}{rules}", broker.sink())).await;
    let mut traffic = Traffic::new().await;
    traffic.aim([&gateway]);
    traffic.flow(50).await;
    traffic.finish().await;
    assert_eq!(gateway.wait_for_trouble("`late` does not exist").await["blocked"], true);
    assert_eq!(gateway.metric(r#"blocked_targets{sink="out"}"#).await, 1.0);
    wait_until("the other topic", async || broker.read(&gateway).await.len() >= traffic.accepted())
        .await;

    cluster.topic_error("late", RD_KAFKA_RESP_ERR_NO_ERROR).unwrap();
    audit(&gateway, traffic, &mut Broker::kafka(&cluster.bootstrap_servers(), "late", &[])).await;
}

#[tokio::test]
async fn one_oversized_message_in_a_batch_dies_alone() {
    let (cluster, _) = cluster(&[]);
    cluster.create_topic("single", 1, 1).unwrap();
    let properties = [("linger.ms", "300"), ("message.max.bytes", "1000000")];
    let mut broker = Broker::kafka(&cluster.bootstrap_servers(), "single", &properties);
    cluster.broker_down(1).unwrap();
    let gateway = gateway_to(&broker.sink()).await;
    let mut sent = Vec::new();
    // The broker refuses the first, and the client refuses the second by its own limit.
    for (key, padding) in [("a", 0), ("b", 1_100_000), ("c", 0), ("d", 0), ("a", 0)] {
        sent.push(gateway.accept(&body(customer(key).with("padding", "x".repeat(padding)))).await);
    }
    // Once for the whole batch, and once for its first message when that is sent alone.
    cluster.request_errors(Produce, &[RD_KAFKA_RESP_ERR_MSG_SIZE_TOO_LARGE; 2]);
    cluster.broker_up(1).unwrap();
    assert_eq!(received_ids(&broker.settled(&gateway).await), sent[2..]);
    for id in &sent[..2] {
        let story = gateway.wait_for_state(id, "dead").await;
        assert_has(story["deliveries"][0]["last_error"].as_str().unwrap(), &["too large"]);
    }
}

#[tokio::test]
async fn a_partition_without_a_leader_holds_up_no_other_even_before_anything_times_out() {
    let (cluster, _) = cluster(&[]);
    cluster.create_topic("wide", 6, 1).unwrap();
    cluster.partition_leader("wide", 0, None).unwrap();
    let patient = [("message.timeout.ms", "600000")];
    let mut broker = Broker::kafka(&cluster.bootstrap_servers(), "wide", &patient);
    let gateway = gateway_to(&broker.sink()).await;
    // More of them are for that partition than a target has room for.
    let sent = Vec::from_iter((0..7200).map(|n| body(customer(&format!("cus_{n}")))));
    gateway.burst(&sent).await;
    gateway.wait_for_delivered(5900).await;

    cluster.partition_leader("wide", 0, Some(1)).unwrap();
    assert_eq!(broker.settled(&gateway).await.len(), sent.len());
}

#[tokio::test]
async fn a_partitions_messages_do_not_die_however_long_it_has_no_leader() {
    let (cluster, mut broker) = cluster(&[("message.timeout.ms", "1000")]);
    cluster.partition_leader("events", 0, None).unwrap();
    let (gateway, traffic) = under_traffic(&broker.sink()).await;
    gateway.wait_for_trouble("partition 0 has no leader").await;
    gateway.store().execute("UPDATE queue SET failing_ms = 3600000", []).unwrap();
    let tries = gateway.attempts("retry").await;
    wait_until("more tries", async || gateway.attempts("retry").await > tries + 3).await;
    wait_for_confirms(&gateway).await;
    // Once the partition works, a single timeout would count as the message's own.
    gateway.store().execute("UPDATE queue SET failing_ms = 0", []).unwrap();
    cluster.partition_leader("events", 0, Some(1)).unwrap();
    audit(&gateway, traffic, &mut broker).await;
}

#[tokio::test]
async fn refusals_that_are_not_the_messages_fault_are_named_and_kill_nothing() {
    let (cluster, mut broker) = cluster(&[("message.timeout.ms", "1000")]);
    let (gateway, traffic) = under_traffic(&broker.sink()).await;
    for (error, named, blocked) in [
        (RD_KAFKA_RESP_ERR_POLICY_VIOLATION, "quota", false),
        (RD_KAFKA_RESP_ERR_NOT_ENOUGH_REPLICAS, "min.insync.replicas", false),
        (RD_KAFKA_RESP_ERR_INVALID_TIMESTAMP, "clock", true),
        (RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED, "not allowed to write", true),
    ] {
        cluster.request_errors(Produce, &[error; 5000]);
        assert_eq!(gateway.wait_for_trouble(named).await["blocked"], blocked);
        cluster.clear_request_errors(Produce);
        gateway.wait_until_untroubled().await;
    }
    audit(&gateway, traffic, &mut broker).await;
}

/// Kafka refuses to give a producer its id when the user may write to no topic.
#[tokio::test]
async fn a_user_with_no_write_permission_is_told_to_get_one() {
    let (cluster, mut broker) = cluster(&[]);
    cluster.request_errors(InitProducerId, &[RD_KAFKA_RESP_ERR_CLUSTER_AUTHORIZATION_FAILED; 5000]);
    let (gateway, traffic) = under_traffic(&broker.sink()).await;
    let trouble = gateway.wait_for_trouble("not allowed to write").await;
    assert_has(&trouble.to_string(), &["Write on the topic", r#""blocked":true"#]);
    cluster.clear_request_errors(InitProducerId);
    audit(&gateway, traffic, &mut broker).await;
}

#[tokio::test]
async fn the_probe_names_a_partition_whose_leader_is_missing_or_down() {
    let cluster = MockCluster::new(2).unwrap();
    cluster.create_topic("events", 2, 1).unwrap();
    let addresses = cluster.bootstrap_servers();
    let first = addresses.split(',').next().unwrap();
    let project = Project::new(&format!(
        "{SOURCE}{}{ALL_TO_OUT}",
        Broker::kafka(first, "events", &[]).sink()
    ));
    cluster.partition_leader("events", 0, Some(1)).unwrap();
    cluster.partition_leader("events", 1, None).unwrap();
    assert_has(
        &project.run(&["check", "--connect"]).await.failure(1),
        &["partition 1 has no leader"],
    );
    cluster.partition_leader("events", 1, Some(2)).unwrap();
    project.run(&["check", "--connect"]).await.text();
    cluster.broker_down(2).unwrap();
    assert_has(&project.run(&["check", "--connect"]).await.failure(1), &["partition 1"]);
}

#[tokio::test]
async fn the_debug_property_reaches_the_log() {
    let (_cluster, broker) = cluster(&[("debug", "broker")]);
    let gateway = gateway_to(&broker.sink()).await;
    wait_until("the client's log", async || gateway.log().contains(r#""facility":"CONNECT""#))
        .await;
}

#[tokio::test]
async fn a_producer_that_lets_a_message_time_out_is_replaced() {
    let (cluster, mut broker) = cluster(&[("message.timeout.ms", "1000"), ("debug", "eos")]);
    let gateway = gateway_to(&broker.sink()).await;
    let first = gateway.accept(&body(customer("cus_1"))).await;
    gateway.settle().await;
    // As after a topic is made again, the brokers say that all is well, and nothing gets through.
    cluster.request_errors(Produce, &[RD_KAFKA_RESP_ERR_NOT_LEADER_FOR_PARTITION; 5000]);
    let second = gateway.accept(&body(customer("cus_1"))).await;
    wait_until("a new producer", async || gateway.log().contains("thinbridge#producer-2")).await;
    cluster.clear_request_errors(Produce);
    let mut held = received_ids(&broker.settled(&gateway).await);
    // With so short a timeout, a message can arrive and still be sent again.
    held.dedup();
    assert_eq!(held, [first, second]);
}

#[tokio::test]
#[ignore = "needs Kafka over TLS: use tests/run"]
async fn an_advertised_address_that_is_out_of_reach_is_named() {
    let server = OwnServer::start("kafka-tls").await;
    let sink = Broker::kafka(&server.order("ctl", &["hide"]).await, "events", &[]).sink();
    let gateway = gateway_to(&sink).await;
    assert_has(&gateway.wait_for_trouble(&server.url).await.to_string(), &["advertise"]);
    assert_has(&gateway.cli(&["check", "--connect"]).await.failure(1), &[&server.url, "advertise"]);
}
