//! RabbitMQ, with persistent, mandatory messages and publisher confirms.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_trait::async_trait;
use lapin::options::{BasicPublishOptions, ExchangeDeclareOptions};
use lapin::tcp::{OwnedIdentity, OwnedTLSConfig};
use lapin::types::{AMQPValue, FieldTable, ShortString};
use lapin::uri::{AMQPScheme, AMQPUri};
use lapin::{BasicProperties, Channel, Connection, ConnectionProperties, ErrorKind, ExchangeKind};
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::time::timeout;

use super::{Failure, Kind, Message, Outcome, Sink, isolate_rejected};
use crate::base::{Fault, Secret, lock};
use crate::rules::{Addressing, Field, Template};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const CONFIRM_TIMEOUT: Duration = Duration::from_secs(10);
const HEARTBEAT_SECONDS: u16 = 15;
const PERSISTENT: u8 = 2;

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Settings {
    /// An `amqp://` or `amqps://` URL, or several to try in turn.
    url: Vec<Secret>,
    /// The exchange, which may hold placeholders. `""` is the default exchange.
    exchange: Template,
    /// Defaults to `{type}`.
    #[serde(default = "Template::event_type")]
    routing_key: Template,
    /// Create the exchange, durable, if it is missing.
    #[serde(default)]
    declare: bool,
    /// The type of exchange that `declare` creates. Defaults to `topic`.
    exchange_type: Option<String>,
    tls: Option<Tls>,
}

/// PEM files for `amqps://`, read at each connection.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
struct Tls {
    /// A private certificate authority, trusted beside the system's.
    ca_file: Option<PathBuf>,
    /// The client's certificate.
    cert_file: Option<PathBuf>,
    /// The client's private key.
    key_file: Option<PathBuf>,
}

impl Kind for Settings {
    fn name(&self) -> &'static str {
        "rabbitmq"
    }

    fn addressing(&self) -> Addressing {
        let field = |name, template: &Template| {
            Some(Field {
                name,
                template: template.clone(),
                alphabet: |c| !c.is_control(),
                fault: |_| None,
            })
        };
        Addressing {
            target: field("exchange", &self.exchange),
            routing_key: field("routing_key", &self.routing_key),
        }
    }

    fn problems(&self) -> Vec<(String, Fault)> {
        let mut problems = Vec::new();
        for (index, url) in self.url.iter().enumerate() {
            let fault = match url.expose().trim().parse::<AMQPUri>() {
                Err(_) => Fault::new(
                    "not an AMQP URL",
                    "Write `amqp://USER:PASSWORD@HOST:5672/%2f`, percent-encoding the password.",
                ),
                Ok(uri) if self.tls.is_some() && uri.scheme != AMQPScheme::AMQPS => {
                    Fault::new("`tls` is set, but this URL is not encrypted", "Use `amqps://`.")
                }
                Ok(_) => continue,
            };
            problems.push((format!("url[{index}]"), fault));
        }
        if self.tls.as_ref().is_some_and(|tls| tls.cert_file.is_some() != tls.key_file.is_some()) {
            let advice = "Set both `cert_file` and `key_file`, or neither.";
            problems.push(("tls".into(), Fault::new("half a client certificate", advice)));
        }
        problems
    }

    fn build(&self) -> Arc<dyn Sink> {
        Arc::new(RabbitMq { settings: self.clone(), link: Default::default() })
    }
}

struct RabbitMq {
    settings: Settings,
    link: tokio::sync::Mutex<Option<Arc<Link>>>,
}

/// A connection and its idle channels. A channel carries one batch at a time, so an error that
/// closes it touches no other exchange.
struct Link {
    connection: Connection,
    idle: Mutex<Vec<Channel>>,
}

#[async_trait]
impl Sink for RabbitMq {
    async fn probe(&self, exchange: &str) -> Outcome {
        let name = short("exchange", exchange)?;
        if exchange.is_empty() {
            return self.on_channel(async |_| Ok(())).await;
        }
        let declare = async |passive| {
            let kind = self.settings.exchange_type.as_deref().unwrap_or("topic");
            let options = ExchangeDeclareOptions { passive, durable: true, ..Default::default() };
            let (name, kind) = (name.clone(), ExchangeKind::Custom(kind.into()));
            self.on_channel(async |channel| {
                channel.exchange_declare(name, kind, options, FieldTable::default()).await
            })
            .await
        };
        match declare(true).await {
            Err(Failure::Blocked(_)) if self.settings.declare => declare(false).await,
            outcome => outcome,
        }
    }

    async fn publish(&self, exchange: &str, messages: &[Message]) -> Vec<Outcome> {
        let send = async |batch: &[Message]| {
            self.send(exchange, batch).await.unwrap_or_else(|failure| match failure {
                // A permission may cover one routing key, and the messages before it have arrived.
                Failure::Blocked(fault) if batch.len() > 1 => {
                    vec![Err(Failure::Rejected(fault)); batch.len()]
                }
                failure => vec![Err(failure); batch.len()],
            })
        };
        isolate_rejected(messages, send(messages).await, send).await
    }
}

impl RabbitMq {
    /// Fails as a whole unless every confirm arrives, since a missing one may hide a return.
    async fn send(&self, exchange: &str, messages: &[Message]) -> Result<Vec<Outcome>, Failure> {
        let exchange = short("exchange", exchange)?;
        self.on_channel(async |channel| publish_all(&channel, &exchange, messages).await).await
    }

    async fn on_channel<T, F>(&self, work: impl FnOnce(Channel) -> F) -> Result<T, Failure>
    where
        F: Future<Output = lapin::Result<T>>,
    {
        let link = self.link().await?;
        // Publishing into an alarm would only queue up repeats.
        link.check_alarm()?;
        let attempt = async {
            let channel = link.channel().await?;
            let done = work(channel.clone()).await?;
            lock(&link.idle).push(channel);
            Ok(done)
        };
        if let Ok(result) = timeout(CONFIRM_TIMEOUT, attempt).await {
            return result.map_err(|error| classify(&error));
        }
        link.check_alarm()?;
        self.link.lock().await.take_if(|current| Arc::ptr_eq(current, &link));
        Err(unreachable_broker("no answer in time"))
    }

    /// The open connection, or a new one. lapin's own recovery gives up, so it is not used.
    async fn link(&self) -> Result<Arc<Link>, Failure> {
        let mut current = self.link.lock().await;
        if let Some(link) = current.as_ref().filter(|link| link.connection.status().connected()) {
            return Ok(link.clone());
        }
        let mut failure = unreachable_broker("no URL");
        for url in &self.settings.url {
            match self.connect(url).await {
                Ok(connection) => {
                    let link = Arc::new(Link { connection, idle: Mutex::default() });
                    return Ok(current.insert(link).clone());
                }
                Err(this) => failure = this,
            }
        }
        Err(failure)
    }

    async fn connect(&self, url: &Secret) -> Result<Connection, Failure> {
        let uri = url.expose().trim().parse::<AMQPUri>();
        let mut uri = uri.map_err(|_| Failure::blocked("not an AMQP URL", "Correct `url`."))?;
        uri.query.heartbeat.get_or_insert(HEARTBEAT_SECONDS);
        uri.query.connection_timeout.get_or_insert(CONNECT_TIMEOUT.as_millis() as u64);
        let tls = self.settings.tls.as_ref().map(Tls::read).transpose()?.unwrap_or_default();
        let builder = lapin::DefaultConnectionBuilder::new()
            .map_err(|error| classify(&error))?
            .with_uri(uri)
            .with_tls_config(tls)
            .with_properties(
                ConnectionProperties::default().with_connection_name("thinbridge".into()),
            );
        match timeout(CONNECT_TIMEOUT, builder.connect()).await {
            Ok(connected) => connected.map_err(|error| classify(&error)),
            Err(_) => Err(unreachable_broker("no answer in time")),
        }
    }
}

impl Link {
    async fn channel(&self) -> lapin::Result<Channel> {
        let idle = lock(&self.idle).pop();
        if let Some(channel) = idle.filter(|channel| channel.status().connected()) {
            return Ok(channel);
        }
        let channel = self.connection.create_channel().await?;
        channel.confirm_select(Default::default()).await?;
        Ok(channel)
    }

    fn check_alarm(&self) -> Outcome {
        if self.connection.status().blocked() {
            let cause = "RabbitMQ has a memory or disk alarm and takes no messages";
            return Err(Failure::retry(cause, "Free its memory or disk, or drain its queues."));
        }
        Ok(())
    }
}

impl Tls {
    fn read(&self) -> Result<OwnedTLSConfig, Failure> {
        let read = |path: &Path| {
            std::fs::read_to_string(path).map_err(|error| {
                let cause = format!("cannot read {}: {error}", path.display());
                Failure::blocked(cause, "Check the files under the sink's `tls`.")
            })
        };
        let identity = match (&self.cert_file, &self.key_file) {
            (Some(cert), Some(key)) => {
                Some(OwnedIdentity::PKCS8 { pem: read(cert)?.into(), key: read(key)?.into() })
            }
            _ => None,
        };
        Ok(OwnedTLSConfig { identity, cert_chain: self.ca_file.as_deref().map(read).transpose()? })
    }
}

async fn publish_all(
    channel: &Channel,
    exchange: &ShortString,
    messages: &[Message],
) -> lapin::Result<Vec<Outcome>> {
    let options = BasicPublishOptions { mandatory: true, immediate: false };
    let confirms = messages.iter().map(async |message| {
        let (routing_key, properties) = address(message)?;
        let body = message.body.as_bytes();
        let sent = channel.basic_publish(exchange.clone(), routing_key, options, body, properties);
        Ok::<_, Failure>(async { sent.await?.await }.await)
    });

    let mut outcomes = Vec::with_capacity(messages.len());
    let mut returned = HashSet::new();
    let mut errors = Vec::new();
    for confirm in futures_util::future::join_all(confirms).await {
        match confirm {
            Err(invalid) => outcomes.push(Err(invalid)),
            Ok(Err(error)) => errors.push(error),
            Ok(Ok(confirm)) => {
                outcomes.push(if confirm.is_ack() { Ok(()) } else { Err(nacked()) });
                returned.extend(confirm.take_message().map(|returned| {
                    let id = returned.delivery.properties.message_id().as_ref();
                    (id.map(ToString::to_string), returned.delivery.routing_key.to_string())
                }));
            }
        }
    }
    // The broker's own word, if there is one, says more than "the channel is closed".
    if let Some(error) = errors.into_iter().max_by_key(lapin::Error::is_amqp_error) {
        return Err(error);
    }
    // lapin attaches a return to whichever confirm comes next, so go by the return's content.
    for (message, outcome) in messages.iter().zip(&mut outcomes).filter(|_| !returned.is_empty()) {
        if returned.contains(&(Some(message.event_id.clone()), message.routing_key.clone())) {
            *outcome = Err(Failure::rejected(
                format!("unroutable: no queue takes `{}` from `{exchange}`", message.routing_key),
                "Bind a queue, or give the exchange an alternate exchange, then retry.",
            ));
        }
    }
    Ok(outcomes)
}

fn address(message: &Message) -> Result<(ShortString, BasicProperties), Failure> {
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

fn short(what: &str, text: &str) -> Result<ShortString, Failure> {
    ShortString::try_new(text).map_err(|_| {
        let advice = "Shorten the template, or send this event elsewhere, then replay it.";
        Failure::rejected(format!("the {what} is over AMQP's limit of 255 bytes"), advice)
    })
}

fn classify(error: &lapin::Error) -> Failure {
    match error.kind() {
        ErrorKind::ProtocolError(refusal) => {
            let cause = format!("RabbitMQ said: {}", refusal.get_message());
            match refusal.get_id() {
                404 => Failure::blocked(cause, "Create the exchange, or set `declare: true`."),
                403 | 530 => Failure::blocked(
                    cause,
                    "Check the user, password and virtual host in `url`, and the user's permissions.",
                ),
                406 => {
                    Failure::rejected(cause, "Raise the broker's `max_message_size`, then retry.")
                }
                _ => Failure::retry(cause, "Check the broker's log."),
            }
        }
        ErrorKind::IOError(io) if io.kind() == std::io::ErrorKind::InvalidData => Failure::blocked(
            format!("TLS with RabbitMQ failed: {io}"),
            "Check the sink's `tls` files, and that the host matches the broker's certificate.",
        ),
        _ => unreachable_broker(&error.to_string()),
    }
}

fn nacked() -> Failure {
    Failure::retry("RabbitMQ answered with a nack", "Look for a full or failed queue.")
}

fn unreachable_broker(reason: &str) -> Failure {
    let advice = "Check that the broker is up, and the sink's `url`.";
    Failure::retry(format!("cannot reach RabbitMQ: {reason}"), advice)
}
