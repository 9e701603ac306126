//! What the pipeline puts into the store and takes out of it.

use std::fmt;
use std::time::Duration;

use bytes::Bytes;

use crate::base::Time;
use crate::rules::{Part, Plan, Route};
use crate::stripe::Event;

/// An event's position in the order of arrival.
pub type Seq = i64;
/// A delivery's identity, and its position in its target's queue.
pub type DeliveryId = i64;

/// A sink's topic, exchange or bus. A sink with one place to write has an empty name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Target {
    pub sink: String,
    pub name: String,
}

impl From<&Route> for Target {
    fn from(route: &Route) -> Self {
        Self { sink: route.sink.clone(), name: route.target.clone() }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name.as_str() {
            "" => f.write_str(&self.sink),
            name => write!(f, "{}/{name}", self.sink),
        }
    }
}

#[derive(Clone)]
pub struct Arrival {
    pub source: String,
    pub event: Event,
    pub body: Bytes,
    pub origin: Origin,
    pub routes: Vec<Route>,
    /// The `event` part, when the event came from a list and is complete already.
    pub event_part: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    Webhook,
    Backfill,
    Reconcile,
}

impl Origin {
    pub fn name(self) -> &'static str {
        match self {
            Self::Webhook => "webhook",
            Self::Backfill => "backfill",
            Self::Reconcile => "reconcile",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Admission {
    New(Seq),
    Repeat(Seq),
    /// The event is new, and the store is past `max_size`.
    Full,
}

/// How many of an event's deliveries have yet to settle.
#[derive(Debug, Default, PartialEq)]
pub struct Progress {
    pub pending: u64,
    pub dead: u64,
}

#[derive(Clone, Copy, Debug)]
pub enum Sweep {
    /// Removes all but the ids of settled events, and unrouted events whole.
    Bodies,
    /// Removes the ids that `Bodies` left.
    Ids,
}

#[derive(Default)]
pub struct Window {
    pub deliveries: Vec<Delivery>,
    /// Whether the read moved deliveries aside, so that another may find more even if this is empty.
    pub sifted: bool,
    /// Whether any of the target's deliveries is waiting to be retried.
    pub retrying: bool,
}

/// A pending delivery, with all that its message is made from.
#[derive(Clone, Debug, Default)]
pub struct Delivery {
    pub id: DeliveryId,
    pub rule: String,
    pub key: String,
    pub routing_key: String,
    pub plan: Plan,
    pub event_part: Option<String>,
    pub object_part: Option<String>,
    pub replay: bool,
    pub queued_at: Time,
    pub attempts: u32,
    /// How long it has been failing while others succeeded.
    pub failing: Duration,

    pub source: String,
    pub event_id: String,
    pub event_type: String,
    pub livemode: bool,
    pub context: Option<String>,
    pub object_id: Option<String>,
    pub created: Option<Time>,
    pub body: String,
}

#[derive(Clone, Debug)]
pub enum Settlement {
    Delivered,
    /// Still pending. It holds its key until it is due.
    Deferred(Delay),
    Dead {
        reason: String,
        /// The parts that a retry must fetch again.
        refetch: Vec<Part>,
    },
}

/// A failed attempt, and when to make the next.
#[derive(Clone, Debug)]
pub struct Delay {
    pub until: Time,
    /// What to add to the time spent failing while others succeeded.
    pub failing: Duration,
    pub error: Option<String>,
}

/// Needs wait in three lines, so that each can be served in its own way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Line {
    Events = 0,
    Objects = 1,
    /// The objects of backfilled events, which give way to the other two.
    Background = 2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NeedId {
    pub delivery: DeliveryId,
    pub part: Part,
}

/// One request to Stripe. Needs with the same fetch share it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Fetch {
    pub source: String,
    pub livemode: bool,
    /// Empty for the source's own account.
    pub context: String,
    pub url: String,
}

#[derive(Clone, Debug)]
pub struct Need {
    pub id: NeedId,
    pub fetch: Fetch,
    pub attempts: u32,
    pub failing: Duration,
    pub event_id: String,
    pub event_type: String,
    pub created: Option<Time>,
}

#[derive(Clone)]
pub struct NeedsQuery {
    pub source: String,
    pub livemode: bool,
    pub line: Line,
    /// The least context to consider.
    pub from_context: String,
    /// Fetches that are under way, as context and URL.
    pub skip: Vec<(String, String)>,
    pub limit: usize,
}
