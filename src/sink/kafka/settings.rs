//! A Kafka sink's settings, and the librdkafka config that they make.

use std::collections::BTreeMap;

use rdkafka::ClientConfig;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::KafkaError;
use rdkafka::producer::BaseProducer;
use schemars::JsonSchema;
use serde::Deserialize;

use super::auth::Auth;
use crate::base::{Fault, Secret};
use crate::rules::Template;
use crate::sink::Mode;

const DEFAULTS: [(&str, &str); 10] = [
    ("client.id", "thinbridge"),
    ("enable.idempotence", "true"),
    // Puts a key on the partition that Java clients would.
    ("partitioner", "murmur2_random"),
    // Batches are formed before the producer sees them, so waiting only slows a busy key.
    ("linger.ms", "1"),
    // The topic's own limit decides what is too large. `batch.size` still keeps batches small.
    ("message.max.bytes", "100000000"),
    ("message.timeout.ms", "10000"),
    ("reconnect.backoff.max.ms", "2000"),
    ("socket.keepalive.enable", "true"),
    // The only way to learn that a broker is throttling, which must be known before anything times out.
    ("statistics.interval.ms", "1000"),
    // The OpenSSL that is built in does not know where this system keeps its trusted roots.
    ("ssl.ca.location", "probe"),
];
/// The properties that name a file, which a producer reads only when it is made.
pub const FILES: [&str; 5] = [
    "ssl.ca.location",
    "ssl.certificate.location",
    "ssl.key.location",
    "ssl.keystore.location",
    "ssl.crl.location",
];
/// Of each pair, librdkafka applies only one. Most are two names for one property.
pub const RIVALS: [[&str; 2]; 9] = [
    ["linger.ms", "queue.buffering.max.ms"],
    ["message.timeout.ms", "delivery.timeout.ms"],
    ["max.in.flight", "max.in.flight.requests.per.connection"],
    ["retries", "message.send.max.retries"],
    ["compression.type", "compression.codec"],
    ["sasl.mechanism", "sasl.mechanisms"],
    ["ssl.ca.location", "ssl.ca.pem"],
    ["ssl.certificate.location", "ssl.certificate.pem"],
    ["ssl.key.location", "ssl.key.pem"],
];
pub const USE_MSK: &str = "Write `auth: {type: aws_msk_iam}` on the sink.";
/// For messages that go alone. A broker refuses a batch as a whole, and a producer that retries
/// reports every cause as a timeout. With one try for one message there is nothing to reorder.
const ALONE: [(&str, &str); 5] = [
    ("batch.num.messages", "1"),
    ("enable.idempotence", "false"),
    ("enable.gapless.guarantee", "false"),
    ("retries", "0"),
    ("message.send.max.retries", "0"),
];

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Settings {
    /// Bootstrap servers, as `host:port`.
    pub(super) brokers: Vec<String>,
    /// The topic, which may hold placeholders such as `{type}`.
    pub(super) topic: Template,
    /// Authenticates with tokens, over TLS.
    #[serde(default)]
    #[schemars(with = "Auth")]
    pub(super) auth: Option<Auth>,
    /// librdkafka properties, including those for TLS and SASL.
    #[serde(default)]
    pub(super) properties: BTreeMap<String, Secret>,
}

impl Settings {
    pub(super) fn protocol(&self) -> String {
        let default = if self.auth.is_some() { "sasl_ssl" } else { "plaintext" };
        self.properties.get("security.protocol").map_or(default, Secret::expose).to_lowercase()
    }

    pub(super) fn conflict_with_auth(&self, property: &str) -> Option<Fault> {
        self.auth.as_ref()?;
        let conflicts = match property {
            "security.protocol" => !self.protocol().contains("sasl"),
            "sasl.mechanism" | "sasl.mechanisms" | "sasl.username" | "sasl.password" => true,
            _ => false,
        };
        conflicts.then(|| Fault::new("would undo `auth`", "Remove one of the two."))
    }

    /// Some properties are refused only together. This producer has no broker to call, and no TLS,
    /// whose files may be absent where a config is checked.
    pub(super) fn try_producer(&self) -> Result<(), Fault> {
        let mut config = self.client_config(Mode::Bulk);
        let own =
            self.properties.keys().map(String::as_str).filter(|name| name.starts_with("ssl."));
        for name in own.chain(["bootstrap.servers", "metadata.broker.list", "debug"]) {
            config.remove(name);
        }
        let uses_sasl = self.protocol().contains("sasl");
        config.set("security.protocol", if uses_sasl { "sasl_plaintext" } else { "plaintext" });
        let Err(KafkaError::ClientCreation(cause)) = config.create::<BaseProducer>() else {
            return Ok(());
        };
        let advice = if cause.contains("SASL mechanism") {
            "Set `sasl.mechanism` to `PLAIN`, `SCRAM-SHA-256` or `SCRAM-SHA-512`. The default, \
             Kerberos, is not built in."
        } else {
            "Remove or correct that property. The producer has to be idempotent."
        };
        // What follows a colon is a value, or how to build librdkafka.
        let cause = cause.split(':').next().unwrap_or_default();
        Err(Fault::new(format!("no producer can be made with these: {cause}"), advice))
    }

    pub(super) fn partitioner(&self) -> Option<&str> {
        let own = |name: &str| self.properties.get(name).map(Secret::expose);
        own("partitioner").or(own("topic.partitioner"))
    }

    pub(super) fn client_config(&self, mode: Mode) -> ClientConfig {
        // librdkafka applies properties in no order, so a default must give way to its alias too.
        let gives_way = |name: &str| {
            let rival = RIVALS.iter().find(|[own, _]| *own == name).map(|[_, rival]| *rival);
            let is_rival = |own: &str| own == name || Some(own) == rival;
            let mut own =
                self.properties.keys().map(|own| own.strip_prefix("topic.").unwrap_or(own));
            own.any(is_rival)
                || name == "ssl.ca.location"
                    && ["SSL_CERT_FILE", "SSL_CERT_DIR"].map(std::env::var_os) != [None, None]
        };
        let defaults = DEFAULTS.into_iter().filter(|(name, _)| !gives_way(name));
        let own = self.properties.iter().map(|(name, value)| (name.as_str(), value.expose()));
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", self.brokers.join(","));
        let of_auth = self.auth.iter().flat_map(|_| Auth::PROPERTIES);
        let alone = ALONE.into_iter().filter(|_| mode == Mode::Alone);
        for (name, value) in defaults.chain(of_auth).chain(own).chain(alone) {
            config.set(name, value);
        }
        if self.properties.contains_key("debug") {
            config.set_log_level(RDKafkaLogLevel::Debug);
        }
        config
    }
}

pub fn property_problem(name: &str, value: &str) -> Option<Fault> {
    let keeps_promises = match name.strip_prefix("topic.").unwrap_or(name) {
        "acks" | "request.required.acks" => matches!(value, "all" | "-1"),
        "enable.idempotence" => value == "true",
        "delivery.report.only.error" => value == "false",
        "message.timeout.ms" | "delivery.timeout.ms" => value != "0",
        "partitioner" => value != "random",
        "transactional.id" | "test.mock.num.brokers" => false,
        _ => true,
    };
    if !keeps_promises {
        let cause = "with this value a message could be lost, reordered or stuck";
        return Some(Fault::new(cause, "Remove it: the producer is idempotent, with `acks: all`."));
    }
    if name == "sasl.jaas.config" || name.starts_with("ssl.truststore.") {
        let advice =
            "Use `sasl.username` and `sasl.password`, and `ssl.ca.location` for a PEM file.";
        return Some(Fault::new("only Java's client has this property", advice));
    }
    if value == "AWS_MSK_IAM" {
        return Some(Fault::new("only Java's client has this mechanism", USE_MSK));
    }
    let KafkaError::ClientConfig(_, detail, ..) =
        ClientConfig::new().set(name, value).create_native_config().err()?
    else {
        return Some(Fault::new("holds a NUL character", "Remove that character."));
    };
    let unknown = detail.starts_with("No such");
    // The detail would quote the value, which may be a secret.
    let cause =
        if unknown { "no such librdkafka property" } else { "librdkafka refuses this value" };
    Some(Fault::new(cause, "See librdkafka's CONFIGURATION.md for the names and their values."))
}
