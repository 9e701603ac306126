//! Reading a Kafka topic back.

use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaError;
use rdkafka::message::Headers;
use rdkafka::{ClientConfig, Message, Offset, TopicPartitionList};

use super::*;

pub fn read_topic(properties: Vec<(String, String)>, topic: &str) -> Vec<Received> {
    let mut config: ClientConfig = properties.into_iter().collect();
    config.set("group.id", unique("reader")).set("enable.auto.commit", "false");
    // noida-db answers a fetch with the whole topic.
    config.set("receive.message.max.bytes", "2000000000");
    let consumer: BaseConsumer = config.set("enable.partition.eof", "true").create().unwrap();
    let mut partitions = TopicPartitionList::new();
    for partition in
        consumer.fetch_metadata(Some(topic), PATIENCE).unwrap().topics()[0].partitions()
    {
        partitions.add_partition_offset(topic, partition.id(), Offset::Offset(0)).unwrap();
    }
    consumer.assign(&partitions).unwrap();

    let text = |bytes: Option<&[u8]>| String::from_utf8(bytes.unwrap().into()).unwrap();
    let (mut all, mut unread) = (Vec::new(), partitions.count());
    while unread > 0 {
        match consumer.poll(Duration::from_secs(60)).expect("the topic's end") {
            Err(KafkaError::PartitionEOF(_)) => unread -= 1,
            Err(error) => panic!("{error}"),
            Ok(message) => all.push(Received {
                body: text(message.payload()),
                headers: message
                    .headers()
                    .unwrap()
                    .iter()
                    .map(|h| (h.key.into(), text(h.value)))
                    .collect(),
                meta: json!({"key": text(message.key()), "partition": message.partition()}),
            }),
        }
    }
    all
}
