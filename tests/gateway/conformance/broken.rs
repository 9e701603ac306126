//! For each broker, a target of which one shard is failing until it is healed.

use lapin::types::FieldTable;
use rdkafka::mocking::MockCluster;
use rdkafka::producer::DefaultProducerContext;

use crate::support::broker::streams::{create_stream, jetstream};
use crate::support::*;

const REFUSED_TYPE: &str = "v1.invoice.paid";
/// Of six partitions, Kafka's murmur2 puts the first key on 3, and the second on 0.
const KEYS: [&str; 2] = ["abc", "foobar"];

pub enum Broken {
    /// A partition has no leader.
    Kafka(MockCluster<'static, DefaultProducerContext>, Broker),
    /// A routing key is bound only to a queue that is full.
    RabbitMq(Broker, String),
    /// A detail type is denied.
    EventBridge(FakeAws),
    /// The handler fails for an event type.
    Http(Broker),
    /// No stream takes a subject.
    Nats(Broker),
}

impl Broken {
    pub fn kafka() -> Self {
        let cluster = MockCluster::new(1).unwrap();
        cluster.create_topic("events", 6, 1).unwrap();
        cluster.partition_leader("events", 3, None).unwrap();
        let hasty = [("message.timeout.ms", "2000")];
        let broker = Broker::kafka(&cluster.bootstrap_servers(), "events", &hasty);
        Self::Kafka(cluster, broker)
    }

    pub async fn rabbitmq(server: &str) -> Self {
        let (broker, full) = (Broker::unbound_rabbitmq(&service(server)), unique("full"));
        broker.bind("v1.customer.#", FieldTable::default()).await;
        broker.bind_queue(&full, REFUSED_TYPE, broker::rejecting_beyond(0)).await;
        Self::RabbitMq(broker, full)
    }

    pub async fn eventbridge() -> Self {
        let aws = FakeAws::start().await;
        aws.bus().entry_fault = Some(Box::new(|detail| {
            (detail["type"] == REFUSED_TYPE).then_some("NotAuthorizedForDetailTypeException")
        }));
        Self::EventBridge(aws)
    }

    pub async fn http() -> Self {
        let broker = Broker::http().await;
        let is_refused = |request: &Received| request.headers["stripe-event-type"] == REFUSED_TYPE;
        broker.handler().answer(move |request| if is_refused(request) { 500 } else { 204 });
        Self::Http(broker)
    }

    pub async fn nats() -> Self {
        let (url, broker) = (service("TEST_NATS_URL"), Broker::nats(&service("TEST_NATS_URL")));
        let subjects = json!({"subjects": [format!("{}.v1.customer.>", broker.name)]});
        create_stream(&jetstream(&url).await, &broker.name, subjects).await;
        Self::Nats(broker)
    }

    pub fn sink(&self) -> String {
        match self {
            Self::Kafka(_, broker)
            | Self::RabbitMq(broker, _)
            | Self::Http(broker)
            | Self::Nats(broker) => broker.sink(),
            Self::EventBridge(aws) => aws.sink(""),
        }
    }

    pub fn event_for_its_shard(&self) -> String {
        self.event(REFUSED_TYPE, KEYS[0])
    }

    pub fn event_for_another_shard(&self) -> String {
        self.event("v1.customer.updated", KEYS[1])
    }

    fn event(&self, event_type: &str, kafka_key: &str) -> String {
        let key = if let Self::Kafka(..) = self { kafka_key.into() } else { unique("obj") };
        body(Happening::new(event_type, &key))
    }

    pub fn name_of_its_shard(&self) -> &'static str {
        if let Self::Kafka(..) = self { "partition 3" } else { REFUSED_TYPE }
    }

    pub async fn heal(&mut self) {
        match self {
            Self::Kafka(cluster, _) => cluster.partition_leader("events", 3, Some(1)).unwrap(),
            Self::EventBridge(aws) => aws.bus().entry_fault = None,
            Self::Http(broker) => broker.handler().answer(|_| 200),
            Self::Nats(Broker { name, .. }) => {
                let (subjects, name) = (vec![format!("{name}.>")], name.clone());
                let config =
                    async_nats::jetstream::stream::Config { name, subjects, ..Default::default() };
                jetstream(&service("TEST_NATS_URL")).await.update_stream(config).await.unwrap();
            }
            Self::RabbitMq(broker, full) => {
                broker.bind(REFUSED_TYPE, FieldTable::default()).await;
                // A quorum queue takes a few messages beyond its limit before it refuses any.
                broker.take_from(full).await;
                let (_connection, channel) = broker.channel().await;
                channel.queue_delete(full.as_str().into(), Default::default()).await.unwrap();
            }
        }
    }

    pub async fn read(&mut self) -> Vec<Received> {
        match self {
            Self::Kafka(_, broker)
            | Self::RabbitMq(broker, _)
            | Self::Http(broker)
            | Self::Nats(broker) => broker.read_back().await,
            Self::EventBridge(aws) => aws.bus().kept.clone(),
        }
    }
}
