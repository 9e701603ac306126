//! Mistakes that only a broker shows.

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::support::*;

fn config(sink: &str) -> String {
    format!("{SOURCE}{sink}{ALL_TO_OUT}")
}

async fn check(sink: &str) -> Output {
    Project::new(&config(sink)).run(&["check", "--connect", "--strict"]).await
}

async fn topic_with(setting: &str, value: &str) -> Broker {
    let (brokers, name) = (service("TEST_KAFKA_BROKERS"), unique("topic"));
    let admin: AdminClient<_> =
        rdkafka::ClientConfig::new().set("bootstrap.servers", &brokers).create().unwrap();
    let topic = NewTopic::new(&name, 1, TopicReplication::Fixed(1)).set(setting, value);
    admin.create_topics([&topic], &AdminOptions::new()).await.unwrap().remove(0).unwrap();
    Broker::kafka(&brokers, &name, &[])
}

#[tokio::test]
#[ignore = "needs Kafka: use tests/run"]
async fn connect_reads_a_topics_settings_and_says_that_it_did_not_write() {
    for (setting, value, code, text) in [
        ("cleanup.policy", "delete", 0, "Permission to write was not tried"),
        ("cleanup.policy", "compact", 1, "drops all but the last event"),
        ("min.insync.replicas", "2", 1, "needs 2 replicas in sync and has 1"),
    ] {
        let sink = topic_with(setting, value).await.sink();
        // A check gives Kafka 3 s, which a busy machine can outlast.
        wait_until(text, async || {
            let said = check(&sink).await;
            said.code == code && (said.stdout + &said.stderr).contains(text)
        })
        .await;
    }
}

#[tokio::test]
#[ignore = "needs Kafka: use tests/run"]
async fn an_event_over_a_megabyte_goes_to_a_topic_that_allows_it() {
    let mut broker = topic_with("max.message.bytes", "5000000").await;
    let gateway = Gateway::start(&config(&broker.sink())).await;
    let event = body(customer("cus_1").with("padding", "x".repeat(1_200_000)));
    gateway.accept(&event).await;
    gateway.settle().await;
    assert!(broker.read_back().await[0].body == event);
}

#[tokio::test]
#[ignore = "needs an EventBridge emulator: use tests/run"]
async fn a_role_is_assumed_at_sts_and_not_at_the_sinks_endpoint() {
    let aws = FakeAws::start().await;
    let project =
        Project::new(&config(&aws.sink("role_arn: 'arn:aws:iam::123456789012:role/publisher'")))
            .env("AWS_ENDPOINT_URL_STS", &service("TEST_EVENTBRIDGE_ENDPOINT"));
    project.run(&["check", "--connect", "--strict"]).await.text();

    aws.bus().describe_refusal = Some("AccessDeniedException");
    assert_has(
        &project.run(&["check", "--connect"]).await.text(),
        &["warning", "a missing one swallows events"],
    );
}

/// RabbitMQ 4.2.6 and 4.3.0 want the `configure` permission for a passive declare. This relay makes
/// any version do so, by clearing the passive bit. Returns its URL.
async fn with_declares_made_active(url: &str) -> String {
    let (listener, mut url) =
        (TcpListener::bind("127.0.0.1:0").await.unwrap(), url::Url::parse(url).unwrap());
    let upstream = url.socket_addrs(|| None).unwrap()[0];
    url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
    let relay = async move |mut client: TcpStream| -> std::io::Result<()> {
        let mut server = TcpStream::connect(upstream).await?;
        let ((mut from_client, mut to_client), (mut from_server, mut to_server)) =
            (client.split(), server.split());
        let rewrite = async {
            tokio::io::copy(&mut (&mut from_client).take(8), &mut to_server).await?;
            loop {
                // A frame is its type, channel and size, the payload, and an end mark.
                let mut head = [0; 7];
                from_client.read_exact(&mut head).await?;
                let mut rest =
                    vec![0; u32::from_be_bytes(head[3..].try_into().unwrap()) as usize + 1];
                from_client.read_exact(&mut rest).await?;
                // Exchange.Declare: class 40, method 10, two spare bytes, two short strings, the bits.
                if head[0] == 1 && rest.starts_with(&[0, 40, 0, 10]) {
                    let kind = 7 + usize::from(rest[6]);
                    let bits = kind + 1 + usize::from(rest[kind]);
                    rest[bits] &= !1;
                }
                to_server.write_all(&[&head[..], &rest].concat()).await?;
            }
        };
        tokio::select! {
            ended = rewrite => ended,
            ended = tokio::io::copy(&mut from_server, &mut to_client) => ended.map(drop),
        }
    };
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            tokio::spawn(async move { relay(client).await });
        }
    });
    url.into()
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn a_user_who_may_only_publish_is_not_blocked() {
    let server = OwnServer::start("rabbitmq").await;
    let mut broker = Broker::rabbitmq(&server.url).await;
    server.order("ctl", &["set_permissions", "guest", "^$", ".*", ".*"]).await;
    let sink = broker.sink().replace(&server.url, &with_declares_made_active(&server.url).await);
    assert_has(
        &check(&sink).await.failure(1),
        &["ok     sink out", "may not look the exchange up"],
    );

    let gateway = Gateway::start(&config(&sink)).await;
    let id = gateway.accept(&body(customer("cus_1"))).await;
    gateway.settle().await;
    assert_eq!(received_ids(&broker.read_back().await), [id]);
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn among_several_urls_a_wrong_password_is_not_hidden() {
    let (right, down) = (service("TEST_AMQP_URL"), "amqp://127.0.0.1:1");
    let wrong = right.replace(":guest@", ":hunter2@");
    let sink = |urls: [&str; 2]| {
        format!("sinks: {{out: {{type: rabbitmq, url: {urls:?}, exchange: amq.topic}}}}\n")
    };
    let said = check(&sink([&wrong, down])).await.failure(1);
    assert_has(&said, &["FAILED sink out", "`url[0]`", "ACCESS_REFUSED"]);
    assert!(!said.contains("hunter2"));
    assert_has(
        &check(&sink([&right, &wrong])).await.failure(1),
        &["ok     sink out", "`url[1]`", "ACCESS_REFUSED"],
    );
}
