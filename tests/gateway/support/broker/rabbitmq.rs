//! A RabbitMQ exchange, and a queue of the same name.

use futures_util::StreamExt;
use lapin::options::{BasicConsumeOptions, ExchangeDeclareOptions, QueueDeclareOptions};
use lapin::types::{AMQPValue, FieldTable};

use super::*;

impl Broker {
    /// An exchange that does not exist until [`Self::bind`] is called.
    pub fn unbound_rabbitmq(url: &str) -> Self {
        Self::new(unique("exchange"), Kind::RabbitMq(url.into()))
    }

    pub async fn rabbitmq(url: &str) -> Self {
        let broker = Self::unbound_rabbitmq(url);
        broker.bind("#", FieldTable::default()).await;
        broker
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

    /// Also binds its queue to an exchange that exists already.
    pub async fn bind_to_exchange(&self, exchange: &str, key: &str) {
        self.bind(key, FieldTable::default()).await;
        let ((connection, channel), queue) = (self.channel().await, self.name.as_str().into());
        let (options, arguments) = Default::default();
        channel.queue_bind(queue, exchange.into(), key.into(), options, arguments).await.unwrap();
        connection.close(200, "".into()).await.unwrap();
    }

    pub async fn channel(&self) -> (lapin::Connection, lapin::Channel) {
        let Kind::RabbitMq(url) = &self.kind else { panic!("not RabbitMQ") };
        let connection = lapin::Connection::connect(url, Default::default()).await.unwrap();
        let channel = connection.create_channel().await.unwrap();
        (connection, channel)
    }

    /// Empties a queue, and keeps its messages among those that [`Self::read`] gives.
    pub async fn take_from(&mut self, name: &str) {
        let (connection, channel) = self.channel().await;
        let options = BasicConsumeOptions { no_ack: true, ..Default::default() };
        let waiting = queue_length(&channel, name).await;
        let consuming =
            channel.basic_consume(name.into(), "reader".into(), options, Default::default());
        let mut messages = consuming.await.unwrap().map(|delivery| from_amqp(&delivery.unwrap()));
        self.taken.extend(messages.by_ref().take(waiting).collect::<Vec<_>>().await);
        channel.basic_cancel("reader".into(), Default::default()).await.unwrap();
        self.taken.extend(messages.collect::<Vec<_>>().await);
        connection.close(200, "".into()).await.unwrap();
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

fn from_amqp(delivery: &lapin::message::Delivery) -> Received {
    let properties = &delivery.properties;
    let headers = properties.headers().as_ref().unwrap().inner().iter();
    // A quorum queue adds a count to a message that it has begun to hand to an earlier reader.
    let headers = headers.filter(|(name, _)| !name.as_str().starts_with("x-"));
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
