//! Which partition librdkafka will put a key on. It has no call that tells before the message is
//! sent. This only groups messages that fail together: it never chooses where one goes.

/// `partitioner` is the property's value, if it is set.
pub fn partition(partitioner: Option<&str>, key: &str, partitions: usize) -> usize {
    let hash = match partitioner.map(|name| name.trim_end_matches("_random")) {
        Some("consistent") => crc32(key.as_bytes()),
        Some("fnv1a") => fnv1a(key.as_bytes()).cast_signed().unsigned_abs(),
        _ => murmur2(key.as_bytes()) & 0x7fff_ffff,
    };
    hash as usize % partitions.max(1)
}

fn murmur2(key: &[u8]) -> u32 {
    let mix = |number: u32| number.wrapping_mul(0x5bd1_e995);
    let (words, tail) = key.as_chunks();
    let mut hash = words.iter().fold(0x9747_b28c ^ key.len() as u32, |hash, word| {
        let word = mix(u32::from_le_bytes(*word));
        mix(hash) ^ mix(word ^ word >> 24)
    });
    if !tail.is_empty() {
        hash = mix(hash ^ tail.iter().rev().fold(0, |word, byte| word << 8 | u32::from(*byte)));
    }
    hash = mix(hash ^ hash >> 13);
    hash ^ hash >> 15
}

fn crc32(key: &[u8]) -> u32 {
    let shift = |crc: u32, _| (crc >> 1) ^ ((crc & 1) * 0xedb8_8320);
    !key.iter().fold(!0, |crc, byte| (0..8).fold(crc ^ u32::from(*byte), shift))
}

fn fnv1a(key: &[u8]) -> u32 {
    key.iter().fold(0x811c_9dc5, |hash, byte| (hash ^ u32::from(*byte)).wrapping_mul(0x0100_0193))
}

#[cfg(test)]
mod tests {
    use rdkafka::ClientConfig;
    use rdkafka::mocking::MockCluster;
    use rdkafka::producer::{FutureProducer, FutureRecord};

    use super::*;

    #[tokio::test]
    async fn agrees_with_librdkafka() {
        let cluster = MockCluster::new(1).unwrap();
        cluster.create_topic("events", 31, 1).unwrap();
        for name in ["murmur2_random", "murmur2", "consistent_random", "fnv1a"] {
            let producer: FutureProducer = ClientConfig::new()
                .set("bootstrap.servers", cluster.bootstrap_servers())
                .set("partitioner", name)
                .create()
                .unwrap();
            let keys = (1..20).map(|length| "cus_é9Zq0".chars().cycle().take(length).collect());
            for key in keys.collect::<Vec<String>>() {
                let record = FutureRecord::to("events").key(&key).payload("");
                let sent = producer.send_result(record).unwrap().await.unwrap().unwrap();
                assert_eq!(
                    partition(Some(name), &key, 31),
                    sent.partition as usize,
                    "{name} {key}"
                );
            }
        }
    }
}
