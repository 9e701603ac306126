//! NATS JetStream. The sink has one target, whose routing keys and shards are its subjects.

mod link;
mod review;

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use async_nats::ConnectErrorKind::{Authentication, AuthorizationViolation, TimedOut};
use async_nats::connection::State;
use async_nats::{ConnectOptions, jetstream};
use futures_util::future::{FutureExt, join_all};
use percent_encoding::percent_decode_str;
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::sync::broadcast;
use url::Url;

use super::connection::Shared;
use super::tls::{self, CONNECT_TIMEOUT, Tls};
use super::{
    Address, Capacity, Extent, Failure, Message, Outcome, Published, Sink, SinkSettings, Starter,
    schema_of,
};
use crate::base::{Fault, Secret, root_cause};
use crate::rules::{Template, TemplateSetting};
use link::Link;

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_SUBJECT: usize = 255;

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Settings {
    /// A `nats://` or `tls://` URL, with `USER:PASSWORD@` or `TOKEN@` if need be. Or several, to try
    /// in turn.
    url: Vec<Secret>,
    /// The subject, which may hold placeholders such as `{type}`. A stream must take it.
    subject: Template,
    /// A `.creds` file with a user's JWT and seed.
    credentials_file: Option<PathBuf>,
    tls: Option<Tls>,
}

impl SinkSettings for Settings {
    const TYPE: &str = "nats";

    fn schema() -> String {
        schema_of::<Self>()
    }

    fn starter() -> Option<Starter> {
        Some(
            Starter::new(&[
                "url: ${NATS_URL:-nats://localhost:4222}",
                "subject: \"stripe.{type}\" # Such as stripe.v1.invoice.paid.",
            ])
            .variables(&["NATS_URL=nats://localhost:4222"])
            .prepare("Create a stream: nats stream add STRIPE --subjects 'stripe.>' --defaults"),
        )
    }

    fn routing_key(&self) -> Option<TemplateSetting> {
        // Without `$`, no event can name one of the server's own subjects.
        let alphabet = |c: char| c.is_ascii_alphanumeric() || "._-/:=@".contains(c);
        let fault = |subject: &Template| {
            let fault = Fault::new("has an empty part", "Put text between the dots.");
            subject.outline().split('.').any(str::is_empty).then_some(fault)
        };
        Some(TemplateSetting { fault, ..TemplateSetting::of("subject", &self.subject, alphabet) })
    }

    fn problems(&self) -> Vec<(String, Fault)> {
        let urls = self.url.iter().enumerate();
        urls.filter_map(|(index, url)| Some((format!("url[{index}]"), self.parse(url).err()?)))
            .chain(self.tls.as_ref().and_then(Tls::problem))
            .collect()
    }

    fn warnings(&self) -> Vec<(String, Fault)> {
        let has_login = |url| self.parse(url).is_ok_and(|url| !url.username().is_empty());
        let cause = "is set beside a user or token in `url`, and a server reads only one of them";
        let fault = Fault::new(cause, "Remove one of the two.");
        let has_both = self.credentials_file.is_some() && self.url.iter().any(has_login);
        Vec::from_iter(has_both.then(|| ("credentials_file".into(), fault)))
    }

    fn credential_files(&self) -> Vec<PathBuf> {
        self.tls.iter().flat_map(Tls::files).chain(self.credentials_file.clone()).collect()
    }

    fn capacity(&self) -> Capacity {
        Capacity::one_by_one(500)
    }

    fn build(&self) -> impl Sink {
        let (link, handshake_first) = Default::default();
        Nats { settings: self.clone(), link, handshake_first }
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

    /// Gives nothing if the server does not greet.
    async fn connect_to(&self, url: &Url, handshake_first: bool) -> Outcome<Option<Link>> {
        let events = broadcast::Sender::new(64);
        let sender = events.clone();
        let mut options = ConnectOptions::new()
            .name("thinbridge")
            .connection_timeout(CONNECT_TIMEOUT)
            .ping_interval(CONNECT_TIMEOUT)
            // The least that it allows. A lost connection is replaced, which reads the files again.
            .max_reconnects(1)
            .event_callback(move |event| std::future::ready(sender.send(event)).map(drop));
        let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        options = match (url.username(), url.password()) {
            (user, Some(password)) => options.user_and_password(decode(user), decode(password)),
            ("", None) => options,
            (token, None) => options.token(decode(token)),
        };
        if let Some(path) = &self.credentials_file {
            let unusable = |why: &dyn Display| {
                let advice = "Give `credentials_file` a user's `.creds` file.";
                Failure::blocked(format!("cannot use {}: {why}", path.display()), advice)
            };
            let text = tokio::fs::read_to_string(path).await.map_err(|error| unusable(&error))?;
            options =
                options.credentials(&text).map_err(|_| unusable(&"it has no JWT and seed"))?;
        }
        if let Some(tls) = tls::config(self.tls.as_ref(), url.scheme() == "tls").await? {
            options = options.tls_client_config(tls);
        }
        if handshake_first {
            options = options.tls_first();
        }
        let (host, port) = (url.host_str().unwrap_or_default(), url.port().unwrap_or(4222));
        let connected = options.connect(format!("{}://{host}:{port}", url.scheme())).await;
        let client = match connected.map_err(|error| (error.kind(), error)) {
            Ok(client) => client,
            Err((TimedOut, _)) => return Ok(None),
            // The client has no kind of error for a server that hangs up without a word.
            Err((_, error)) if root_cause(&error).contains("got nothing") => return Ok(None),
            Err((kind @ (Authentication | AuthorizationViolation), _)) => {
                let advice = "Check the credentials in `url` or `credentials_file`.";
                return Err(Failure::blocked(
                    format!("cannot authenticate to NATS: {kind}"),
                    advice,
                ));
            }
            Err((_, error)) => return Err(tls::unreachable("NATS", &error)),
        };
        let mut jetstream = jetstream::new(client);
        jetstream.set_timeout(TIMEOUT);
        Ok(Some(Link { jetstream, events }))
    }
}

struct Nats {
    settings: Settings,
    link: Shared<Link>,
    /// Whether the last server to answer wanted the TLS handshake before its own greeting.
    handshake_first: AtomicBool,
}

impl Sink for Nats {
    fn shard(&self, _target: &str, address: Address) -> String {
        address.routing_key.into()
    }

    async fn probe(&self, _target: &str) -> Outcome {
        self.link().await.map(drop)
    }

    async fn review(&self, _target: &str, subjects: &[String]) -> Outcome<Vec<Fault>> {
        review::review(&*self.link().await?, subjects).await
    }

    async fn publish(&self, _target: &str, messages: &[Message]) -> Vec<Published> {
        join_all(messages.iter().map(|message| self.send(message))).await
    }
}

impl Nats {
    async fn link(&self) -> Outcome<Arc<Link>> {
        let is_up = |link: &Link| link.jetstream.client().connection_state() == State::Connected;
        self.link.get(is_up, || self.connect()).await
    }

    async fn connect(&self) -> Outcome<Link> {
        let mut worst = Failure::retry("there is no server to try", "Set `url`.");
        for url in self.settings.url.iter().filter_map(|url| self.settings.parse(url).ok()) {
            match self.connect_either_way(&url).await {
                Ok(link) => return Ok(link),
                Err(failure) if !worst.is_blocked() => worst = failure,
                Err(_) => {}
            }
        }
        Err(worst)
    }

    /// A server with `handshake_first` says nothing until TLS begins, and any other greets first.
    async fn connect_either_way(&self, url: &Url) -> Outcome<Link> {
        let is_encrypted = url.scheme() == "tls";
        // After any failure, the next try starts in the usual way again.
        let mut handshake_first = self.handshake_first.swap(false, Relaxed) && is_encrypted;
        let mut link = self.settings.connect_to(url, handshake_first).await?;
        if link.is_none() && is_encrypted && !handshake_first {
            handshake_first = true;
            link = self.settings.connect_to(url, handshake_first).await?;
        }
        self.handshake_first.store(handshake_first && link.is_some(), Relaxed);
        let advice = "Check that it is up, and the sink's `url`. A server with `handshake_first` \
                      needs `tls://`.";
        link.ok_or_else(|| Failure::retry("cannot reach NATS: the server sent no greeting", advice))
    }

    async fn send(&self, message: &Message) -> Published {
        let subject = &message.routing_key;
        if subject.len() > MAX_SUBJECT || subject.split('.').any(str::is_empty) {
            let advice = "Correct the `subject` template, then use `replay --move`.";
            return Err(Failure::rejected(format!("`{subject}` is not a valid subject"), advice));
        }
        let link = self.link().await?;
        let outcome = link.publish(message).await;
        if outcome.as_ref().is_err_and(|failure| failure.extent() == Extent::Target) {
            self.link.discard(&link).await;
        }
        outcome
    }
}
