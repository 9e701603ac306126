//! What the brokers say of a topic, and whether each partition's leader can be reached.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::future::join_all;
use rdkafka::error::RDKafkaErrorCode as Code;
use rdkafka::metadata::Metadata;
use tokio::net::TcpStream;
use tokio::sync::OnceCell;

use crate::sink::{Extent, Failure, Outcome};

const REACH_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Topic {
    pub error: Option<Code>,
    /// In the order of their ids.
    partitions: Vec<Partition>,
    /// What came of connecting to each leader, once that has been tried.
    reached: HashMap<HostAndPort, OnceCell<Result<(), String>>>,
}

type HostAndPort = (String, u16);

struct Partition {
    leader: Option<HostAndPort>,
    replicas: usize,
    in_sync: usize,
}

impl Topic {
    pub fn read(metadata: &Metadata) -> Self {
        let Some(topic) = metadata.topics().first() else { return Self::default() };
        let mut partitions = Vec::from_iter(topic.partitions());
        partitions.sort_by_key(|partition| partition.id());
        let partitions = partitions.into_iter().map(|partition| Partition {
            leader: (metadata.brokers().iter().find(|broker| broker.id() == partition.leader()))
                .map(|broker| (broker.host().to_owned(), broker.port() as u16)),
            replicas: partition.replicas().len(),
            in_sync: partition.isr().len(),
        });
        let partitions: Vec<_> = partitions.collect();
        let leaders = partitions.iter().filter_map(|partition| partition.leader.clone());
        let reached = leaders.map(|leader| (leader, OnceCell::new())).collect();
        Self { error: topic.error().map(Into::into), partitions, reached }
    }

    pub fn partitions(&self) -> usize {
        self.partitions.len()
    }

    /// For each partition, how many replicas are in sync, and how many it has.
    pub fn replicas(&self) -> Vec<(usize, usize)> {
        self.partitions.iter().map(|partition| (partition.in_sync, partition.replicas)).collect()
    }

    /// Whether it looks as a topic does while a broker is creating it on first use.
    pub fn may_be_new(&self) -> bool {
        use Code::{LeaderNotAvailable, UnknownTopicOrPartition};
        matches!(self.error, Some(LeaderNotAvailable | UnknownTopicOrPartition))
            || self.error.is_none() && self.partitions.iter().all(|p| p.leader.is_none())
    }

    /// The first partition's failure, which is the target's if none of them works.
    pub async fn check_all(&self) -> Outcome {
        let each = join_all((0..self.partitions()).map(|partition| self.check(partition))).await;
        let extent = if each.iter().any(Result::is_ok) { Extent::Shard } else { Extent::Target };
        each.into_iter().collect::<Outcome>().map_err(|failure| failure.of(extent))
    }

    pub async fn check(&self, partition: usize) -> Outcome {
        let failure = match self.partitions.get(partition).map(|partition| &partition.leader) {
            None => return Ok(()),
            Some(None) => Failure::retry(
                format!("partition {partition} has no leader"),
                "Bring back a broker that holds one of its in-sync replicas.",
            ),
            Some(Some(leader @ (host, port))) => {
                let reached = self.reached[leader].get_or_init(|| reach(leader));
                let Err(why) = reached.await else { return Ok(()) };
                Failure::retry(
                    format!("cannot reach {host}:{port}, which leads partition {partition}: {why}"),
                    "Check that this broker is up, and that its `advertised.listeners` work from here.",
                )
            }
        };
        Err(failure.of(Extent::Shard))
    }

    /// How many of a partition's replicas are in sync, and how many it has, if these differ.
    pub fn lagging(&self, partition: usize) -> Option<(usize, usize)> {
        let Partition { in_sync, replicas, .. } = self.partitions.get(partition)?;
        (in_sync < replicas).then_some((*in_sync, *replicas))
    }
}

async fn reach(leader: &HostAndPort) -> Result<(), String> {
    let connected = tokio::time::timeout(REACH_TIMEOUT, TcpStream::connect(leader)).await;
    connected.map_err(|_| "no answer in time")?.map(drop).map_err(|error| error.to_string())
}
