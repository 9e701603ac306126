//! The config file as types. Their doc comments become the descriptions in the JSON Schema.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::access::{Admin, ListenerTls};
use super::rule_tests::Test;
use crate::base::{Fault, Network, Secret, Size, Span, TlsVerify};
use crate::rules::{Envelope, IfUnavailable, Router, Rule};
use crate::sink;
use crate::stripe::{ApiKey, Client, Payload, Version};

/// A thinbridge configuration.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Config {
    /// The listener that Stripe posts to.
    #[serde(default)]
    pub server: Server,
    /// The listener for health, metrics, the API and the console.
    #[serde(default)]
    pub admin: Admin,
    /// Where events wait until the brokers have them.
    #[serde(default)]
    pub store: StoreSettings,
    /// Stripe accounts by name. Each that has `secrets` is served at `POST /webhooks/NAME`.
    pub sources: BTreeMap<String, Source>,
    /// Broker connections by name.
    pub sinks: BTreeMap<String, SinkSection>,
    /// Every rule that matches an event fires, in order.
    pub rules: Vec<Rule>,
    /// Expectations about the rules, run by `thinbridge check`.
    #[serde(default)]
    pub tests: Vec<Test>,
}

impl Config {
    pub fn router(&self) -> Router {
        let sinks = self
            .sinks
            .iter()
            .map(|(name, sink)| (name.clone(), sink.described().addressing.clone()));
        Router::new(self.rules.clone(), sinks.collect())
    }

    /// Whether a test event at a live source would be a dead letter, because there is no test key.
    pub fn cannot_hydrate_tests(&self, source: &str) -> bool {
        let needs_key = |rule: &Rule| {
            rule.applies_to_source(source)
                && rule.needs_api_key()
                && rule.if_unavailable == IfUnavailable::Dead
                && (rule.when.livemode.is_empty() || rule.when.livemode.contains(&false))
        };
        let has_only_live_key =
            |own: &Source| own.api_key.is_some() && own.key_for(false).is_none();
        self.sources.get(source).is_some_and(has_only_live_key) && self.rules.iter().any(needs_key)
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Server {
    /// Defaults to `127.0.0.1:8080`.
    #[schemars(extend("format" = "address"))]
    #[serde(skip_serializing)]
    pub listen: SocketAddr,
    /// Serves HTTPS in place of HTTP.
    pub tls: Option<ListenerTls>,
    /// The addresses that may post webhooks. Others get a 403. Unless it is set, all may.
    pub allow_from: Option<Vec<Network>>,
    /// The proxies whose `X-Forwarded-For` says where a webhook came from.
    pub trusted_proxies: Vec<Network>,
    /// The largest request body. Defaults to `2MiB`.
    pub max_body: Size,
    /// Whether a 200 means `stored` on disk (the default) or `delivered` to every broker.
    pub ack: Ack,
    /// How long `ack: delivered` waits before it answers 503. Defaults to `8s`.
    pub ack_timeout: Span,
    /// How long a sender may take over its headers, and again over its body. Defaults to `10s`.
    pub read_timeout: Span,
    /// How long a connection stays open between requests. It must outlast the load balancer's.
    /// Defaults to `620s`.
    pub idle_timeout: Option<Span>,
    /// How long delivery goes on after SIGTERM. Defaults to `10s`.
    pub drain_timeout: Span,
    /// The most open connections.
    #[schemars(range(min = 1, max = 1_000_000))]
    pub max_connections: usize,
    /// The most verified requests that may wait for their answer at once.
    #[schemars(range(min = 1, max = 1_000_000))]
    pub max_in_flight: usize,
}

impl Default for Server {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8080).into(),
            tls: None,
            allow_from: None,
            trusted_proxies: Vec::new(),
            max_body: Size(2 << 20),
            ack: Ack::Stored,
            ack_timeout: Span::seconds(8),
            read_timeout: Span::seconds(10),
            idle_timeout: None,
            drain_timeout: Span::seconds(10),
            max_connections: 900,
            max_in_flight: 512,
        }
    }
}

impl Server {
    /// The default outlasts Google's load balancers, which reuse a connection for 600 seconds. It is
    /// at least `read_timeout`, which some configs have raised for the same purpose.
    pub fn idle_timeout(&self) -> Duration {
        self.idle_timeout.map_or(self.read_timeout.0.max(Duration::from_secs(620)), |span| span.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Ack {
    Stored,
    Delivered,
}

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default)]
pub struct StoreSettings {
    /// `sqlite` (the default), or `postgres` for replicas that share a store.
    #[serde(rename = "type")]
    pub kind: StoreKind,
    /// The SQLite file.
    pub path: PathBuf,
    /// The PostgreSQL connection URL.
    pub url: Option<Secret>,
    /// A PEM file with the certificate authority that signed PostgreSQL's certificate.
    pub ca_file: Option<PathBuf>,
    /// Requires TLS, and says what to check of PostgreSQL's certificate: `full` is its authority and
    /// host name, `ca` only its authority, and `none` nothing.
    pub tls_verify: Option<TlsVerify>,
    /// How long an event is kept after its last delivery settles. Defaults to `7d`.
    pub retention: Span,
    /// Past this size, new events get a 503.
    pub max_size: Option<Size>,
}

impl Default for StoreSettings {
    fn default() -> Self {
        Self {
            kind: StoreKind::Sqlite,
            path: "data/thinbridge.db".into(),
            url: None,
            ca_file: None,
            tls_verify: None,
            retention: Span::seconds(7 * 86_400),
            max_size: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum StoreKind {
    Sqlite,
    Postgres,
}

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Source {
    /// Signing secrets (`whsec_…`). Any one of them may match, so that they can be rolled.
    #[serde(default)]
    pub secrets: Vec<Secret>,
    /// A queue to take events from, in place of webhooks or beside them.
    #[cfg(feature = "sqs")]
    pub sqs: Option<super::QueueSettings>,
    /// How old a signature may be. Defaults to `5m`.
    #[serde(default = "default_tolerance")]
    pub tolerance: Span,
    /// A longer time without a webhook is reported as a trouble. Off unless set.
    pub expect_every: Option<Span>,
    /// Needed only for hydration, backfill and destinations. A restricted key is best.
    pub api_key: Option<ApiKey>,
    /// The key for test events that reach a live source.
    pub test_api_key: Option<ApiKey>,
    /// Required with a key, so that no upgrade changes a payload.
    pub api_version: Option<String>,
    /// With an organization's key: the account for calls that no event gives a context.
    pub context: Option<String>,
    #[serde(default = "default_api_base")]
    pub api_base: String,
    /// API requests a second, for all uses of a key together.
    #[serde(default = "default_rate_limit")]
    #[schemars(range(max = 1_000_000))]
    pub rate_limit: NonZeroU32,
    /// Whether a backlog's full events may come from list pages instead of one call each.
    #[serde(default = "yes")]
    pub list_events: bool,
    /// The same for its v1 objects.
    #[serde(default = "yes")]
    pub list_objects: bool,
    /// The kinds of event that backfill and reconcile look for. `destination` deals in the first.
    #[serde(default = "default_payload")]
    pub payload: Vec<Payload>,
    /// Connected accounts that backfill, reconcile and sync read, besides the source's own.
    #[serde(default)]
    pub contexts: Vec<String>,
    /// Look for missed events on a schedule. Off unless set.
    pub reconcile: Option<Reconcile>,
}

pub(super) fn default_tolerance() -> Span {
    Span::seconds(300)
}

fn default_api_base() -> String {
    "https://api.stripe.com".into()
}

fn default_rate_limit() -> NonZeroU32 {
    const { NonZeroU32::new(20).unwrap() }
}

fn default_payload() -> Vec<Payload> {
    vec![Payload::Thin]
}

fn yes() -> bool {
    true
}

impl Source {
    pub fn takes_webhooks(&self) -> bool {
        !self.secrets.is_empty()
    }

    pub fn queue_url(&self) -> Option<&str> {
        cfg_select! {
            feature = "sqs" => self.sqs.as_ref().map(|queue| queue.queue_url.as_str()),
            _ => None,
        }
    }

    /// The key that can read events of this mode.
    pub fn key_for(&self, livemode: bool) -> Option<&ApiKey> {
        let main = self.api_key.as_ref().filter(|key| key.livemode() != Some(!livemode));
        if livemode { main } else { self.test_api_key.as_ref().or(main) }
    }

    /// The source's keys, the main one first.
    pub fn keys(&self) -> impl Iterator<Item = &ApiKey> {
        self.api_key.iter().chain(&self.test_api_key)
    }

    /// The same, each after the name of its setting.
    pub fn named_keys(&self) -> impl Iterator<Item = (&'static str, &ApiKey)> {
        [("api_key", &self.api_key), ("test_api_key", &self.test_api_key)]
            .into_iter()
            .filter_map(|(setting, key)| Some((setting, key.as_ref()?)))
    }

    pub fn client(&self, key: &ApiKey) -> Client {
        let version = self.api_version.as_deref().unwrap_or_default();
        Client::new(&self.api_base, key, version, self.context.clone())
    }

    pub fn first_payload(&self) -> Payload {
        self.payload.first().copied().unwrap_or_default()
    }

    pub fn version(&self) -> Option<Version<'_>> {
        Version::parse(self.api_version.as_deref()?)
    }

    /// Why backfill and reconcile cannot work under the source's API version, if they cannot.
    pub fn too_old_to_list(&self) -> Option<Fault> {
        let first = Version::FIRST_TO_LIST_THIN_EVENTS;
        (self.payload.contains(&Payload::Thin) && self.version()?.is_before(first)).then(|| {
            Fault::new(
                format!("API versions before {first} cannot list thin events by time"),
                "Raise the source's `api_version`, which backfill and reconcile use.",
            )
        })
    }

    /// The warning that goes with [`Config::cannot_hydrate_tests`].
    pub fn lacks_test_key() -> Fault {
        Fault::new(
            "in live mode, a Stripe Connect endpoint also gets test events, and this source has no \
             key to fetch them: each would be a dead letter, and under `ack: delivered` a 503 for \
             three days",
            "Add `test_api_key`, or `when: {livemode: true}` on the rules that hydrate.",
        )
    }

    /// The accounts that backfill and reconcile read: the source's own, and then its `contexts`.
    pub fn accounts(&self) -> impl Iterator<Item = Option<String>> {
        [None].into_iter().chain(self.contexts.iter().cloned().map(Some))
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Reconcile {
    /// The time between passes, such as `15m`.
    pub every: Span,
}

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct SinkSection {
    /// Wraps each body as a structured CloudEvents 1.0 message.
    pub envelope: Option<Envelope>,
    #[serde(flatten)]
    pub broker: sink::Configured,
}

impl SinkSection {
    pub fn described(&self) -> &sink::Described {
        &self.broker.described
    }
}
