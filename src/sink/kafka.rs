//! Kafka, through an idempotent librdkafka producer that waits for all replicas. A shard is a
//! partition.

mod answers;
mod auth;
mod kind;
#[cfg(feature = "msk")]
mod msk;
mod oauth;
mod partitioner;
mod producer;
mod review;
mod settings;
mod token;
mod tokens;
mod topic;

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use futures_util::future::{OptionFuture, join_all};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};

pub use settings::Settings;

use super::connection::LastTry;
use super::{Address, Extent, Failure, Message, Mode, Outcome, Published, Sink};
use crate::base::{Fault, lock};
use answers::{CHECK_BROKERS, RAISE_QUOTA, RESTORE_REPLICAS, classify, confirmed_at};
use producer::{Producer, retire};
use token::Token;
use tokens::Tokens;
use topic::Topic;

const MAX_TOPIC: usize = 249;
/// How long a producer gets to reach a broker before a new one takes its place.
const TIME_TO_CONNECT: Duration = Duration::from_secs(10);
/// How long a broker gets to create a topic on first use: so many pauses of this length.
const CREATION_PAUSES: usize = 10;
const CREATION_PAUSE: Duration = Duration::from_millis(200);

struct Kafka {
    settings: Settings,
    /// One for each [`Mode`], made when it is first needed.
    producers: [Mutex<Option<Arc<Producer>>>; 2],
    /// Holds why the last one could not be made, for those who were waiting.
    making: LastTry<()>,
    tokens: Option<Arc<Tokens>>,
    topics: Mutex<HashMap<String, Arc<Known>>>,
}

/// What was last learned of a topic.
#[derive(Default)]
struct Known {
    partitions: AtomicUsize,
    inspection: LastTry<Arc<Topic>>,
}

impl Sink for Kafka {
    fn shard(&self, topic: &str, address: Address) -> String {
        self.partition(topic, address.key).to_string()
    }

    async fn probe(&self, topic: &str) -> Outcome {
        check_name(topic)?;
        self.inspect(topic).await?.check_all().await
    }

    async fn review(&self, topic: &str, _: &[String]) -> Outcome<Vec<Fault>> {
        let (replicas, token) = (self.inspect(topic).await?.replicas(), self.token().await?);
        let config = self.settings.client_config(Mode::Alone);
        review::review(&config, token.as_deref(), topic, &replicas).await
    }

    fn slowdown(&self, _: super::BuiltIn) -> Option<Fault> {
        let cause = "Kafka is throttling this client, which is over its quota";
        self.is_throttled().then(|| Fault::new(cause, RAISE_QUOTA))
    }

    async fn publish(&self, topic: &str, messages: &[Message]) -> Vec<Published> {
        self.publish_in(Mode::Bulk, topic, messages).await
    }

    async fn publish_in(&self, mode: Mode, topic: &str, messages: &[Message]) -> Vec<Published> {
        join_all(messages.iter().map(|message| self.send(topic, message, mode))).await
    }
}

impl Kafka {
    fn new(settings: Settings) -> Self {
        let (producers, making, topics) = Default::default();
        Self { tokens: settings.auth.clone().map(Tokens::new), settings, producers, making, topics }
    }

    async fn send(&self, topic: &str, message: &Message, mode: Mode) -> Published {
        check_name(topic)?;
        if mode == Mode::Alone {
            // A partition with no leader would otherwise show only when the message times out.
            Box::pin(self.check_partition(topic, &message.key)).await?;
        }
        let producer = self.producer(mode).await?;
        let (error, was_batched) = match producer.queue(topic, message) {
            Err(error) => (error, false),
            Ok(report) => match report.await {
                Ok(Ok(delivery)) => return confirmed_at(delivery.offset),
                Ok(Err((error, _))) => (error, mode == Mode::Bulk),
                Err(_) => (KafkaError::Canceled, false),
            },
        };
        if let Some(fatal) = producer.fatal_error() {
            self.replace(&producer);
            return Err(fatal);
        }
        match error.rdkafka_error_code().unwrap_or(Code::Fail) {
            Code::MessageTimedOut => {
                // A producer can be stuck for good, as on a topic that was deleted and made again.
                // But a new one would only send more while the broker is asking for less.
                let is_throttled = self.is_throttled();
                if !is_throttled {
                    self.replace(&producer);
                }
                Box::pin(self.explain_timeout(topic, &message.key, is_throttled)).await
            }
            code => match classify(code, topic) {
                // A broker refuses a batch as a whole.
                refused if was_batched && refused.extent() == Extent::Message => {
                    Err(refused.suspect())
                }
                // This producer is never probed, and would remember a missing topic or permission.
                blocked if blocked.is_blocked() && mode == Mode::Alone => {
                    self.replace(&producer);
                    Err(blocked)
                }
                failure => Err(failure),
            },
        }
    }

    async fn explain_timeout(&self, name: &str, key: &str, throttled: bool) -> Published {
        let (topic, partition) = self.check_partition(name, key).await?;
        let cause = format!("Kafka did not confirm in time on partition {partition}");
        let failure = match topic.lagging(partition) {
            _ if throttled => Failure::retry(format!("{cause}, and is throttling"), RAISE_QUOTA),
            Some((in_sync, all)) => Failure::retry(
                format!("{cause}, where {in_sync} of {all} replicas are in sync"),
                RESTORE_REPLICAS,
            ),
            None => return Err(Failure::retry(cause, CHECK_BROKERS).of(Extent::Message)),
        };
        Err(failure.of(Extent::Shard))
    }

    /// The topic and the key's partition, if that has a leader which can be reached.
    async fn check_partition(&self, name: &str, key: &str) -> Outcome<(Arc<Topic>, usize)> {
        let (topic, partition) = (self.inspect(name).await?, self.partition(name, key));
        topic.check(partition).await.and(Ok((topic, partition)))
    }

    fn partition(&self, topic: &str, key: &str) -> usize {
        let count = lock(&self.topics).get(topic).map_or(1, |known| known.partitions.load(Relaxed));
        partitioner::partition(self.settings.partitioner(), key, count)
    }

    /// Asks the brokers about a topic. All who wait for one answer share it.
    async fn inspect(&self, name: &str) -> Outcome<Arc<Topic>> {
        let (asked, known) =
            (Instant::now(), lock(&self.topics).entry(name.into()).or_default().clone());
        let mut last = known.inspection.lock().await;
        if let Some((_, result)) = last.as_ref().filter(|(at, _)| *at > asked) {
            return result.clone();
        }
        let pauses = if last.is_none() { CREATION_PAUSES } else { 0 };
        let result = match (self.ask_about(name, pauses).await, &*last) {
            // A broker throttles by not reading the connection, so its silence is no news.
            (Err(failure), Some((_, Ok(topic))))
                if !failure.is_blocked() && self.is_throttled() =>
            {
                Ok(topic.clone())
            }
            (answer, _) => answer.map(Arc::new),
        };
        if let Ok(topic) = &result {
            let before = known.partitions.swap(topic.partitions(), Relaxed);
            // Asking has taught only the bulk producer. The other would go on putting keys where
            // they belonged before.
            if before != 0 && before != topic.partitions() {
                lock(&self.producers[Mode::Alone as usize]).take().into_iter().for_each(retire);
            }
        }
        last.insert((Instant::now(), result)).1.clone()
    }

    async fn ask_about(&self, name: &str, mut pauses: usize) -> Outcome<Topic> {
        loop {
            let producer = self.producer(Mode::Bulk).await?;
            let answer = producer.metadata(name, Topic::read).await;
            let fatal = producer.fatal_error();
            let is_cut_off = answer.is_err() && !producer.is_throttled();
            if fatal.is_some() || is_cut_off && producer.made.elapsed() > TIME_TO_CONNECT {
                self.replace(&producer);
            }
            let topic = fatal.map_or(answer, Err)?;
            if topic.may_be_new() && pauses > 0 {
                pauses -= 1;
                tokio::time::sleep(CREATION_PAUSE).await;
            } else if let Some(code) = topic.error {
                return Err(classify(code, name).of(Extent::Target));
            } else {
                return Ok(topic);
            }
        }
    }

    async fn producer(&self, mode: Mode) -> Outcome<Arc<Producer>> {
        let slot = &self.producers[mode as usize];
        if let Some(producer) = lock(slot).clone() {
            return Ok(producer);
        }
        let (asked, mut last) = (Instant::now(), self.making.lock().await);
        if let Some(producer) = lock(slot).clone() {
            return Ok(producer);
        } else if let Some((_, Err(failure))) = last.as_ref().filter(|(at, _)| *at > asked) {
            return Err(failure.clone());
        }
        let made = Box::pin(self.make_producer(mode)).await;
        *last = Some((Instant::now(), made.clone().map(drop)));
        Ok(lock(slot).insert(made?).clone())
    }

    async fn make_producer(&self, mode: Mode) -> Outcome<Arc<Producer>> {
        let (config, token) = (self.settings.client_config(mode), self.token().await?);
        let first = token.clone();
        // Loading the trusted roots takes long enough to stall intake.
        let made = tokio::task::spawn_blocking(move || {
            let producer = Producer::new(&config)?;
            first.map_or(Ok(()), |token| producer.authenticate(&token)).and(Ok(Arc::new(producer)))
        });
        let made =
            made.await.map_err(|error| Failure::retry(error.to_string(), CHECK_BROKERS))??;
        if let Some((tokens, token)) = self.tokens.clone().zip(token) {
            tokio::spawn(tokens.renew(Arc::downgrade(&made), token));
        }
        Ok(made)
    }

    fn is_throttled(&self) -> bool {
        self.producers.iter().any(|slot| lock(slot).as_ref().is_some_and(|own| own.is_throttled()))
    }

    async fn token(&self) -> Outcome<Option<Arc<Token>>> {
        OptionFuture::from(self.tokens.as_deref().map(Tokens::usable)).await.transpose()
    }

    /// Drops a failed producer, unless it has been replaced already. The bulk producer takes the
    /// other with it, since what has stopped one is likely to stop both.
    fn replace(&self, producer: &Arc<Producer>) {
        let is_it = |slot: &Mutex<Option<_>>| {
            lock(slot).as_ref().is_some_and(|current| Arc::ptr_eq(current, producer))
        };
        let stale = self.producers.iter().skip_while(|slot| !is_it(slot));
        stale.filter_map(|slot| lock(slot).take()).for_each(retire);
    }
}

impl Drop for Kafka {
    fn drop(&mut self) {
        self.producers.iter().filter_map(|slot| lock(slot).take()).for_each(retire);
    }
}

fn check_name(topic: &str) -> Outcome {
    if matches!(topic, "" | "." | "..") || topic.len() > MAX_TOPIC {
        let advice = "Correct the `topic` template, then use `replay --move`.";
        return Err(Failure::rejected(format!("`{topic}` is not a valid topic name"), advice));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use rdkafka::mocking::MockCluster;
    use rdkafka::types::RDKafkaRespErr::*;

    use super::*;

    /// On one thread with the probe, the topic is sure to appear between two of its questions.
    #[tokio::test]
    async fn the_first_probe_waits_for_a_topic_that_is_being_created() {
        for meanwhile in
            [RD_KAFKA_RESP_ERR_LEADER_NOT_AVAILABLE, RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART]
        {
            let cluster = MockCluster::new(1).unwrap();
            cluster.create_topic("new", 1, 1).unwrap();
            cluster.topic_error("new", meanwhile).unwrap();
            let settings =
                serde_json::json!({"brokers": [cluster.bootstrap_servers()], "topic": "new"});
            let kafka = Kafka::new(serde_json::from_value(settings).unwrap());
            let create = async {
                tokio::time::sleep(3 * CREATION_PAUSE).await;
                cluster.topic_error("new", RD_KAFKA_RESP_ERR_NO_ERROR).unwrap();
            };
            assert_eq!(tokio::join!(kafka.probe("new"), create).0, Ok(()));
        }
    }

    /// From outside, no message can be made to go alone without a fault that also replaces the producers.
    #[tokio::test]
    #[ignore = "needs Kafka: use tests/run"]
    async fn after_partitions_are_added_a_retried_key_goes_where_a_new_one_does() {
        use rdkafka::admin::{AdminClient, NewPartitions, NewTopic, TopicReplication::Fixed};

        let brokers = std::env::var("TEST_KAFKA_BROKERS").unwrap();
        let (name, options) = (format!("topic_{:x}", fastrand::u64(..)), Default::default());
        let admin: AdminClient<_> =
            rdkafka::ClientConfig::new().set("bootstrap.servers", &brokers).create().unwrap();
        admin.create_topics([&NewTopic::new(&name, 1, Fixed(1))], &options).await.unwrap();
        let settings = serde_json::json!({"brokers": [brokers], "topic": name});
        let kafka = Kafka::new(serde_json::from_value(settings).unwrap());
        // Of six partitions, this key belongs on 3.
        let message = Message { key: "abc".into(), body: "{}".into(), ..Message::default() };
        kafka.send(&name, &message, Mode::Alone).await.unwrap();

        admin.create_partitions([&NewPartitions::new(&name, 6)], &options).await.unwrap();
        while kafka.inspect(&name).await.unwrap().partitions() < 6 {}
        for mode in [Mode::Alone, Mode::Bulk, Mode::Alone] {
            kafka.send(&name, &message, mode).await.unwrap();
        }
        let held = |partition| admin.inner().fetch_watermarks(&name, partition, TIME_TO_CONNECT);
        assert_eq!([held(0).unwrap().1, held(3).unwrap().1], [1, 3]);
    }
}
