//! One librdkafka producer, and what it tells only to callbacks.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::metadata::Metadata;
use rdkafka::producer::{DeliveryFuture, FutureProducer, FutureRecord, Producer as _};
use rdkafka::{ClientConfig, ClientContext};
use serde::Deserialize;

use super::answers::GRANT_WRITE;
use super::settings::FILES;
use super::token::Token;
use crate::base::lock;
use crate::sink::{Failure, Message, Outcome};

const METADATA_TIMEOUT: Duration = Duration::from_secs(3);
/// How long after its end a broker's throttling stays the likely cause of a timeout.
const THROTTLING_RECENT: Duration = Duration::from_secs(15);

/// Dropping one joins its threads, which the async runtime must not wait for: see [`retire`].
pub struct Producer {
    client: FutureProducer<Callbacks>,
    news: Arc<Mutex<News>>,
    pub made: Instant,
}

#[derive(Default)]
struct News {
    /// Why connecting last failed. Calls just time out.
    connection_error: Option<Failure>,
    throttled_until: Option<Instant>,
}

impl Producer {
    pub fn new(config: &ClientConfig) -> Outcome<Self> {
        let news = Arc::<Mutex<News>>::default();
        let context = Callbacks { news: news.clone(), debugging: config.get("debug").is_some() };
        let client = config.create_with_context(context).map_err(|error| {
            let cause = match error {
                KafkaError::ClientCreation(cause) => cause,
                _ => "a property is refused".to_owned(),
            };
            // Only a value that names a file is shown, since a mistake can put a key there.
            let file = FILES.iter().filter(|name| cause.starts_with(*name)).find_map(|name| {
                config.get(name).filter(|path| std::path::Path::new(path).exists())
            });
            let advice = match file {
                Some(path) => format!(
                    "Check {path}. Certificates and keys must be PEM files, which `openssl x509` and \
                     `openssl pkey` write. A key with a passphrase needs `ssl.key.password`."
                ),
                None => "Correct the sink's `properties`, and the files that they name.".into(),
            };
            Failure::blocked(format!("cannot make a Kafka producer: {cause}"), advice)
        })?;
        Ok(Self { client, news, made: Instant::now() })
    }

    pub fn authenticate(&self, token: &Token) -> Outcome {
        token.give_to(self.client.client())
    }

    /// Fails at once if the client itself refuses the message.
    pub fn queue(&self, topic: &str, message: &Message) -> Result<DeliveryFuture, KafkaError> {
        let headers =
            message.headers().fold(OwnedHeaders::new_with_capacity(9), |all, (key, value)| {
                all.insert(Header { key, value: Some(value) })
            });
        let record = FutureRecord::to(topic).key(&message.key).payload(&message.body);
        self.client.send_result(record.headers(headers)).map_err(|(error, _)| error)
    }

    /// Asks a broker, and reads the answer with `read`.
    pub async fn metadata<T: Send + 'static>(
        self: &Arc<Self>,
        topic: &str,
        read: fn(&Metadata) -> T,
    ) -> Outcome<T> {
        let (producer, topic) = (self.clone(), topic.to_owned());
        let asked = tokio::task::spawn_blocking(move || {
            Ok(read(&producer.client.client().fetch_metadata(Some(&topic), METADATA_TIMEOUT)?))
        });
        let answer = asked.await.unwrap_or(Err(KafkaError::Canceled));
        let logged = &mut lock(&self.news).connection_error;
        logged.take_if(|_| answer.is_ok());
        answer.map_err(|error| logged.clone().unwrap_or_else(|| unreachable(&error.to_string())))
    }

    /// After this a producer fails everything. The first failure does not say that it is fatal.
    pub fn fatal_error(&self) -> Option<Failure> {
        let (code, reason) = self.client.client().fatal_error()?;
        let cause = format!("the Kafka producer failed: {reason}");
        Some(match code {
            // A broker gives a producer its id only if the user may write to some topic.
            Code::ClusterAuthorizationFailed => {
                Failure::blocked("not allowed to write to Kafka", GRANT_WRITE)
            }
            Code::UnsupportedFeature => {
                Failure::blocked(cause, "The broker must support idempotent writes.")
            }
            _ => Failure::retry(cause, "A new producer takes over by itself."),
        })
    }

    pub fn is_throttled(&self) -> bool {
        lock(&self.news).throttled_until.is_some_and(|at| at.elapsed() < THROTTLING_RECENT)
    }
}

/// Ends a producer on a thread of its own, once the messages that it holds have their outcomes.
pub fn retire(mut producer: Arc<Producer>) {
    std::thread::spawn(move || {
        while let Err(in_use) = Arc::try_unwrap(producer) {
            producer = in_use;
            std::thread::sleep(Duration::from_millis(100));
        }
    });
}

fn unreachable(reason: &str) -> Failure {
    let advice = "Check that the brokers are up at the addresses that they advertise, and the \
                  sink's `brokers` and `security.protocol`.";
    Failure::retry(format!("cannot reach Kafka: {reason}"), advice)
}

struct Callbacks {
    news: Arc<Mutex<News>>,
    /// Whether `debug` is among the properties, so that the user has asked for the client's log.
    debugging: bool,
}

impl ClientContext for Callbacks {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        if self.debugging {
            tracing::info!(facility, detail = message, "librdkafka");
        } else {
            tracing::debug!(facility, detail = message, "librdkafka");
        }
    }

    fn stats_raw(&self, json: &[u8]) {
        if let Some(pause) = throttling(json) {
            let until = &mut lock(&self.news).throttled_until;
            *until = (*until).max(Instant::now().checked_add(pause));
        }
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
        lock(&self.news).connection_error = Some(if refused {
            let advice = "Check the sink's `auth`, or its `sasl.*` and `ssl.*` properties.";
            Failure::blocked(format!("cannot authenticate to Kafka: {reason}"), advice)
        } else {
            unreachable(reason)
        });
    }
}

/// The longest pause that a broker has imposed since the last report.
fn throttling(statistics: &[u8]) -> Option<Duration> {
    #[derive(Deserialize)]
    struct Statistics {
        brokers: HashMap<String, Broker>,
    }
    #[derive(Deserialize)]
    struct Broker {
        throttle: Throttle,
    }
    #[derive(Deserialize)]
    struct Throttle {
        max: u64,
    }
    let Statistics { brokers } = serde_json::from_slice(statistics).ok()?;
    let longest = brokers.values().map(|broker| broker.throttle.max).max()?;
    (longest > 0).then(|| Duration::from_millis(longest))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No broker that the tests can run has quotas, so the client's own report is edited.
    #[test]
    fn throttling_is_read_from_the_clients_statistics() {
        struct Keep(std::sync::mpsc::Sender<Vec<u8>>);
        impl ClientContext for Keep {
            fn stats_raw(&self, json: &[u8]) {
                let _ = self.0.send(json.into());
            }
        }
        let cluster = rdkafka::mocking::MockCluster::new(1).unwrap();
        let (sender, reports) = std::sync::mpsc::channel();
        let _producer: FutureProducer<Keep> = ClientConfig::new()
            .set("bootstrap.servers", cluster.bootstrap_servers())
            .set("statistics.interval.ms", "10")
            .create_with_context(Keep(sender))
            .unwrap();
        let report = reports.recv().unwrap();
        assert_eq!(throttling(&report), None);
        let mut report: serde_json::Value = serde_json::from_slice(&report).unwrap();
        let broker = report["brokers"].as_object_mut().unwrap().values_mut().next().unwrap();
        broker["throttle"]["max"] = 1500.into();
        assert_eq!(throttling(report.to_string().as_bytes()), Some(Duration::from_millis(1500)));
    }
}
