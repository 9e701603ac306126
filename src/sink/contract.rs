//! What every kind of sink has to do.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use async_trait::async_trait;

use super::{Address, Message, Outcome, Published};
use crate::base::Fault;
use crate::rules::Addressing;

/// What the settings of every kind of sink can do.
pub trait Kind {
    /// The sink's `type` in a config.
    fn name(&self) -> &'static str;

    fn addressing(&self) -> Addressing {
        Addressing::default()
    }

    /// What is wrong with the settings, each under its key.
    fn problems(&self) -> Vec<(String, Fault)> {
        Vec::new()
    }

    /// What may be right, but probably is not, likewise.
    fn warnings(&self) -> Vec<(String, Fault)> {
        Vec::new()
    }

    /// The local file that it writes.
    fn file(&self) -> Option<&Path> {
        None
    }

    /// The certificates, keys and credentials that it reads. When one changes, the sink is built anew.
    fn credential_files(&self) -> Vec<PathBuf> {
        Vec::new()
    }

    /// Whether it publishes to a server, which decides who may write.
    fn is_remote(&self) -> bool {
        self.file().is_none()
    }

    /// Makes the sink without touching the network, so that a broker may be down at start-up.
    fn build(&self) -> Arc<dyn Sink>;
}

/// One broker connection.
///
/// Its calls end within a bounded time, connect when they need to, never retry, and may be dropped
/// midway. Many run at once, but no two carry messages with the same target and key.
#[async_trait]
pub trait Sink: Send + Sync {
    fn capacity(&self) -> Capacity;

    /// Names the part of the target that a message goes to, and that fails together.
    fn shard(&self, _target: &str, _address: Address) -> String {
        String::new()
    }

    /// Tries the target without publishing. Called before first use, and after the target has
    /// failed. A failure of less than the target is only reported by `check --connect`.
    async fn probe(&self, target: &str) -> Outcome;

    /// For `check --connect`, after a probe has passed: what else the broker shows to be amiss.
    /// It is given an example of each rule's routing key, and fails if none of them can work.
    async fn review(&self, _target: &str, _routing_keys: &[String]) -> Outcome<Vec<Fault>> {
        Ok(Vec::new())
    }

    /// What the broker has lately given as its reason for being slow.
    fn slowdown(&self) -> Option<Fault> {
        None
    }

    /// Returns one outcome for each message, in their order.
    async fn publish(&self, target: &str, messages: &[Message], mode: Mode) -> Vec<Published>;
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Capacity {
    /// How many of one target's messages may wait for their outcome.
    pub in_flight: usize,
    /// The most messages for one call. Their outcomes come together, so this is 1 unless the broker
    /// answers for them together too.
    pub batch: usize,
    /// How many calls may be under way for one target. What is ready meanwhile makes the next batch.
    pub calls: usize,
    /// Whether a batch arrives in order, and either whole or not at all. If not, it never holds two
    /// messages with one key.
    pub atomic_batches: bool,
    /// Whether `calls` is a promise to the receiver. If not, calls that hang stop counting, so that
    /// others can pass them.
    pub strict: bool,
}

impl Capacity {
    /// For a sink that appends each batch to a file or a stream.
    pub(super) const APPENDING: Self = Self { atomic_batches: true, ..Self::batches(1, 1000) };

    /// For a broker that answers for each message by itself.
    pub const fn one_by_one(in_flight: usize) -> Self {
        Self::batches(in_flight, 1)
    }

    /// For a broker that takes several messages in one request, and can fail some of them.
    pub const fn batches(calls: usize, batch: usize) -> Self {
        Self { in_flight: calls * batch, batch, calls, atomic_batches: false, strict: false }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    Bulk,
    /// One message that has failed before, or that tests a failing shard. It must share nothing by
    /// which it could fail another, or be failed by one.
    Alone,
}
