//! NATS JetStream. The sink has one target, whose routing keys and shards are its subjects.

use std::error::Error;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use async_nats::connection::State;
use async_nats::jetstream::context::{GetStreamByNameErrorKind, PublishError, PublishErrorKind};
use async_nats::jetstream::stream::{Info, RetentionPolicy, StorageType};
use async_nats::jetstream::{self, Context, ErrorCode};
use async_nats::{ConnectErrorKind, ConnectOptions, Event, HeaderMap, HeaderValue, ServerError};
use async_trait::async_trait;
use futures_util::future::{FutureExt, join_all};
use percent_encoding::percent_decode_str;
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::sync::broadcast;
use url::Url;

use super::connection::Shared;
use super::tls::{self, CONNECT_TIMEOUT, Tls};
use super::{
    Address, CONFIRMED, Capacity, Extent, Failure, Kind, Message, Mode, Outcome, Published, Sink,
};
use crate::base::{Fault, Secret, root_cause};
use crate::rules::{Addressing, Field, Template};

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_SUBJECT: usize = 255;
const CHECK_STREAM: &str = "Check the stream with `nats stream info`.";

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Settings {
    /// A `nats://` or `tls://` URL, with `USER:PASSWORD@` or `TOKEN@` if need be. Or several, to try
    /// in turn.
    url: Vec<Secret>,
    /// The subject, which may hold placeholders such as `{type}`. A stream must take it.
    subject: Template,
    /// A `.creds` file with a user's JWT and seed, read at each connection.
    credentials_file: Option<PathBuf>,
    tls: Option<Tls>,
}

impl Kind for Settings {
    fn name(&self) -> &'static str {
        "nats"
    }

    fn addressing(&self) -> Addressing {
        // Without `$`, no event can name one of the server's own subjects.
        let alphabet = |c: char| c.is_ascii_alphanumeric() || "._-/:=@".contains(c);
        let fault = |subject: &Template| {
            let fault = Fault::new("has an empty part", "Put text between the dots.");
            subject.outline().split('.').any(str::is_empty).then_some(fault)
        };
        let subject = Field { fault, ..Field::new("subject", &self.subject, alphabet) };
        Addressing { target: None, routing_key: Some(subject) }
    }

    fn problems(&self) -> Vec<(String, Fault)> {
        let urls = self.url.iter().enumerate();
        urls.filter_map(|(index, url)| Some((format!("url[{index}]"), self.parse(url).err()?)))
            .chain(self.tls.as_ref().and_then(Tls::problem))
            .collect()
    }

    fn build(&self) -> Arc<dyn Sink> {
        Arc::new(Nats { settings: self.clone(), link: Shared::default() })
    }
}

impl Settings {
    fn parse(&self, url: &Secret) -> Result<Url, Fault> {
        let is_nats = |url: &Url| matches!(url.scheme(), "nats" | "tls") && url.path().len() < 2;
        match Url::parse(url.expose()).ok().filter(|url| is_nats(url) && url.has_host()) {
            Some(url) if self.tls.is_some() && url.scheme() != "tls" => Err(Tls::unused("tls")),
            Some(url) => Ok(url),
            None => Err(Fault::new(
                "not a NATS URL",
                "Write `nats://USER:PASSWORD@HOST:4222`, percent-encoding the password. For \
                 several servers, write a list.",
            )),
        }
    }

    async fn connect(&self) -> Outcome<Link> {
        let mut worst = Failure::retry("there is no server to try", "Set `url`.");
        for url in self.url.iter().filter_map(|url| self.parse(url).ok()) {
            match self.connect_to(&url).await {
                Ok(link) => return Ok(link),
                Err(failure) if !worst.is_blocked() => worst = failure,
                Err(_) => {}
            }
        }
        Err(worst)
    }

    async fn connect_to(&self, url: &Url) -> Outcome<Link> {
        let events = broadcast::Sender::new(64);
        let sender = events.clone();
        let mut options = ConnectOptions::new()
            .name("thinbridge")
            .connection_timeout(CONNECT_TIMEOUT)
            .ping_interval(CONNECT_TIMEOUT)
            // The least that it allows. A lost connection is replaced, with files read afresh.
            .max_reconnects(1)
            .event_callback(move |event| std::future::ready(sender.send(event)).map(drop));
        let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        options = match (url.username(), url.password()) {
            (user, Some(password)) => options.user_and_password(decode(user), decode(password)),
            ("", None) => options,
            (token, None) => options.token(decode(token)),
        };
        if let Some(path) = &self.credentials_file {
            options = options.credentials_file(path).await.map_err(|error| {
                let cause = format!("cannot use {}: {}", path.display(), error.kind());
                Failure::blocked(cause, "Give `credentials_file` a user's `.creds` file.")
            })?;
        }
        if let Some(tls) = tls::config(self.tls.as_ref(), url.scheme() == "tls").await? {
            options = options.tls_client_config(tls);
        }
        let (host, port) = (url.host_str().unwrap_or_default(), url.port().unwrap_or(4222));
        let connected = options.connect(format!("{}://{host}:{port}", url.scheme())).await;
        let client = connected.map_err(|error| match error.kind() {
            ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation => {
                let advice = "Check the credentials in `url` or `credentials_file`.";
                Failure::blocked(format!("cannot sign in to NATS: {}", error.kind()), advice)
            }
            _ => tls::unreachable("NATS", &error),
        })?;
        let mut jetstream = jetstream::new(client);
        jetstream.set_timeout(TIMEOUT);
        Ok(Link { jetstream, events })
    }
}

struct Nats {
    settings: Settings,
    link: Shared<Link>,
}

struct Link {
    jetstream: Context,
    events: broadcast::Sender<Event>,
}

#[async_trait]
impl Sink for Nats {
    fn capacity(&self) -> Capacity {
        Capacity::one_by_one(500)
    }

    fn shard(&self, _target: &str, address: Address) -> String {
        address.routing_key.into()
    }

    async fn probe(&self, _target: &str) -> Outcome {
        self.link().await.map(drop)
    }

    async fn review(&self, _target: &str, subjects: &[String]) -> Outcome<Vec<Fault>> {
        let (link, mut faults, mut missing) = (self.link().await?, Vec::new(), 0);
        for subject in subjects {
            match link.watching("$JS.API.", link.stream_for(subject)).await {
                Ok(Some(stream)) => faults.extend(false_confirms(&stream)),
                Ok(None) if missing + 1 == subjects.len() => return Err(no_stream(subject)),
                Ok(None) => {
                    missing += 1;
                    faults.push(no_stream(subject).fault().clone());
                }
                Err(failure) if failure.extent() == Extent::Target => return Err(failure),
                Err(failure) => faults.push(Fault::new(
                    format!("cannot look up its streams: {}", failure.fault().cause),
                    "Turn JetStream on, and allow `$JS.API.STREAM.NAMES` and `$JS.API.STREAM.INFO.*`.",
                )),
            }
        }
        faults.sort_by(|one, other| one.cause.cmp(&other.cause));
        faults.dedup();
        Ok(faults)
    }

    async fn publish(&self, _target: &str, messages: &[Message], _: Mode) -> Vec<Published> {
        join_all(messages.iter().map(|message| self.send(message))).await
    }
}

impl Nats {
    async fn link(&self) -> Outcome<Arc<Link>> {
        let is_up = |link: &Link| link.jetstream.client().connection_state() == State::Connected;
        self.link.get(is_up, || self.settings.connect()).await
    }

    async fn send(&self, message: &Message) -> Published {
        let subject = &message.routing_key;
        if subject.len() > MAX_SUBJECT || subject.split('.').any(str::is_empty) {
            let advice = "Correct the `subject` template, then replay the event.";
            return Err(Failure::rejected(format!("`{subject}` is not a valid subject"), advice));
        }
        let (mut headers, id) = (HeaderMap::new(), message.deduplication_id());
        for (name, value) in message.ascii_headers().chain([("Nats-Msg-Id", id.into())]) {
            HeaderValue::try_from(&*value).into_iter().for_each(|own| headers.insert(name, own));
        }
        let (link, body) = (self.link().await?, message.body.clone().into());
        let confirmed = async {
            let sent = link.jetstream.publish_with_headers(subject.clone(), headers, body);
            // The first result says only that the message is on its way.
            async { sent.await?.await }.await.map_err(|error| classify(&error, subject))
        };
        let outcome = link.watching(&format!("{subject}\""), confirmed).await.and(Ok(CONFIRMED));
        if outcome.as_ref().is_err_and(|failure| failure.extent() == Extent::Target) {
            self.link.discard(&link).await;
        }
        outcome
    }
}

impl Link {
    /// A request that is forbidden, or whose connection is lost, is never answered. The client hears
    /// of those apart, and they end the request here. `denied` is how the subject would be quoted.
    async fn watching<T>(
        &self,
        denied: &str,
        request: impl Future<Output = Outcome<T>>,
    ) -> Outcome<T> {
        let mut events = self.events.subscribe();
        let failure = async {
            loop {
                match events.recv().await {
                    Ok(Event::Disconnected | Event::Closed) => return lost_connection(),
                    Ok(Event::ServerError(ServerError::Other(said))) => {
                        let has = |words: &str| said.to_lowercase().contains(&words.to_lowercase());
                        let refused = |advice| Failure::blocked(format!("NATS: {said}"), advice);
                        if has("violation for subscription") {
                            return refused("Allow this user to subscribe to `_INBOX.>`.");
                        } else if has(&format!("violation for publish to \"{denied}")) {
                            return refused("Allow this user to publish there.").of(Extent::Shard);
                        }
                    }
                    _ => {}
                }
            }
        };
        tokio::select! {
            biased;
            outcome = request => outcome,
            failure = failure => Err(failure),
        }
    }

    async fn stream_for(&self, subject: &str) -> Outcome<Option<Info>> {
        let failed = |cause| Failure::retry(cause, CHECK_STREAM).of(Extent::Shard);
        let name = match self.jetstream.stream_by_subject(subject).await {
            Err(error) if error.kind() == GetStreamByNameErrorKind::NotFound => return Ok(None),
            found => found.map_err(|error| failed(root_cause(&error)))?,
        };
        let stream = self.jetstream.get_stream(name).await.map_err(|e| failed(root_cause(&e)))?;
        Ok(Some(stream.cached_info().clone()))
    }
}

/// How a stream would confirm what it does not keep.
fn false_confirms(Info { config, state, .. }: &Info) -> Vec<Fault> {
    let all = [
        (
            config.retention == RetentionPolicy::Interest && state.consumer_count == 0,
            "keeps only what a consumer wants, and has none: it confirms messages and drops them",
            "Add a durable consumer before you send, or use `limits` retention.",
        ),
        (
            config.storage == StorageType::Memory,
            "is kept in memory, so a restart can lose what it has confirmed",
            "Use file storage.",
        ),
        (
            config.no_ack,
            "never confirms, so nothing would count as delivered",
            "Turn off `no_ack`.",
        ),
    ];
    (all.into_iter().filter(|(applies, ..)| *applies))
        .map(|(_, cause, advice)| {
            Fault::new(format!("the stream `{}` {cause}", config.name), advice)
        })
        .collect()
}

fn no_stream(subject: &str) -> Failure {
    let advice = "Create one, or add the subject to one. Delivery then resumes by itself.";
    Failure::blocked(format!("no stream takes the subject `{subject}`"), advice).of(Extent::Shard)
}

fn lost_connection() -> Failure {
    Failure::retry("the connection to NATS was lost", "Check that it is up.")
}

fn classify(error: &PublishError, subject: &str) -> Failure {
    let answer = error.source().and_then(|source| source.downcast_ref::<jetstream::Error>());
    let cause = format!("JetStream did not confirm on `{subject}`: {}", root_cause(error));
    match (error.kind(), answer.map(jetstream::Error::error_code)) {
        (PublishErrorKind::StreamNotFound, _) => no_stream(subject),
        (PublishErrorKind::BrokenPipe, _) => lost_connection(),
        (PublishErrorKind::MaxPayloadExceeded, _) => {
            Failure::too_large("the server's `max_payload`")
        }
        (_, Some(ErrorCode::STREAM_MESSAGE_EXCEEDS_MAXIMUM)) => {
            Failure::too_large("the stream's `max_msg_size`")
        }
        (_, Some(ErrorCode::STREAM_SEALED)) => {
            Failure::blocked(cause, CHECK_STREAM).of(Extent::Shard)
        }
        (_, Some(ErrorCode::STREAM_STORE_FAILED)) => {
            Failure::retry(cause, "Consume from the stream, or raise its limits.").of(Extent::Shard)
        }
        _ => Failure::retry(cause, CHECK_STREAM).of(Extent::Message),
    }
}
