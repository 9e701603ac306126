//! An event on its way into the store.

use bytes::Bytes;

use crate::rules::Route;
use crate::store::deliveries::{Delivery, StoredPart};
use crate::store::names::Seq;
use crate::stripe::Event;

#[derive(Clone)]
pub struct Arrival {
    pub source: String,
    pub event: Event,
    pub body: Bytes,
    pub origin: Origin,
    pub routes: Vec<Route>,
    pub why_unrouted: Option<String>,
    /// The `event` part, when the event came from a list and is complete already.
    pub event_part: Option<StoredPart>,
    /// The related object, when a list has given it as all of the routes want it.
    pub object_part: Option<StoredPart>,
}

impl Arrival {
    /// One of its deliveries as it would be read back from the store, but for where it stands.
    pub fn delivery(&self, route: &Route) -> Delivery {
        let Self { source, event, body, object_part, .. } = self;
        Delivery {
            plan: route.plan.clone(),
            object_part: object_part.as_ref().map(|part| part.json.to_string()),
            rule: route.rule.clone(),
            key: route.key.clone(),
            routing_key: route.routing_key.clone(),
            source: source.clone(),
            event_id: event.id.clone(),
            event_type: event.event_type.clone(),
            livemode: event.livemode,
            context: event.context.clone(),
            object_id: event.related.id.clone(),
            created: event.created,
            body: str::from_utf8(body).unwrap_or_default().to_owned(),
            is_checked: true,
            ..Delivery::default()
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    Webhook,
    #[cfg(feature = "sqs")]
    Sqs,
    Backfill,
    Reconcile,
    Sync,
}

impl Origin {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Webhook => "webhook",
            #[cfg(feature = "sqs")]
            Self::Sqs => "sqs",
            Self::Backfill => "backfill",
            Self::Reconcile => "reconcile",
            Self::Sync => "sync",
        }
    }

    /// Whether its events give way to those that come by themselves.
    pub(super) fn is_background(self) -> bool {
        matches!(self, Self::Backfill | Self::Reconcile | Self::Sync)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Admission {
    New(Seq),
    Duplicate(Seq),
    /// The event is new, and the store is past `max_size`.
    Full,
}
