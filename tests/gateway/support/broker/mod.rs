//! A target of a test's own on each kind of broker, read back with that broker's client.

use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::StreamExt;
use lapin::options::{BasicConsumeOptions, ExchangeDeclareOptions, QueueDeclareOptions};
use lapin::types::{AMQPValue, FieldTable};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaError;
use rdkafka::message::Headers;
use rdkafka::{ClientConfig, Message, Offset, TopicPartitionList};

use super::*;

#[derive(Clone, Debug, Default)]
pub struct Received {
    pub body: String,
    pub headers: BTreeMap<String, String>,
    /// What else the broker keeps with a message, under the broker's own names.
    pub meta: Value,
}

pub struct Broker {
    /// The topic, exchange or bus.
    pub name: String,
    kind: Kind,
    /// What has been taken from a queue so far.
    taken: Vec<Received>,
}

enum Kind {
    Kafka(Vec<(String, String)>),
    RabbitMq(String),
    EventBridge { endpoint: String, queue: String },
    File(&'static str),
}

impl Broker {
    fn new(name: String, kind: Kind) -> Self {
        Self { name, kind, taken: Vec::new() }
    }

    pub fn kafka(brokers: &str, topic: &str, properties: &[(&str, &str)]) -> Self {
        let all = [("bootstrap.servers", brokers)].into_iter().chain(properties.iter().copied());
        Self::new(
            topic.into(),
            Kind::Kafka(all.map(|(name, value)| (name.into(), value.into())).collect()),
        )
    }

    /// An exchange that does not exist until [`Self::bind`] is called.
    pub fn unbound_rabbitmq(url: &str) -> Self {
        Self::new(unique("exchange"), Kind::RabbitMq(url.into()))
    }

    pub async fn rabbitmq(url: &str) -> Self {
        let broker = Self::unbound_rabbitmq(url);
        broker.bind("#", FieldTable::default()).await;
        broker
    }

    pub async fn eventbridge() -> Self {
        let (endpoint, name) = (service("TEST_EVENTBRIDGE_ENDPOINT"), unique("bus"));
        let queue = aws(&endpoint, "AmazonSQS.CreateQueue", json!({"QueueName": name})).await;
        let arn = format!("arn:aws:sqs:us-east-1:123456789012:{name}");
        for (action, request) in [
            ("CreateEventBus", json!({"Name": name})),
            (
                "PutRule",
                json!({"Name": "all", "EventBusName": name, "EventPattern": r#"{"source":["stripe"]}"#}),
            ),
            (
                "PutTargets",
                json!({"Rule": "all", "EventBusName": name, "Targets": [{"Id": "q", "Arn": arn}]}),
            ),
        ] {
            aws(&endpoint, &format!("AWSEvents.{action}"), request).await;
        }
        Self::new(
            name,
            Kind::EventBridge { endpoint, queue: queue["QueueUrl"].as_str().unwrap().into() },
        )
    }

    pub fn file() -> Self {
        Self::new(String::new(), Kind::File("out.jsonl"))
    }

    pub fn stdout() -> Self {
        Self::new(String::new(), Kind::File("stdout"))
    }

    /// The settings of a sink for this target, as `key: value` pairs.
    pub fn settings(&self) -> String {
        let name = &self.name;
        match &self.kind {
            Kind::Kafka(all) => {
                let properties = json!(all[1..].iter().cloned().collect::<BTreeMap<_, _>>());
                format!(
                    "type: kafka, brokers: '{}', topic: {name}, properties: {properties}",
                    all[0].1
                )
            }
            Kind::RabbitMq(url) => format!("type: rabbitmq, url: '{url}', exchange: {name}"),
            Kind::EventBridge { endpoint, .. } => {
                format!("type: eventbridge, endpoint: '{endpoint}', bus: {name}")
            }
            Kind::File("stdout") => "type: stdout".into(),
            Kind::File(path) => format!("type: file, path: {path}"),
        }
    }

    /// This target as the only sink, named `out`.
    pub fn sink(&self) -> String {
        format!("sinks: {{out: {{{}}}}}\n", self.settings())
    }

    /// Declares the exchange, and binds a queue of the same name to it.
    pub async fn bind(&self, key: &str, queue_arguments: FieldTable) {
        self.bind_queue(&self.name, key, queue_arguments).await;
    }

    pub async fn bind_queue(&self, queue: &str, key: &str, queue_arguments: FieldTable) {
        let (connection, channel) = self.channel().await;
        let name = || self.name.as_str().into();
        let durable = ExchangeDeclareOptions { durable: true, ..Default::default() };
        channel
            .queue_declare(
                queue.into(),
                QueueDeclareOptions { durable: true, ..Default::default() },
                queue_arguments,
            )
            .await
            .unwrap();
        channel
            .exchange_declare(name(), lapin::ExchangeKind::Topic, durable, Default::default())
            .await
            .unwrap();
        channel
            .queue_bind(queue.into(), name(), key.into(), Default::default(), Default::default())
            .await
            .unwrap();
        connection.close(200, "".into()).await.unwrap();
    }

    pub async fn channel(&self) -> (lapin::Connection, lapin::Channel) {
        let Kind::RabbitMq(url) = &self.kind else { panic!("not RabbitMQ") };
        let connection = lapin::Connection::connect(url, Default::default()).await.unwrap();
        let channel = connection.create_channel().await.unwrap();
        (connection, channel)
    }

    /// All that the broker has been given so far, in the broker's order.
    pub async fn read(&mut self, gateway: &Gateway) -> Vec<Received> {
        let Kind::File(path) = &self.kind else { return self.read_back().await };
        let text = gateway.project.read(path);
        text.lines().map(|line| Received { body: line.into(), ..Default::default() }).collect()
    }

    /// The same for a broker that is a server, whoever published to it.
    pub async fn read_back(&mut self) -> Vec<Received> {
        match &self.kind {
            Kind::File(_) => panic!("a file is read through its gateway"),
            Kind::Kafka(properties) => {
                let (properties, topic) = (properties.clone(), self.name.clone());
                return tokio::task::spawn_blocking(move || read_topic(properties, &topic))
                    .await
                    .unwrap();
            }
            Kind::RabbitMq(_) => {
                let (connection, channel) = self.channel().await;
                let (name, options) = (
                    self.name.as_str(),
                    BasicConsumeOptions { no_ack: true, ..Default::default() },
                );
                let waiting = queue_length(&channel, name).await;
                let consuming = channel.basic_consume(
                    name.into(),
                    "reader".into(),
                    options,
                    Default::default(),
                );
                let mut messages =
                    consuming.await.unwrap().map(|delivery| from_amqp(&delivery.unwrap()));
                self.taken.extend(messages.by_ref().take(waiting).collect::<Vec<_>>().await);
                channel.basic_cancel("reader".into(), Default::default()).await.unwrap();
                self.taken.extend(messages.collect::<Vec<_>>().await);
                connection.close(200, "".into()).await.unwrap();
            }
            Kind::EventBridge { endpoint, queue } => loop {
                let request = json!({"QueueUrl": queue, "MaxNumberOfMessages": 10, "VisibilityTimeout": 3600});
                let reply = aws(endpoint, "AmazonSQS.ReceiveMessage", request).await;
                let Some(messages) = reply["Messages"].as_array().filter(|all| !all.is_empty())
                else {
                    break;
                };
                for message in messages {
                    let meta = parse(message["Body"].as_str().unwrap());
                    self.taken.push(Received {
                        body: meta["detail"].to_string(),
                        meta,
                        ..Default::default()
                    });
                }
            },
        }
        self.taken.clone()
    }

    /// Waits until the gateway has nothing pending, and reads.
    pub async fn settled(&mut self, gateway: &Gateway) -> Vec<Received> {
        gateway.settle().await;
        self.read(gateway).await
    }
}

/// The arguments of a queue that nacks what it has no room for.
pub fn rejecting_beyond(messages: i32) -> FieldTable {
    let mut limits = FieldTable::default();
    limits.insert("x-max-length".into(), AMQPValue::LongInt(messages));
    limits.insert("x-overflow".into(), AMQPValue::LongString("reject-publish".into()));
    limits
}

pub async fn queue_length(channel: &lapin::Channel, name: &str) -> usize {
    let passive = QueueDeclareOptions { passive: true, ..Default::default() };
    channel.queue_declare(name.into(), passive, Default::default()).await.unwrap().message_count()
        as usize
}

fn read_topic(properties: Vec<(String, String)>, topic: &str) -> Vec<Received> {
    let mut config: ClientConfig = properties.into_iter().collect();
    config.set("group.id", unique("reader")).set("enable.auto.commit", "false");
    // noida-db answers a fetch with the whole topic.
    config.set("receive.message.max.bytes", "2000000000");
    let consumer: BaseConsumer = config.set("enable.partition.eof", "true").create().unwrap();
    let mut partitions = TopicPartitionList::new();
    for partition in
        consumer.fetch_metadata(Some(topic), PATIENCE).unwrap().topics()[0].partitions()
    {
        partitions.add_partition_offset(topic, partition.id(), Offset::Offset(0)).unwrap();
    }
    consumer.assign(&partitions).unwrap();

    let text = |bytes: Option<&[u8]>| String::from_utf8(bytes.unwrap().into()).unwrap();
    let (mut all, mut unread) = (Vec::new(), partitions.count());
    while unread > 0 {
        match consumer.poll(Duration::from_secs(60)).expect("the topic's end") {
            Err(KafkaError::PartitionEOF(_)) => unread -= 1,
            Err(error) => panic!("{error}"),
            Ok(message) => all.push(Received {
                body: text(message.payload()),
                headers: message
                    .headers()
                    .unwrap()
                    .iter()
                    .map(|h| (h.key.into(), text(h.value)))
                    .collect(),
                meta: json!({"key": text(message.key()), "partition": message.partition()}),
            }),
        }
    }
    all
}

fn from_amqp(delivery: &lapin::message::Delivery) -> Received {
    let properties = &delivery.properties;
    let headers = properties.headers().as_ref().unwrap().inner().iter();
    let text = |value: &Option<lapin::types::ShortString>| value.as_ref().map(ToString::to_string);
    Received {
        body: String::from_utf8(delivery.data.clone()).unwrap(),
        headers: headers
            .map(|(name, value)| (name.to_string(), value.as_long_string().unwrap().to_string()))
            .collect(),
        meta: json!({
            "routing_key": delivery.routing_key.as_str(),
            "message_id": text(properties.message_id()),
            "type": text(properties.kind()),
            "content_type": text(properties.content_type()),
            "delivery_mode": properties.delivery_mode(),
        }),
    }
}

/// The emulator checks no signature, and reads the header only for the service's name.
async fn aws(endpoint: &str, action: &str, request: Value) -> Value {
    let (service, json) =
        if action.starts_with("AmazonSQS") { ("sqs", "1.0") } else { ("events", "1.1") };
    let response = http()
        .post(endpoint)
        .header("authorization", format!("AWS4-HMAC-SHA256 Credential=dummy/20260101/us-east-1/{service}/aws4_request, SignedHeaders=host, Signature=0"))
        .header("content-type", format!("application/x-amz-json-{json}"))
        .header("x-amz-target", action)
        .body(request.to_string());
    response.send().await.unwrap().error_for_status().unwrap().json().await.unwrap_or_default()
}

pub fn received_ids(received: &[Received]) -> Vec<String> {
    received.iter().map(|message| id_of(&message.body)).collect()
}
