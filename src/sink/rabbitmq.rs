//! RabbitMQ, with persistent, mandatory messages and publisher confirms. A shard is a routing key.

mod answers;
mod connect;
mod kind;
mod link;
mod publisher;
mod settings;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use lapin::options::ExchangeDeclareOptions;
use lapin::types::{AMQPValue, FieldTable, ShortString};
use lapin::{BasicProperties, Connection, ExchangeKind};
use tokio::time::timeout;

pub use settings::Settings;

use super::connection::Shared;
use super::{Address, CONFIRMED, Extent, Failure, Message, Mode, Outcome, Published, Sink};
use crate::base::Fault;
use answers::{classify, is_denied, silent_broker, unreachable_broker};
use connect::connect;
use link::Link;
use publisher::{Answer, Publish};

const CONFIRM_TIMEOUT: Duration = Duration::from_secs(10);
const PERSISTENT: u8 = 2;

struct RabbitMq {
    settings: Settings,
    link: Shared<Link>,
}

impl Sink for RabbitMq {
    fn shard(&self, _exchange: &str, address: Address) -> String {
        address.routing_key.to_owned()
    }

    async fn probe(&self, exchange: &str) -> Outcome {
        match self.declare(exchange, true).await? {
            // Some versions want the `configure` permission even to look. A publish will tell.
            Err(error) if is_denied(&error) => Ok(()),
            Err(error) if self.settings.declare && classify(&error).is_blocked() => {
                self.declare(exchange, false).await?.map_err(|error| classify(&error))?;
                tracing::info!(target: "thinbridge::created", exchange, "created an exchange");
                Ok(())
            }
            looked => looked.map_err(|error| classify(&error)),
        }
    }

    async fn review(&self, exchange: &str, _: &[String]) -> Outcome<Vec<Fault>> {
        let mut faults = Vec::new();
        if matches!(self.declare(exchange, true).await, Ok(Err(error)) if is_denied(&error)) {
            let cause = "this user may not look the exchange up, so it may be missing";
            faults.push(Fault::new(cause, "Make sure that it exists, or send an event."));
        }
        for index in (0..self.settings.url.len()).filter(|_| self.settings.url.len() > 1) {
            faults.extend(self.connect_to(index).await.err().map(|failure| failure.fault));
        }
        Ok(faults)
    }

    async fn publish(&self, exchange: &str, messages: &[Message]) -> Vec<Published> {
        self.publish_in(Mode::Bulk, exchange, messages).await
    }

    async fn publish_in(&self, mode: Mode, exchange: &str, messages: &[Message]) -> Vec<Published> {
        join_all(messages.iter().map(|message| self.send(exchange, message, mode))).await
    }
}

impl RabbitMq {
    fn new(settings: Settings) -> Self {
        Self { settings, link: Default::default() }
    }

    /// Returns the broker's answer, if it gave one. A passive declare only looks.
    async fn declare(&self, exchange: &str, passive: bool) -> Outcome<lapin::Result<()>> {
        let kind =
            ExchangeKind::Custom(self.settings.exchange_type.as_deref().unwrap_or("topic").into());
        let options = ExchangeDeclareOptions { passive, durable: true, ..Default::default() };
        let (name, link) = (short("exchange", exchange)?, self.link().await?);
        let attempt = async {
            let channel = link.connection.create_channel().await?;
            if exchange.is_empty() {
                return Ok(());
            }
            channel.exchange_declare(name, kind, options, FieldTable::default()).await
        };
        self.within_time(&link, attempt).await?.ok_or_else(silent_broker)
    }

    async fn send(&self, exchange: &str, message: &Message, mode: Mode) -> Published {
        let (routing_key, properties) = address(message)?;
        let body = message.body.clone();
        let publish =
            Publish { exchange: short("exchange", exchange)?, routing_key, properties, body };
        let (link, key) = (self.link().await?, &message.routing_key);
        match self.within_time(&link, link.publish(publish, mode)).await? {
            Some(Ok(Answer::Ack)) => Ok(CONFIRMED),
            Some(Ok(Answer::Nack)) => Err(Failure::retry(
                format!("RabbitMQ answered with a nack for the routing key `{key}`"),
                "Look for a full or failed queue among those that it is bound to.",
            )
            .of(Extent::Message)),
            Some(Ok(Answer::Returned)) => Err(Failure::rejected(
                format!("unroutable: no queue takes `{key}` from `{exchange}`"),
                "Bind a queue, or give the exchange an alternate exchange, then retry.",
            )),
            Some(Err(error)) if mode == Mode::Alone => Err(classify(&error)),
            // Only the channel is closed, and this message found it so.
            Some(Err(error)) if !error.is_amqp_error() && link.connection.status().connected() => {
                let cause = "RabbitMQ closed the channel";
                Err(Failure::retry(cause, "Check the broker's log.").suspect())
            }
            Some(Err(error)) => Err(classify(&error).suspect_unless_of_target()),
            None => {
                // If a new connection can be made, it is not the broker that is silent.
                self.link().await?;
                let cause = format!("RabbitMQ does not confirm the routing key `{key}`");
                let advice = "Look for a stuck queue among those that it is bound to.";
                Err(Failure::retry(cause, advice).of(Extent::Message))
            }
        }
    }

    /// Gives nothing if time runs out. The connection is then used for nothing new: it may be dead,
    /// or the broker may have stopped reading it because of a stuck queue.
    async fn within_time<T>(
        &self,
        link: &Arc<Link>,
        work: impl Future<Output = T>,
    ) -> Outcome<Option<T>> {
        // During an alarm a publish times out and arrives later, so each try would be a duplicate.
        link.check_alarm()?;
        if let Ok(done) = timeout(CONFIRM_TIMEOUT, work).await {
            return Ok(Some(done));
        }
        link.check_alarm()?;
        self.link.discard(link).await;
        Ok(None)
    }

    /// The open connection, or a new one. lapin's own recovery gives up, so it is not used.
    async fn link(&self) -> Outcome<Arc<Link>> {
        let connect = async || self.connect_to_any().await.map(Link::new);
        self.link.get(|link| link.connection.status().connected(), connect).await
    }

    async fn connect_to_any(&self) -> Outcome<Connection> {
        let mut failures = Vec::new();
        for index in 0..self.settings.url.len() {
            match self.connect_to(index).await {
                Err(failure) => failures.push(failure),
                connected => return connected,
            }
        }
        // A refusal, such as of a wrong password, is more useful to report than a timeout.
        let telling = failures.into_iter().min_by_key(|failure| !failure.is_blocked());
        Err(telling.unwrap_or_else(|| unreachable_broker("no URL")))
    }

    /// Among several URLs, a failure says which one it is about.
    async fn connect_to(&self, index: usize) -> Outcome<Connection> {
        connect(&self.settings.url[index], self.settings.tls.as_ref()).await.map_err(|failure| {
            match self.settings.url.len() {
                1 => failure,
                _ => failure.after(&format!("`url[{index}]`: ")),
            }
        })
    }
}

fn address(message: &Message) -> Outcome<(ShortString, BasicProperties)> {
    let mut headers = FieldTable::default();
    for (name, value) in message.headers() {
        headers.insert(name.into(), AMQPValue::LongString(value.into()));
    }
    let properties = BasicProperties::default()
        .with_message_id(short("event id", &message.event_id)?)
        .with_type(short("event type", &message.event_type)?)
        .with_content_type(message.content_type.into())
        .with_delivery_mode(PERSISTENT)
        .with_headers(headers);
    Ok((short("routing key", &message.routing_key)?, properties))
}

fn short(what: &str, text: &str) -> Outcome<ShortString> {
    ShortString::try_new(text).map_err(|_| {
        let advice =
            "Shorten the template, or send this event elsewhere, then use `replay --move`.";
        Failure::rejected(format!("the {what} is over AMQP's limit of 255 bytes"), advice)
    })
}
