//! A target of a test's own on each kind of broker, read back with that broker's client.

pub mod aws;
mod kafka;
pub mod rabbitmq;
pub mod streams;

use std::collections::BTreeMap;

pub use rabbitmq::rejecting_beyond;

use super::*;

#[derive(Clone, Debug, Default)]
pub struct Received {
    pub body: String,
    pub headers: BTreeMap<String, String>,
    /// What else the broker keeps with a message, under the broker's own names.
    pub meta: Value,
}

pub struct Broker {
    /// The topic, exchange, bus, queue, stream or table.
    pub name: String,
    kind: Kind,
    /// What has been taken from a queue so far.
    taken: Vec<Received>,
}

enum Kind {
    Kafka(Vec<(String, String)>),
    RabbitMq(String),
    EventBridge,
    Sqs,
    Sns,
    Nats(String),
    Redis(String),
    Postgres(String),
    Http(Handler),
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

    pub async fn eventbridge() -> Self {
        Self::new(unique("bus"), Kind::EventBridge).created().await
    }

    /// `suffix` is `.fifo` or nothing. Like the next two, it does not exist until it is created.
    pub fn sqs(suffix: &str) -> Self {
        Self::new(unique("queue") + suffix, Kind::Sqs)
    }

    pub fn sns(suffix: &str) -> Self {
        Self::new(unique("topic") + suffix, Kind::Sns)
    }

    pub fn nats(url: &str) -> Self {
        Self::new(unique("stream"), Kind::Nats(url.into()))
    }

    pub fn redis(url: &str) -> Self {
        Self::new(unique("stream"), Kind::Redis(url.into()))
    }

    /// A table that the gateway creates, and appends to.
    pub fn postgres(url: &str) -> Self {
        Self::new(unique("table"), Kind::Postgres(url.into()))
    }

    pub async fn http() -> Self {
        Self::new(String::new(), Kind::Http(Handler::start().await))
    }

    /// The same server's target of another name.
    pub fn named(self, name: &str) -> Self {
        Self { name: name.into(), ..self }
    }

    pub fn handler(&self) -> &Handler {
        let Kind::Http(handler) = &self.kind else { panic!("not a handler") };
        handler
    }

    pub async fn created(self) -> Self {
        let name = &self.name;
        if let Kind::EventBridge | Kind::Sqs | Kind::Sns = self.kind {
            aws::create_queue(name, json!({})).await;
        }
        match &self.kind {
            Kind::EventBridge => aws::create_bus(name, "stripe").await,
            Kind::Sns => {
                aws::create_topic(name).await;
                aws::subscribe(name).await;
            }
            Kind::Nats(url) => {
                streams::create_stream(&streams::jetstream(url).await, name, json!({})).await;
            }
            _ => {}
        }
        self
    }

    pub fn file() -> Self {
        Self::new(String::new(), Kind::File("out.jsonl"))
    }

    pub fn stdout() -> Self {
        Self::new(String::new(), Kind::File("stdout"))
    }

    /// The settings of a sink for this target, as `key: value` pairs.
    pub fn settings(&self) -> String {
        let (name, endpoint) = (&self.name, || service("TEST_EVENTBRIDGE_ENDPOINT"));
        match &self.kind {
            Kind::Kafka(all) => {
                let properties = json!(all[1..].iter().cloned().collect::<BTreeMap<_, _>>());
                format!(
                    "type: kafka, brokers: '{}', topic: {name}, properties: {properties}",
                    all[0].1
                )
            }
            Kind::RabbitMq(url) => format!("type: rabbitmq, url: '{url}', exchange: {name}"),
            Kind::EventBridge => {
                format!("type: eventbridge, endpoint: '{}', bus: {name}", endpoint())
            }
            Kind::Sqs => format!("type: sqs, queue_url: '{}'", aws::queue_url(name)),
            Kind::Sns => {
                format!(
                    "type: sns, endpoint: '{}', topic_arn: '{}'",
                    endpoint(),
                    aws::arn("sns", name)
                )
            }
            Kind::Nats(url) => format!("type: nats, url: '{url}', subject: '{name}.{{type}}'"),
            Kind::Redis(url) => format!("type: redis, url: '{url}', stream: {name}"),
            Kind::Postgres(url) => {
                format!("type: postgres, url: '{url}', table: {name}, create: true")
            }
            Kind::Http(handler) => {
                format!("type: http, url: '{}', secret: {APP_SECRET}", handler.url)
            }
            Kind::File("stdout") => "type: stdout".into(),
            Kind::File(path) => format!("type: file, path: {path}"),
        }
    }

    /// This target as the only sink, named `out`.
    pub fn sink(&self) -> String {
        self.sink_with("")
    }

    /// The same with further `key: value` pairs.
    pub fn sink_with(&self, more: &str) -> String {
        format!("sinks: {{out: {{{}, {more}}}}}\n", self.settings())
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
                return tokio::task::spawn_blocking(move || kafka::read_topic(properties, &topic))
                    .await
                    .unwrap();
            }
            Kind::Nats(url) => return streams::read_nats(url, &self.name).await,
            Kind::Redis(url) => return streams::read_redis(url, &self.name).await,
            Kind::Postgres(url) => return read_table(url, &self.name).await,
            Kind::Http(handler) => return handler.state().kept.clone(),
            Kind::RabbitMq(_) => self.take_from(&self.name.clone()).await,
            Kind::Sqs | Kind::Sns => self.taken.extend(aws::consume(&self.name).await),
            Kind::EventBridge => {
                let messages = aws::consume(&self.name).await.into_iter();
                self.taken.extend(messages.map(aws::out_of_envelope));
            }
        }
        self.taken.clone()
    }

    /// Waits until the gateway has nothing pending, and reads.
    pub async fn settled(&mut self, gateway: &Gateway) -> Vec<Received> {
        gateway.settle().await;
        self.read(gateway).await
    }
}

/// Its columns stand for the headers.
async fn read_table(url: &str, name: &str) -> Vec<Received> {
    let sql = format!("SELECT body::text, event_id, account FROM {name} ORDER BY seq");
    let received = |row: &tokio_postgres::Row| Received {
        body: row.get(0),
        headers: [("stripe-event-id".into(), row.get(1)), ("stripe-context".into(), row.get(2))]
            .into(),
        meta: json!({"jsonb": true}),
    };
    postgres(url).await.query(&sql, &[]).await.unwrap().iter().map(received).collect()
}

pub fn received_ids(received: &[Received]) -> Vec<String> {
    received.iter().map(|message| id_of(&message.body)).collect()
}
