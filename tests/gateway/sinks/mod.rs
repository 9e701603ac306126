//! What is particular to each broker.

mod aws_calls;
mod http;
mod http_wire;
mod kafka_auth;
mod nats;
mod queues;
mod redis;

use rdkafka::mocking::MockCluster;

use crate::conformance::kafka_topic;
use crate::support::*;

/// Sends one event and replays it. Checks the bytes and headers, and returns what else the broker kept.
async fn identity_at(mut broker: Broker) -> Value {
    let gateway = gateway_to(&broker.sink()).await;
    let event = Happening::new("v2.core.account[identity].updated", "acct_1")
        .with("id", "evt_1")
        .with("context", "a/b");
    let sent = format!("{:#}", event.into_json());
    gateway.accept(&sent).await;
    gateway.cli(&["replay", "evt_1"]).await.text();
    let mut received = broker.settled(&gateway).await;
    let mut headers = json!({
        "stripe-event-id": "evt_1",
        "stripe-event-type": "v2.core.account[identity].updated",
        "stripe-livemode": "false",
        "stripe-context": "a/b",
        "thinbridge-source": "main",
        "thinbridge-rule": "all",
        "content-type": "application/json",
    });
    assert_eq!((&received[0].body, json!(received[0].headers)), (&sent, headers.clone()));
    headers["thinbridge-replay"] = json!("true");
    assert_eq!(json!(received[1].headers), headers);
    received[0].meta.take()
}

/// Sends an event of exactly `size` bytes, and another on its key. Returns why the first is dead.
async fn reason_for_oversized(gateway: &Gateway, size: usize) -> String {
    let large = body(customer("cus_1").with("padding", "*"));
    let large = gateway.accept(&large.replace('*', &"x".repeat(size + 1 - large.len()))).await;
    gateway.deliver(&body(customer("cus_1"))).await;
    last_error(&gateway.wait_for_state(&large, "dead").await)
}

fn last_error(story: &Value) -> String {
    story["deliveries"][0]["last_error"].as_str().unwrap().into()
}

/// Sends an event, which must wait for a trouble that an operator has to fix. Returns its id.
async fn blocked_by(gateway: &Gateway, cause: &str) -> String {
    let id = gateway.accept(&body(customer("cus_1"))).await;
    let trouble = gateway.wait_for_trouble(cause).await;
    assert_eq!(trouble["blocked"], true, "{trouble}");
    let said = gateway.log() + &gateway.cli(&["status"]).await.text();
    assert!(!said.contains("hunter2"), "{said}");
    id
}

async fn resumes(gateway: &Gateway, id: &str) {
    gateway.wait_for_state(id, "delivered").await;
    gateway.wait_until_untroubled().await;
}

/// What `check --connect` makes of a sink.
async fn connect(sink: &str) -> Output {
    Project::new(&format!("{SOURCE}{sink}{ALL_TO_OUT}"))
        .run(&["check", "--connect", "--strict"])
        .await
}

/// The `tls` of a sink that trusts the run's authority, and has a certificate from it.
fn mutual_tls() -> String {
    let [ca, certificate, key] = ["ca.pem", "client.pem", "client.key"].map(tls_file);
    format!("tls: {{ca_file: {ca}, cert_file: {certificate}, key_file: {key}}}")
}

/// As a proxy with no server behind it does.
#[tokio::test]
async fn a_server_that_accepts_and_says_nothing_is_given_up_on() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let sinks = [
        format!("type: redis, url: 'redis://:hunter2@{address}', stream: a"),
        format!("type: nats, url: 'nats://{address}', subject: a"),
        format!("type: http, url: 'https://{address}', secret: {APP_SECRET}"),
    ];
    let tried = sinks.map(async |sink| connect(&format!("sinks: {{out: {{{sink}}}}}\n")).await);
    for output in futures_util::future::join_all(tried).await {
        assert_has(&output.failure(1), &["cannot reach"]);
    }
}

#[tokio::test]
#[ignore = "needs Kafka: use tests/run"]
async fn a_kafka_record_has_its_key_and_headers() {
    assert_eq!(identity_at(kafka_topic(&[])).await["key"], "acct_1");
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn a_rabbitmq_message_is_persistent_and_has_its_properties_and_headers() {
    let expected = json!({
        "routing_key": "v2.core.account.identity.updated",
        "message_id": "evt_1",
        "type": "v2.core.account[identity].updated",
        "content_type": "application/json",
        "delivery_mode": 2,
    });
    assert_eq!(identity_at(Broker::rabbitmq(&service("TEST_AMQP_URL")).await).await, expected);
}

#[tokio::test]
#[ignore = "needs an EventBridge emulator: use tests/run"]
async fn an_eventbridge_event_has_its_type_and_time_also_through_an_assumed_role() {
    let mut broker = Broker::eventbridge().await;
    let role = "role_arn: 'arn:aws:iam::123456789012:role/publisher', external_id: dummy";
    let gateway = gateway_to(&format!("sinks: {{out: {{{}, {role}}}}}\n", broker.settings())).await;
    gateway.accept(&body(customer("cus_1").with("created", "2026-01-02T03:04:05.000Z"))).await;
    let meta = &broker.settled(&gateway).await[0].meta;
    assert_eq!(
        [&meta["source"], &meta["detail-type"], &meta["time"]],
        ["stripe", "v1.customer.updated", "2026-01-02T03:04:05Z"]
    );
}

#[tokio::test]
async fn kafka_keys_land_where_java_clients_put_them() {
    // The hashes are those that Apache Kafka's own tests expect of its murmur2.
    let hashes: [(&str, i32); 4] = [
        ("21", -973932308),
        ("foobar", -790332482),
        ("a-little-bit-long-string", -985981536),
        ("abc", 479470107),
    ];
    let cluster = MockCluster::new(1).unwrap();
    cluster.create_topic("events", 31, 1).unwrap();
    let mut broker = Broker::kafka(&cluster.bootstrap_servers(), "events", &[]);
    let gateway = gateway_to(&broker.sink()).await;
    gateway.burst(&hashes.map(|(key, _)| body(customer(key)))).await;
    let received = broker.settled(&gateway).await;
    for (key, hash) in hashes {
        let expected = json!({"key": key, "partition": (hash & i32::MAX) % 31});
        assert!(
            received.iter().any(|message| message.meta == expected),
            "{expected} is not in {received:?}"
        );
    }
}

#[tokio::test]
#[ignore = "needs Kafka over TLS: use tests/run"]
async fn kafka_is_reached_over_tls_only_with_the_right_authority() {
    let (brokers, ca) =
        (service("TEST_KAFKA_TLS_BROKERS"), format!("{}/ca.pem", service("TEST_TLS_DIR")));
    let untrusting =
        gateway_to(&Broker::kafka(&brokers, "tls", &[("security.protocol", "SSL")]).sink()).await;
    assert_eq!(untrusting.wait_for_trouble("certificate").await["blocked"], true);

    let mut broker =
        Broker::kafka(&brokers, "tls", &[("security.protocol", "SSL"), ("ssl.ca.location", &ca)]);
    let gateway = gateway_to(&broker.sink()).await;
    let id = gateway.accept(&body(customer("cus_1"))).await;
    assert!(received_ids(&broker.settled(&gateway).await).contains(&id));
}

#[tokio::test]
#[ignore = "needs Kafka over TLS: use tests/run"]
async fn kafkas_certificate_files_are_read_again_when_they_stop_working() {
    let read = |name| std::fs::read(format!("{}/{name}", service("TEST_TLS_DIR"))).unwrap();
    let properties = [("security.protocol", "SSL"), ("ssl.ca.location", "trusted.pem")];
    let sink = Broker::kafka(&service("TEST_KAFKA_TLS_BROKERS"), "tls", &properties).sink();
    let project = Project::new(&format!("{SOURCE}{sink}{ALL_TO_OUT}"));
    project.write("trusted.pem", read("client.pem"));
    let gateway = Gateway::start_in(project).await;
    let id = gateway.accept(&body(customer("cus_1"))).await;
    gateway.wait_for_trouble("certificate").await;
    gateway.project.write("trusted.pem", read("ca.pem"));
    gateway.wait_for_state(&id, "delivered").await;
}

#[tokio::test]
#[ignore = "needs Kafka: use tests/run"]
async fn kafka_is_signed_in_to_with_sasl() {
    let sasl = |mechanism| {
        [
            ("security.protocol", "SASL_PLAINTEXT"),
            ("sasl.mechanism", mechanism),
            ("sasl.username", "u"),
            ("sasl.password", "hunter2"),
        ]
    };
    let mut broker = kafka_topic(&sasl("PLAIN"));
    let gateway = gateway_to(&broker.sink()).await;
    let id = gateway.accept(&body(customer("cus_1"))).await;
    assert_eq!(received_ids(&broker.settled(&gateway).await), [id]);

    // No test server has SCRAM users, so this shows only that it is offered, and how a refusal reads.
    let refused = gateway_to(&kafka_topic(&sasl("SCRAM-SHA-512")).sink()).await;
    assert_eq!(refused.wait_for_trouble("cannot authenticate to Kafka").await["blocked"], true);
    assert!(!refused.log().contains("hunter2"));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn rabbitmq_is_reached_over_mutual_tls_at_the_first_url_that_works() {
    let (mut broker, tls) =
        (Broker::rabbitmq(&service("TEST_AMQP_URL")).await, service("TEST_TLS_DIR"));
    let (url, dead_end) =
        (service("TEST_AMQPS_URL"), Proxy::before(&service("TEST_AMQPS_URL")).await);
    dead_end.set(Link::Cut);
    let sink = |files: &str| {
        format!(
            "sinks: {{out: {{type: rabbitmq, url: ['{}', '{url}'], exchange: {}, tls: {{{files}}}}}}}\n",
            dead_end.url, broker.name
        )
    };
    let client = format!("cert_file: {tls}/client.pem, key_file: {tls}/client.key");
    assert_eq!(gateway_to(&sink(&client)).await.wait_for_trouble("TLS").await["blocked"], true);

    let gateway = gateway_to(&sink(&format!("ca_file: {tls}/ca.pem, {client}"))).await;
    let id = gateway.accept(&body(customer("cus_1"))).await;
    assert_eq!(received_ids(&broker.settled(&gateway).await), [id]);
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn rabbitmq_declares_its_exchange_on_request_and_refuses_what_amqp_cannot_carry() {
    let broker = Broker::unbound_rabbitmq(&service("TEST_AMQP_URL"));
    let gateway =
        gateway_to(&format!("sinks: {{out: {{{}, declare: true}}}}\n", broker.settings())).await;
    for (event, reason) in [
        (customer("cus_1"), "unroutable"),
        (customer("cus_1").with("type", "x".repeat(300)), "255 bytes"),
    ] {
        let story = gateway.wait_for_state(&gateway.accept(&body(event)).await, "dead").await;
        assert_has(story["deliveries"][0]["last_error"].as_str().unwrap(), &[reason]);
    }
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn a_wrong_rabbitmq_password_blocks_and_is_never_shown() {
    let mut url = url::Url::parse(&service("TEST_AMQP_URL")).unwrap();
    url.set_password(Some("hunter2")).unwrap();
    let gateway = gateway_to(&Broker::unbound_rabbitmq(url.as_str()).sink()).await;
    assert_eq!(gateway.wait_for_trouble("ACCESS_REFUSED").await["blocked"], true);
    let said = gateway.log()
        + &gateway.cli(&["status"]).await.text()
        + &gateway.cli(&["check", "--connect"]).await.failure(1);
    assert!(!said.contains("hunter2"), "{said}");
}
