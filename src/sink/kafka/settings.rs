//! A Kafka sink's settings, and the librdkafka config that they make.

use std::collections::BTreeMap;
use std::sync::Arc;

use rdkafka::ClientConfig;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::KafkaError;
use schemars::JsonSchema;
use serde::Deserialize;

use super::Kafka;
use crate::base::{Fault, Secret};
use crate::rules::{Addressing, Field, Template};
use crate::sink::{Kind, Mode, Sink};

const DEFAULTS: [(&str, &str); 9] = [
    ("client.id", "thinbridge"),
    ("enable.idempotence", "true"),
    // Puts a key on the partition that Java clients would.
    ("partitioner", "murmur2_random"),
    // Batches are formed before the producer sees them, so waiting only slows a busy key.
    ("linger.ms", "1"),
    ("message.timeout.ms", "10000"),
    ("reconnect.backoff.max.ms", "2000"),
    ("socket.keepalive.enable", "true"),
    // The only way to learn that a broker is throttling.
    ("statistics.interval.ms", "5000"),
    // The OpenSSL that is built in does not know where this system keeps its trusted roots.
    ("ssl.ca.location", "probe"),
];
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
    brokers: Vec<String>,
    /// The topic, which may hold placeholders such as `{type}`.
    topic: Template,
    /// librdkafka properties, including those for TLS and SASL.
    #[serde(default)]
    properties: BTreeMap<String, Secret>,
}

impl Kind for Settings {
    fn name(&self) -> &'static str {
        "kafka"
    }

    fn addressing(&self) -> Addressing {
        let alphabet = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '_' | '-');
        let topic = Field {
            name: "topic",
            template: self.topic.clone(),
            alphabet,
            fault: Template::fault_if_empty,
        };
        Addressing { target: Some(topic), routing_key: None }
    }

    fn problems(&self) -> Vec<(String, Fault)> {
        let properties = self.properties.iter().filter_map(|(name, value)| {
            Some((format!("properties.{name}"), property_problem(name, value.expose())?))
        });
        properties.collect()
    }

    fn build(&self) -> Arc<dyn Sink> {
        Arc::new(Kafka::new(self.clone()))
    }
}

impl Settings {
    pub(super) fn partitioner(&self) -> Option<&str> {
        let own = |name: &str| self.properties.get(name).map(Secret::expose);
        own("partitioner").or(own("topic.partitioner"))
    }

    pub(super) fn client_config(&self, mode: Mode) -> ClientConfig {
        // librdkafka applies properties in no order, so a default must give way to its alias too.
        let gives_way = |name: &str| match name {
            "linger.ms" => self.properties.contains_key("queue.buffering.max.ms"),
            "message.timeout.ms" => self.properties.contains_key("delivery.timeout.ms"),
            "ssl.ca.location" => {
                ["SSL_CERT_FILE", "SSL_CERT_DIR"].map(std::env::var_os) != [None, None]
            }
            _ => false,
        };
        let defaults = DEFAULTS.into_iter().filter(|(name, _)| !gives_way(name));
        let own = self.properties.iter().map(|(name, value)| (name.as_str(), value.expose()));
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", self.brokers.join(","));
        let alone = ALONE.into_iter().filter(|_| mode == Mode::Alone);
        for (name, value) in defaults.chain(own).chain(alone) {
            config.set(name, value);
        }
        if self.properties.contains_key("debug") {
            config.set_log_level(RDKafkaLogLevel::Debug);
        }
        config
    }
}

fn property_problem(name: &str, value: &str) -> Option<Fault> {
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
