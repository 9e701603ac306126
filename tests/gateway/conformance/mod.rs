//! One suite for every sink.

mod broken;

use crate::support::*;
use broken::Broken;

macro_rules! conformance {
    // A target with no parts cannot fail in part.
    (@shards [] $(#[$attribute:meta])*) => {};
    (@shards [$shards:expr] $(#[$attribute:meta])*) => {
        #[tokio::test]
        $(#[$attribute])*
        async fn a_failing_shard_holds_up_no_other() {
            super::a_failing_shard_holds_up_no_other($shards).await;
        }
    };
    ($($(#[$attribute:meta])* $sink:ident: $broker:expr $(, shards: $shards:expr)?;)*) => {$(
        mod $sink {
            use super::*;

            #[tokio::test]
            $(#[$attribute])*
            async fn keeps_each_keys_order_and_loses_nothing() {
                super::keeps_each_keys_order_and_loses_nothing($broker).await;
            }

            #[tokio::test]
            $(#[$attribute])*
            async fn carries_awkward_bodies_whole() {
                super::carries_awkward_bodies_whole($broker).await;
            }

            #[tokio::test]
            $(#[$attribute])*
            async fn is_probed_without_being_published_to() {
                super::is_probed_without_being_published_to($broker).await;
            }

            #[tokio::test]
            $(#[$attribute])*
            async fn delivers_each_replay() {
                super::delivers_each_replay($broker).await;
            }

            #[tokio::test]
            $(#[$attribute])*
            async fn keeps_event_text_as_text() {
                super::keeps_event_text_as_text($broker).await;
            }

            conformance!(@shards [$($shards)?] $(#[$attribute])*);
        }
    )*};
}

conformance! {
    file: Broker::file();
    stdout: Broker::stdout();
    #[ignore = "needs Kafka: use tests/run"]
    kafka: kafka_topic(&[]), shards: Broken::kafka();
    #[ignore = "needs RabbitMQ: use tests/run"]
    rabbitmq: Broker::rabbitmq(&service("TEST_AMQP_URL")).await, shards: Broken::rabbitmq("TEST_AMQP_URL").await;
    #[ignore = "needs RabbitMQ 4: use tests/run"]
    rabbitmq_4: Broker::rabbitmq(&service("TEST_AMQP_4_URL")).await, shards: Broken::rabbitmq("TEST_AMQP_4_URL").await;
    #[ignore = "needs an EventBridge emulator: use tests/run"]
    eventbridge: Broker::eventbridge().await, shards: Broken::eventbridge().await;
    http: Broker::http().await, shards: Broken::http().await;
    #[ignore = "needs an AWS emulator: use tests/run"]
    sqs: Broker::sqs("").created().await;
    #[ignore = "needs an AWS emulator: use tests/run"]
    sqs_fifo: Broker::sqs(".fifo").created().await;
    #[ignore = "needs an AWS emulator: use tests/run"]
    sns: Broker::sns("").created().await;
    #[ignore = "needs an AWS emulator: use tests/run"]
    sns_fifo: Broker::sns(".fifo").created().await;
    #[ignore = "needs NATS: use tests/run"]
    nats: Broker::nats(&service("TEST_NATS_URL")).created().await, shards: Broken::nats().await;
    #[ignore = "needs Redis: use tests/run"]
    redis: Broker::redis(&service("TEST_REDIS_URL"));
    #[ignore = "needs PostgreSQL: use tests/run"]
    table: Broker::postgres(&service("TEST_POSTGRES_URL"));
}

pub fn kafka_topic(properties: &[(&str, &str)]) -> Broker {
    Broker::kafka(&service("TEST_KAFKA_BROKERS"), &unique("topic"), properties)
}

async fn keeps_each_keys_order_and_loses_nothing(mut broker: Broker) {
    let gateway = gateway_to(&broker.sink()).await;
    let send = async |key: &str| {
        let mut sent = Vec::new();
        for _ in 0..20 {
            sent.push(gateway.accept(&body(customer(key))).await);
        }
        sent
    };
    let keys = ["cus_a", "cus_b", "cus_c"];
    let sent = futures_util::future::join_all(keys.map(send)).await;
    let received = broker.settled(&gateway).await;
    for (key, sent) in keys.into_iter().zip(sent) {
        let own: Vec<_> =
            received.iter().filter(|message| message.body.contains(key)).cloned().collect();
        assert_eq!(received_ids(&own), sent);
    }
}

async fn carries_awkward_bodies_whole(mut broker: Broker) {
    let gateway = gateway_to(&broker.sink()).await;
    let snapshot =
        Happening::new("invoice.paid", "in_1").with("note", "línea\n\"2\" \u{1f4b6}".repeat(4000));
    let bare = json!({"id": "evt_bare", "object": "v2.core.event", "type": "v2.a[b].c", "related_object": null});
    for event in [snapshot.into_json(), bare] {
        gateway.accept(&format!("{event:#}\r\n")).await;
        let received = broker.settled(&gateway).await;
        assert_eq!(received.iter().filter(|message| parse(&message.body) == event).count(), 1);
    }
}

async fn is_probed_without_being_published_to(mut broker: Broker) {
    let gateway = gateway_to(&broker.sink()).await;
    assert_has(&gateway.cli(&["check", "--connect"]).await.text(), &["ok     sink out"]);
    let id = gateway.accept(&body(customer("cus_1"))).await;
    assert_eq!(received_ids(&broker.settled(&gateway).await), [id]);
}

async fn delivers_each_replay(mut broker: Broker) {
    let gateway = gateway_to(&broker.sink()).await;
    let id = gateway.accept(&body(customer("cus_1"))).await;
    for _ in 0..2 {
        gateway.cli(&["replay", &id]).await.text();
    }
    assert_eq!(received_ids(&broker.settled(&gateway).await), [id.as_str(); 3]);
}

async fn keeps_event_text_as_text(mut broker: Broker) {
    let gateway = gateway_to(&broker.sink()).await;
    let text = "é %0A\r\nthinbridge-replay: true\r\n\r\n*>$#";
    // The emulator of EventBridge fails on a line break in a detail type.
    let in_type = if broker.name.starts_with("bus") { &text.replace("\r\n", "") } else { text };
    let event =
        customer(&text.repeat(10)).with("type", format!("v1.{in_type}")).with("context", text);
    let sent = event.with("id", format!("evt_{text}")).into_json();
    gateway.accept(&sent.to_string()).await;
    let [Received { body, headers, .. }] = &broker.settled(&gateway).await[..] else { panic!() };
    assert_eq!(parse(body), sent);
    assert!(!headers.contains_key("thinbridge-replay"), "{headers:?}");
    let decoded = |value| percent_encoding::percent_decode_str(value).decode_utf8().unwrap();
    let context = headers.get("stripe-context");
    assert!(headers.is_empty() || context.is_some_and(|own| own == text || decoded(own) == text));
}

async fn a_failing_shard_holds_up_no_other(mut broken: Broken) {
    let mut gateway = gateway_to(&broken.sink()).await;
    // More than a target has room for.
    let held = Vec::from_iter((0..1200).map(|_| broken.event_for_its_shard()));
    gateway.burst(&held).await;
    let mut others = Vec::new();
    for _ in ["at first", "after a restart"] {
        let more = Vec::from_iter((0..20).map(|_| broken.event_for_another_shard()));
        gateway.burst(&more).await;
        for event in &more {
            gateway.wait_for_state(&id_of(event), "delivered").await;
        }
        others.extend(more);
        gateway.wait_for_trouble(broken.name_of_its_shard()).await;
        gateway.restart().await;
    }

    broken.heal().await;
    gateway.settle().await;
    gateway.wait_until_untroubled().await;
    let mut arrived = received_ids(&broken.read().await);
    let mut sent = Vec::from_iter(held.iter().chain(&others).map(|event| id_of(event)));
    arrived.sort();
    // A probe may arrive and still be refused while the shard is being healed.
    arrived.dedup();
    sent.sort();
    assert_eq!(arrived, sent);
}
