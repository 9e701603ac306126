//! How much a sink is given at once.

use std::time::Duration;

const MOST: usize = 1000;
const TIME_LIMIT: Duration = Duration::from_secs(30);

/// How many messages a sink is given at once for each target, and how long it has for a call.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Capacity {
    /// How many of one target's messages may wait for their outcome.
    pub(crate) in_flight: usize,
    /// The most messages for one call.
    pub(crate) batch: usize,
    /// How many calls may be under way for one target. What is ready meanwhile makes the next batch.
    pub(crate) calls: usize,
    pub(crate) atomic_batches: bool,
    /// Whether `calls` is a promise to the receiver. If not, calls that hang stop counting, so that
    /// others can pass them.
    pub(crate) strict: bool,
    /// Missing for a built-in sink that bounds its own waits and never blocks. That one needs no
    /// thread of its own, and so no copy of each message.
    pub(crate) time_limit: Option<Duration>,
}

impl Capacity {
    /// So many calls at once, each with up to `batch` messages. Both are held to between 1 and 1,000.
    ///
    /// A batch's outcomes come together, so use 1 unless the broker answers for them together too. No
    /// batch holds two messages with the same key. A call that is slow to end stops counting, so that
    /// others can pass it.
    pub fn new(calls: usize, batch: usize) -> Self {
        Self::batches(calls.clamp(1, MOST), batch.clamp(1, MOST)).time_limit(TIME_LIMIT)
    }

    /// Says that the broker takes a batch in order, and either whole or not at all. A batch may then
    /// hold several messages with the same key, which makes one busy key much faster. Give all
    /// of its messages the same outcome.
    #[must_use]
    pub const fn atomic(self) -> Self {
        Self { atomic_batches: true, ..self }
    }

    /// How long any call may take, in place of 30 seconds. After that it is dropped, and has failed.
    #[must_use]
    pub const fn time_limit(self, limit: Duration) -> Self {
        Self { time_limit: Some(limit), ..self }
    }

    /// For a sink that appends each batch to a file or a stream.
    pub(super) const APPENDING: Self = Self::batches(1, MOST).atomic();

    /// For a broker that answers for each message by itself.
    pub(crate) const fn one_by_one(in_flight: usize) -> Self {
        Self::batches(in_flight, 1)
    }

    /// For a broker that takes several messages in one request, and can fail some of them.
    pub(crate) const fn batches(calls: usize, batch: usize) -> Self {
        let in_flight = calls * batch;
        Self { in_flight, batch, calls, atomic_batches: false, strict: false, time_limit: None }
    }
}
