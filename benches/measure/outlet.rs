//! A fresh topic, queue, stream or handler for one run, and the means to count what it holds.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use rdkafka::ClientConfig;
use rdkafka::producer::{BaseProducer, Producer};

use crate::support::broker::rabbitmq::queue_length;
use crate::support::broker::streams::{jetstream, redis};
use crate::support::*;

#[derive(Clone, Copy)]
pub enum Kind {
    Kafka,
    RabbitMq,
    Nats,
    Redis,
    /// A handler that takes so long over each request, with so many allowed at once.
    Http(Duration, usize),
}

pub struct Outlet {
    pub broker: Broker,
    /// The peer's name for the broker, and its address.
    pub address: [String; 2],
    counter: Counter,
    /// Further settings for the sink.
    settings: String,
    /// A throwaway server for this run alone, as a shared one slows with all that it has kept.
    _server: Option<OwnServer>,
    /// With the URL that it stands before.
    relay: Option<(String, Relay)>,
}

enum Counter {
    Kafka(BaseProducer, i32),
    RabbitMq(Box<lapin::Connection>, lapin::Channel),
    Nats(Box<async_nats::jetstream::stream::Stream>),
    Redis(String),
    Table(tokio_postgres::Client),
    Http,
}

impl Outlet {
    pub async fn new(kind: Kind) -> Self {
        match kind {
            Kind::Kafka => Self::kafka().await,
            Kind::RabbitMq => {
                let url = service("TEST_AMQP_URL");
                let broker = Broker::rabbitmq(&url).await;
                let (connection, channel) = broker.channel().await;
                let counter = Counter::RabbitMq(connection.into(), channel);
                Self { address: ["rabbitmq".into(), url], ..Self::of(broker, counter, None) }
            }
            Kind::Nats => {
                let server = OwnServer::start("nats").await;
                let broker = Broker::nats(&server.url).created().await;
                let stream = jetstream(&server.url).await.get_stream(&broker.name).await.unwrap();
                Self::of(broker, Counter::Nats(stream.into()), Some(server))
            }
            Kind::Redis => {
                let server = OwnServer::start("redis").await;
                Self::of(
                    Broker::redis(&server.url),
                    Counter::Redis(server.url.clone()),
                    Some(server),
                )
            }
            Kind::Http(takes, concurrency) => {
                let (broker, settings) =
                    (Broker::http().await, format!("concurrency: {concurrency}"));
                broker.handler().answer(move |_| Answer::slow(takes));
                Self { settings, ..Self::of(broker, Counter::Http, None) }
            }
        }
    }

    fn of(broker: Broker, counter: Counter, _server: Option<OwnServer>) -> Self {
        let (address, settings, relay) = Default::default();
        Self { broker, address, counter, settings, _server, relay }
    }

    async fn kafka() -> Self {
        let (brokers, server) = match std::env::var("BENCH_KAFKA_BROKERS") {
            Ok(brokers) => (brokers, None),
            Err(_) => {
                let server = OwnServer::start("kafka").await;
                (server.url.clone(), Some(server))
            }
        };
        let broker = Broker::kafka(&brokers, &unique("topic"), &[]);
        let client: BaseProducer =
            ClientConfig::new().set("bootstrap.servers", &brokers).create().unwrap();
        let partitions = wait_for("the topic", async || {
            let metadata = client.client().fetch_metadata(Some(&broker.name), PATIENCE).unwrap();
            Some(metadata.topics()[0].partitions().len() as i32).filter(|count| *count > 0)
        });
        let partitions = partitions.await;
        let counter = Counter::Kafka(client, partitions);
        Self { address: ["kafka".into(), brokers], ..Self::of(broker, counter, server) }
    }

    /// RabbitMQ, which what is measured reaches through a relay.
    pub async fn distant(round_trip: Duration) -> Self {
        let near = Self::new(Kind::RabbitMq).await;
        let relay = Relay::before(&near.address[1], round_trip);
        Self {
            address: ["rabbitmq".into(), relay.url.clone()],
            relay: Some((service("TEST_AMQP_URL"), relay)),
            ..near
        }
    }

    /// A table on a server of its own that runs under `wrapper`, behind a relay likewise.
    pub async fn distant_table(round_trip: Duration, wrapper: &[&str]) -> Self {
        let server = OwnServer::start_under("postgres", wrapper).await;
        let (relay, url) = (Relay::before(&server.url, round_trip), server.url.clone());
        let near =
            Self::of(Broker::postgres(&url), Counter::Table(postgres(&url).await), Some(server));
        Self { address: ["postgres".into(), relay.url.clone()], relay: Some((url, relay)), ..near }
    }

    /// This as the only sink, named `out`.
    pub fn sink(&self) -> String {
        match &self.relay {
            Some((url, relay)) => self.broker.sink().replace(url, &relay.url),
            None => self.broker.sink_with(&self.settings),
        }
    }

    async fn count(&self) -> usize {
        match &self.counter {
            Counter::RabbitMq(_, channel) => queue_length(channel, &self.broker.name).await,
            Counter::Nats(stream) => stream.get_info().await.unwrap().state.messages as usize,
            Counter::Redis(url) => redis(url, &["XLEN", &self.broker.name]).await,
            // Counting the rows would take the server's time. `verify` finds any that are missing.
            Counter::Table(db) => {
                let last = db
                    .query_one(
                        &format!("SELECT coalesce(max(seq), 0) FROM {}", self.broker.name),
                        &[],
                    )
                    .await;
                last.map_or(0, |row| row.get::<_, i64>(0) as usize)
            }
            Counter::Http => self.broker.handler().state().kept.len(),
            Counter::Kafka(client, partitions) => {
                let end = |partition| {
                    client.client().fetch_watermarks(&self.broker.name, partition, PATIENCE)
                };
                (0..*partitions).map(|partition| end(partition).unwrap().1 as usize).sum()
            }
        }
    }

    pub async fn wait_for(&self, messages: usize) {
        let started = Instant::now();
        while self.count().await < messages {
            assert!(started.elapsed() < 5 * PATIENCE, "events are missing");
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    /// Reads everything back, and fails the run if an event is missing.
    pub async fn verify(mut self, ids: &[String]) {
        let held = self.broker.read_back().await;
        let held: HashSet<_> =
            held.iter().map(|message| &message.headers["stripe-event-id"]).collect();
        assert!(ids.iter().all(|id| held.contains(id)), "events are missing");
        if let Counter::RabbitMq(connection, channel) = &self.counter {
            channel
                .queue_delete(self.broker.name.as_str().into(), Default::default())
                .await
                .unwrap();
            connection.close(200, "".into()).await.unwrap();
        }
    }
}
