//! Kafka, through an idempotent librdkafka producer that waits for all replicas.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_trait::async_trait;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{FutureProducer, FutureRecord, Producer as _};
use rdkafka::{ClientConfig, ClientContext};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{Failure, Kind, Message, Outcome, Sink, isolate_rejected};
use crate::base::{Fault, Secret, lock};
use crate::rules::{Addressing, Field, Template};

const PROBE_TIMEOUT: Duration = Duration::from_secs(3);
const MAX_TOPIC: usize = 249;
const DEFAULTS: [(&str, &str); 8] = [
    ("client.id", "thinbridge"),
    ("enable.idempotence", "true"),
    // Puts a key on the partition that Java clients would.
    ("partitioner", "murmur2_random"),
    // Batches are formed before the producer sees them, so waiting only slows a busy key.
    ("linger.ms", "1"),
    ("message.timeout.ms", "10000"),
    ("reconnect.backoff.max.ms", "2000"),
    ("socket.keepalive.enable", "true"),
    // The OpenSSL that is built in does not know where this system keeps its trusted roots.
    ("ssl.ca.location", "probe"),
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
        Arc::new(Kafka { settings: self.clone(), producer: Mutex::default() })
    }
}

impl Settings {
    fn client_config(&self) -> ClientConfig {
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
        for (name, value) in defaults.chain(own) {
            config.set(name, value);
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

type Producer = FutureProducer<LastError>;

struct Kafka {
    settings: Settings,
    producer: Mutex<Option<(Producer, LastError)>>,
}

#[async_trait]
impl Sink for Kafka {
    async fn probe(&self, topic: &str) -> Outcome {
        check_name(topic)?;
        let (producer, last_error) = self.producer()?;
        let name = topic.to_owned();
        let asked = tokio::task::spawn_blocking(move || {
            let metadata = producer.client().fetch_metadata(Some(&name), PROBE_TIMEOUT)?;
            Ok::<_, KafkaError>(metadata.topics().iter().find_map(|topic| topic.error()))
        });
        let answer = asked.await.unwrap_or(Err(KafkaError::Canceled));
        self.replace_if_fatal()?;
        match answer {
            Ok(error) => {
                *lock(&last_error.0) = None;
                error.map_or(Ok(()), |error| Err(classify(error.into(), topic)))
            }
            Err(error) => {
                let logged = lock(&last_error.0).clone();
                Err(logged.unwrap_or_else(|| unreachable_broker(&error.to_string())))
            }
        }
    }

    async fn publish(&self, topic: &str, messages: &[Message]) -> Vec<Outcome> {
        let outcomes = self.send(topic, messages).await;
        isolate_rejected(messages, outcomes, |alone| self.send(topic, alone)).await
    }
}

impl Kafka {
    async fn send(&self, topic: &str, messages: &[Message]) -> Vec<Outcome> {
        let producer = match check_name(topic).and_then(|()| self.producer()) {
            Ok((producer, _)) => producer,
            Err(failure) => return vec![Err(failure); messages.len()],
        };
        let queue =
            |message| producer.send_result(record(topic, message)).map_err(|(error, _)| error);
        let reports: Vec<_> = messages.iter().map(queue).collect();

        let mut outcomes = Vec::with_capacity(messages.len());
        // The last report tends to come last, so this waits once instead of once a message.
        for report in reports.into_iter().rev() {
            let error = match report {
                Ok(report) => match report.await {
                    Ok(delivery) => delivery.err().map(|(error, _)| error),
                    Err(_) => Some(KafkaError::Canceled),
                },
                Err(error) => Some(error),
            };
            let code = error.map(|error| error.rdkafka_error_code().unwrap_or(Code::Fail));
            outcomes.push(code.map_or(Ok(()), |code| Err(classify(code, topic))));
        }
        outcomes.reverse();

        // The first failure after a fatal error does not say that it is one.
        if outcomes.iter().any(Result::is_err)
            && let Err(fatal) = self.replace_if_fatal()
        {
            outcomes.iter_mut().filter(|outcome| outcome.is_err()).for_each(|outcome| {
                *outcome = Err(fatal.clone());
            });
        }
        outcomes
    }

    fn producer(&self) -> Result<(Producer, LastError), Failure> {
        let mut current = lock(&self.producer);
        if let Some(current) = current.as_ref() {
            return Ok(current.clone());
        }
        let config = self.settings.client_config();
        let last_error = LastError::default();
        let producer = config.create_with_context(last_error.clone()).map_err(|error| {
            let cause = match error {
                KafkaError::ClientCreation(cause) => cause,
                _ => "a property is refused".to_owned(),
            };
            let advice = "Correct the sink's `properties`, and the files that they name.";
            Failure::blocked(format!("cannot make a Kafka producer: {cause}"), advice)
        })?;
        Ok(current.insert((producer, last_error)).clone())
    }

    /// After a fatal error a producer fails everything, so the next call must get a new one.
    fn replace_if_fatal(&self) -> Outcome {
        let mut current = lock(&self.producer);
        let fatal = current.as_ref().and_then(|(producer, _)| producer.client().fatal_error());
        let Some((code, reason)) = fatal else { return Ok(()) };
        retire(current.take());
        let cause = format!("the Kafka producer failed: {reason}");
        Err(match code {
            Code::ClusterAuthorizationFailed | Code::UnsupportedFeature => Failure::blocked(
                cause,
                "The broker must support idempotent writes, and allow them for this user.",
            ),
            _ => Failure::retry(cause, "A new producer takes over by itself."),
        })
    }
}

impl Drop for Kafka {
    fn drop(&mut self) {
        retire(lock(&self.producer).take());
    }
}

/// Dropping a producer joins its threads, which the async runtime must not wait for.
fn retire(producer: Option<(Producer, LastError)>) {
    std::thread::spawn(move || drop(producer));
}

fn record<'a>(topic: &'a str, message: &'a Message) -> FutureRecord<'a, str, str> {
    let headers =
        message.headers().fold(OwnedHeaders::new_with_capacity(8), |all, (key, value)| {
            all.insert(Header { key, value: Some(value) })
        });
    FutureRecord::to(topic)
        .key(message.key.as_str())
        .payload(message.body.as_str())
        .headers(headers)
}

fn check_name(topic: &str) -> Outcome {
    if matches!(topic, "" | "." | "..") || topic.len() > MAX_TOPIC {
        return Err(classify(Code::InvalidTopic, topic));
    }
    Ok(())
}

fn classify(code: Code, topic: &str) -> Failure {
    match code {
        Code::UnknownTopic | Code::UnknownTopicOrPartition => Failure::blocked(
            format!("the topic `{topic}` does not exist"),
            "Create it. Delivery then resumes by itself.",
        ),
        Code::TopicAuthorizationFailed | Code::ClusterAuthorizationFailed => Failure::blocked(
            format!("not allowed to write to the topic `{topic}`"),
            "Grant this user Describe and Write on it.",
        ),
        Code::InvalidTopic => Failure::rejected(
            format!("`{topic}` is not a valid topic name"),
            "Correct the `topic` template, then replay the event.",
        ),
        Code::MessageSizeTooLarge | Code::MessageBatchTooLarge => Failure::rejected(
            "the message is too large for Kafka",
            "Raise the topic's `max.message.bytes` and the `message.max.bytes` property, then retry.",
        ),
        Code::InvalidRecord | Code::InvalidTimestamp | Code::PolicyViolation => Failure::rejected(
            format!("Kafka refused the message: {code}"),
            "Check what the topic validates, then retry.",
        ),
        _ => Failure::retry(format!("Kafka did not confirm: {code}"), "Check the brokers' health."),
    }
}

fn unreachable_broker(reason: &str) -> Failure {
    let advice = "Check that the brokers are up, and the sink's `brokers` and `security.protocol`.";
    Failure::retry(format!("cannot reach Kafka: {reason}"), advice)
}

/// Why connecting last failed. librdkafka tells this only to a callback, and calls just time out.
#[derive(Clone, Default)]
struct LastError(Arc<Mutex<Option<Failure>>>);

impl ClientContext for LastError {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        tracing::debug!(facility, detail = message, "librdkafka");
    }

    fn error(&self, error: KafkaError, reason: &str) {
        let code = error.rdkafka_error_code();
        // This follows the error that says why.
        if code == Some(Code::AllBrokersDown) {
            return;
        }
        // A refused certificate comes now as an SSL error and now as a transport error.
        let refused = matches!(code, Some(Code::Authentication | Code::SSL))
            || reason.contains("certificate");
        *lock(&self.0) = Some(if refused {
            let advice = "Check the sink's `sasl.*` and `ssl.*` properties.";
            Failure::blocked(format!("cannot sign in to Kafka: {reason}"), advice)
        } else {
            unreachable_broker(reason)
        });
    }
}
