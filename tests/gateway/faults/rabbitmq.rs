//! RabbitMQ failing.

use lapin::types::FieldTable;

use super::*;

fn shared_url() -> String {
    service("TEST_AMQP_URL")
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn a_memory_alarm_and_a_killed_node_lose_nothing() {
    survive_an_alarm_and_a_kill("rabbitmq", "classic").await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ 4: use tests/run"]
async fn a_quorum_queue_on_rabbitmq_4_loses_nothing_to_an_alarm_or_a_kill() {
    survive_an_alarm_and_a_kill("rabbitmq-4", "quorum").await;
}

async fn survive_an_alarm_and_a_kill(server: &str, queue_type: &str) {
    let node = OwnServer::start(server).await;
    let mut broker = Broker::rabbitmq(&node.url).await;
    assert_has(&node.order("ctl", &["list_queues", "type"]).await, &[queue_type]);
    let (gateway, traffic) = under_traffic(&broker.sink()).await;
    for _ in 0..rounds() {
        node.order("ctl", &["set_vm_memory_high_watermark", "0"]).await;
        gateway.wait_for_trouble("alarm").await;
        node.order("ctl", &["set_vm_memory_high_watermark", "0.4"]).await;
        wait_for_confirms(&gateway).await;
        node.order("kill", &[]).await;
        gateway.wait_for_trouble("cannot reach").await;
        node.order("start", &[]).await;
        wait_for_confirms(&gateway).await;
    }
    audit(&gateway, traffic, &mut broker).await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn a_cut_and_a_black_holed_connection_lose_nothing() {
    let (mut broker, proxy) =
        (Broker::rabbitmq(&shared_url()).await, Proxy::before(&shared_url()).await);
    let (gateway, traffic) = under_traffic(&broker.sink().replace(&shared_url(), &proxy.url)).await;
    for _ in 0..rounds() {
        for (link, cause) in [(Link::Cut, "cannot reach"), (Link::BlackHole, "no answer in time")] {
            proxy.set(link);
            gateway.wait_for_trouble(cause).await;
            proxy.set(Link::Open);
            wait_for_confirms(&gateway).await;
        }
    }
    audit(&gateway, traffic, &mut broker).await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn a_lone_event_gets_through_after_the_idle_connection_has_silently_died() {
    let (url, proxy) = (shared_url(), Proxy::before(&shared_url()).await);
    let (earlier, mut later) = (Broker::rabbitmq(&url).await, Broker::rabbitmq(&url).await);
    let sink = Broker::unbound_rabbitmq(&proxy.url).named("'{event.exchange}'").sink();
    let gateway = gateway_to(&sink).await;
    let event_for = |broker: &Broker| body(customer("cus_1").with("exchange", &*broker.name));
    gateway.accept(&event_for(&earlier)).await;
    gateway.settle().await;

    // As a firewall that forgets a connection does. Another exchange gets a new lane, as the same
    // one does after a quiet spell, and that lane's first probe meets the dead connection.
    proxy.set(Link::BlackHole);
    let id = gateway.accept(&event_for(&later)).await;
    proxy.set(Link::Open);
    assert_eq!(received_ids(&later.settled(&gateway).await), [id]);
    assert!(proxy.connections() > 1, "the connection did not die");
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn a_missing_exchange_blocks_only_itself_and_resumes_once_it_exists() {
    let (mut good, mut late) =
        (Broker::rabbitmq(&shared_url()).await, Broker::unbound_rabbitmq(&shared_url()));
    let rules =
        format!("rules: [{{types: '*', to: [{{sink: out, exchange: {}}}, out]}}]", late.name);
    let gateway = Gateway::start(&format!("{SOURCE}{}{rules}", good.sink())).await;
    let mut traffic = Traffic::new().await;
    traffic.aim([&gateway]);
    traffic.flow(50).await;
    traffic.finish().await;
    assert_eq!(gateway.wait_for_trouble("NOT_FOUND").await["blocked"], true);
    wait_until("the other exchange", async || {
        good.read(&gateway).await.len() >= traffic.accepted()
    })
    .await;

    // Held still, so that it cannot publish between the exchange's making and its binding.
    gateway.signal("STOP").await;
    late.bind("#", FieldTable::default()).await;
    gateway.signal("CONT").await;
    assert_eq!(traffic.audit(&good.settled(&gateway).await), 0);
    assert_eq!(audit(&gateway, traffic, &mut late).await, 0);
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn exactly_the_unroutable_messages_of_a_pipelined_window_are_dead() {
    let (mut broker, proxy) =
        (Broker::unbound_rabbitmq(&shared_url()), Proxy::before(&shared_url()).await);
    broker.bind("v1.customer.#", FieldTable::default()).await;
    proxy.set(Link::Cut);
    let sink = broker.sink().replace(&shared_url(), &proxy.url);
    let gateway = gateway_to(&sink).await;
    let mut rng = rng();
    let mut kind = || if rng.u8(..5) == 0 { "v1.invoice.paid" } else { "v1.customer.updated" };
    let bodies: Vec<_> =
        (0..2000).map(|n| body(Happening::new(kind(), &format!("obj_{n}")))).collect();
    gateway.burst(&bodies).await;
    proxy.set(Link::Open);

    let sorted = |mut ids: Vec<String>| {
        ids.sort();
        ids
    };
    let of_kind = |kind| {
        sorted(bodies.iter().filter(|body| body.contains(kind)).map(|body| id_of(body)).collect())
    };
    assert_eq!(sorted(received_ids(&broker.settled(&gateway).await)), of_kind("v1.customer"));
    let dead = gateway.api("events?state=dead&limit=1000").await;
    let dead = dead["events"].as_array().unwrap();
    assert_eq!(sorted(ids(dead).into_iter().map(Into::into).collect()), of_kind("v1.invoice"));
    assert_has(&dead[0].to_string(), &["unroutable", "v1.invoice.paid"]);

    broker.bind("#", FieldTable::default()).await;
    gateway.cli(&["retry"]).await.text();
    assert_eq!(broker.settled(&gateway).await.len(), bodies.len());
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn nacks_from_a_full_queue_keep_each_keys_order() {
    for server in ["TEST_AMQP_URL", "TEST_AMQP_4_URL"] {
        keep_order_through_nacks(Broker::unbound_rabbitmq(&service(server))).await;
    }
}

async fn keep_order_through_nacks(mut broker: Broker) {
    broker.bind("#", broker::rejecting_beyond(40)).await;
    let (gateway, mut traffic) = under_traffic(&broker.sink()).await;
    gateway.wait_for_trouble("nack").await;
    traffic.flow(100).await;
    traffic.finish().await;
    wait_until("the queue to be worked off", async || {
        broker.read(&gateway).await.len() >= traffic.accepted()
    })
    .await;
    audit(&gateway, traffic, &mut broker).await;
}
