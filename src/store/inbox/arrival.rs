//! An event on its way into the store.

use bytes::Bytes;

use crate::rules::Route;
use crate::store::deliveries::StoredPart;
use crate::store::names::Seq;
use crate::stripe::Event;

#[derive(Clone)]
pub struct Arrival {
    pub source: String,
    pub event: Event,
    pub body: Bytes,
    pub origin: Origin,
    pub routes: Vec<Route>,
    /// The `event` part, when the event came from a list and is complete already.
    pub event_part: Option<StoredPart>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    Webhook,
    #[cfg(feature = "sqs")]
    Sqs,
    Backfill,
    Reconcile,
}

impl Origin {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Webhook => "webhook",
            #[cfg(feature = "sqs")]
            Self::Sqs => "sqs",
            Self::Backfill => "backfill",
            Self::Reconcile => "reconcile",
        }
    }

    /// Whether its events give way to those that come by themselves.
    pub(super) fn is_background(self) -> bool {
        matches!(self, Self::Backfill | Self::Reconcile)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Admission {
    New(Seq),
    Duplicate(Seq),
    /// The event is new, and the store is past `max_size`.
    Full,
}
