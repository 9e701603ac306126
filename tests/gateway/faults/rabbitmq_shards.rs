//! RabbitMQ failing for one routing key, or being far away.

use std::time::Duration;

use lapin::types::{AMQPValue, FieldTable};

use super::*;

const BAD: &str = "v1.invoice.paid";
const GOOD: &str = "v1.customer.updated";

/// A gateway whose broker is out of reach until these events are stored, so that they go in bulk.
async fn with_backlog(broker: &Broker, url: &str, groups: &[&[String]]) -> (Gateway, Proxy) {
    let proxy = Proxy::before(url).await;
    proxy.set(Link::Cut);
    let sink = format!(
        "sinks: {{out: {{type: rabbitmq, url: '{}', exchange: {}}}}}\n",
        proxy.url, broker.name
    );
    let gateway = gateway_to(&sink).await;
    for events in groups {
        gateway.burst(events).await;
    }
    proxy.set(Link::Open);
    (gateway, proxy)
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn a_forbidden_routing_key_blocks_only_itself() {
    let node = OwnServer::start("rabbitmq").await;
    let mut broker = Broker::rabbitmq(&node.url).await;
    node.order("ctl", &["set_topic_permissions", "guest", &broker.name, "^v1.customer", ".*"])
        .await;
    let (before, forbidden, after) = (bodies(GOOD, 1), bodies(BAD, 1), bodies(GOOD, 50));
    let (gateway, _proxy) = with_backlog(&broker, &node.url, &[&before, &forbidden, &after]).await;
    gateway.wait_for_delivered(51).await;
    assert_eq!(gateway.wait_for_trouble(BAD).await["blocked"], true);
    gateway.burst(&[bodies(BAD, 20), bodies(GOOD, 20)].concat()).await;
    gateway.wait_for_delivered(71).await;

    node.order("ctl", &["clear_topic_permissions", "guest"]).await;
    // Only the one before the first refusal may have arrived without its confirm.
    assert!((92..=93).contains(&broker.settled(&gateway).await.len()));
    gateway.wait_until_untroubled().await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn a_queue_that_never_confirms_holds_up_only_its_routing_key() {
    let node = OwnServer::start("rabbitmq").await;
    let broker = Broker::unbound_rabbitmq(&node.url);
    let mut quorum = FieldTable::default();
    quorum.insert("x-queue-type".into(), AMQPValue::LongString("quorum".into()));
    broker.bind(GOOD, FieldTable::default()).await;
    broker.bind_queue("stuck", BAD, quorum).await;
    node.order("ctl", &["eval", "sys:suspend('%2F_stuck')."]).await;
    // So many that on one channel they would make the broker stop reading the connection.
    let (gateway, _proxy) =
        with_backlog(&broker, &node.url, &[&bodies(BAD, 600), &bodies(GOOD, 357)]).await;
    gateway.wait_for_delivered(357).await;
    assert_eq!(gateway.attempts("retry").await, 0, "they did not wait for a timeout");
    let trouble = gateway.wait_for_trouble(&format!("routing key `{BAD}`")).await;
    assert!(!trouble.to_string().contains("cannot reach"), "{trouble}");
    gateway.burst(&bodies(GOOD, 1000)).await;
    gateway.wait_for_delivered(1357).await;

    node.order("ctl", &["eval", "sys:resume('%2F_stuck')."]).await;
    gateway.wait_for_delivered(1957).await;
    gateway.wait_until_untroubled().await;
    assert!(!gateway.log().contains(GOOD), "{}", gateway.log());
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn a_full_queue_is_probed_with_one_message_so_its_neighbour_gets_few_duplicates() {
    let url = service("TEST_AMQP_URL");
    let mut neighbour = Broker::rabbitmq(&url).await;
    neighbour.bind_queue(&unique("full"), BAD, broker::rejecting_beyond(0)).await;
    let (gateway, _proxy) = with_backlog(&neighbour, &url, &[&bodies(BAD, 101)]).await;
    gateway.wait_for_trouble(BAD).await;
    let started = std::time::Instant::now();
    wait_until("five probes", async || gateway.attempts("retry").await >= 106).await;
    let copies = neighbour.read(&gateway).await.len();
    // Past the first few, probes are seconds apart.
    assert!(copies <= 110 + started.elapsed().as_secs() as usize, "{copies}");
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn an_unroutable_message_is_sent_once() {
    let url = service("TEST_AMQP_URL");
    let (broker, relay) =
        (Broker::unbound_rabbitmq(&url), Relay::before(&url, Duration::from_millis(20)));
    broker.bind(GOOD, FieldTable::default()).await;
    let padded =
        |n| body(Happening::new(BAD, &format!("in_{n}")).with("padding", "x".repeat(3000)));
    let unroutable = Vec::from_iter((0..1500).map(padded));
    let (gateway, _proxy) =
        with_backlog(&broker, &relay.url, &[&unroutable, &bodies(GOOD, 1)]).await;
    gateway.settle().await;
    assert_eq!(
        [gateway.attempts("rejected").await, gateway.attempts("confirmed").await],
        [1500, 1]
    );
    assert!(relay.bytes_to_server() < unroutable.concat().len() * 5 / 4);
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn a_backlog_on_one_key_does_not_delay_the_others() {
    let url = service("TEST_AMQP_URL");
    let (mut broker, relay) =
        (Broker::rabbitmq(&url).await, Relay::before(&url, Duration::from_millis(20)));
    let (hot, others) =
        (Vec::from_iter((0..2500).map(|_| body(customer("cus_hot")))), bodies(GOOD, 20));
    let (gateway, _proxy) = with_backlog(&broker, &relay.url, &[&hot, &others]).await;
    gateway.wait_for_delivered(400).await;
    let first = &broker.read(&gateway).await[..400];
    assert_eq!(first.iter().filter(|message| !message.body.contains("cus_hot")).count(), 20);
}
