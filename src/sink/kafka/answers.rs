//! What each answer from Kafka's client means for a message.

use rdkafka::Offset;
use rdkafka::error::RDKafkaErrorCode as Code;

use crate::sink::{CONFIRMED, Extent, Failure, Published};

pub const CHECK_BROKERS: &str = "Check the brokers' health. `debug: broker,topic,msg` in `properties` logs what the client sees.";
pub const GRANT_WRITE: &str = "Grant this user Describe and Write on the topic. MSK also needs \
                               WriteDataIdempotently, and Kafka before 2.8 IdempotentWrite.";
pub const RAISE_QUOTA: &str = "If this lasts, raise the quota or the throughput units.";
pub const RESTORE_REPLICAS: &str =
    "Bring back enough replicas for the topic's `min.insync.replicas`.";

pub fn classify(code: Code, topic: &str) -> Failure {
    let said = format!("Kafka did not confirm: {code}");
    match code {
        Code::UnknownTopic | Code::UnknownTopicOrPartition => Failure::blocked(
            format!("the topic `{topic}` does not exist"),
            "Create it. Delivery then resumes by itself.",
        ),
        Code::TopicAuthorizationFailed | Code::ClusterAuthorizationFailed => {
            Failure::blocked(format!("not allowed to write to the topic `{topic}`"), GRANT_WRITE)
        }
        Code::InvalidTopic => {
            Failure::blocked(format!("Kafka refuses the topic name `{topic}`"), "Correct `topic`.")
        }
        Code::InvalidTimestamp => Failure::blocked(said, "Correct this machine's clock."),
        Code::InvalidRequiredAcks
        | Code::UnsupportedForMessageFormat
        | Code::UnsupportedCompressionType
        | Code::UnsupportedVersion => {
            Failure::blocked(said, "Make the sink's `properties` suit the broker and the topic.")
        }
        // The first is how Azure Event Hubs throttles.
        Code::PolicyViolation | Code::ThrottlingQuotaExceeded => Failure::retry(said, RAISE_QUOTA),
        Code::NotEnoughReplicas | Code::NotEnoughReplicasAfterAppend => {
            Failure::retry(said, RESTORE_REPLICAS).of(Extent::Shard)
        }
        Code::MessageSizeTooLarge | Code::MessageBatchTooLarge => Failure::rejected(
            "the message is too large for Kafka",
            "Raise the topic's `max.message.bytes`, and any `message.max.bytes` in `properties`, then retry.",
        ),
        Code::InvalidRecord => Failure::rejected(
            format!("Kafka refused the message: {code}"),
            "Check what the topic validates, then retry.",
        ),
        _ => Failure::retry(said, CHECK_BROKERS).of(Extent::Message),
    }
}

/// librdkafka reports a failed batch as delivered when the next one succeeds, reasoning that the
/// broker would have refused a gap. But a partition that does not know the producer yet, as in a new
/// topic, takes any batch as its first. Such a report has no offset, since no broker has given one.
pub fn confirmed_at(offset: i64) -> Published {
    if Offset::from_raw(offset) == Offset::Invalid {
        let cause = "Kafka confirmed a later message, and not this one";
        return Err(Failure::retry(cause, CHECK_BROKERS).suspect());
    }
    Ok(CONFIRMED)
}
