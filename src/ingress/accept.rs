//! What happens to an event once it is trusted, whether it came by webhook or from a queue.

use std::sync::Arc;

use bytes::Bytes;

use super::Settled;
use super::refusal::Refusal;
use crate::base::{Fault, Time};
use crate::config::Ack;
use crate::rules::{Facts, Incoming};
use crate::shared::{Awaited, Routing, Setup};
use crate::store::{Admission, Arrival, EventRef, Origin};
use crate::stripe::{Event, Payload};

/// An event that has been routed, and whose sender is waiting for an answer.
pub struct Accepting<'a> {
    source: &'a str,
    id: String,
    routing: Routing,
    /// Under `ack: delivered`, the answer waits for the brokers.
    pub waits: bool,
    awaited: Option<Awaited<'a>>,
    settled: &'a Settled,
}

impl<'a> Accepting<'a> {
    /// Also returns what to store.
    pub async fn route(
        settled: &'a Settled,
        setup: &Arc<Setup>,
        source: &'a str,
        (event, body): (Event, Bytes),
        origin: Origin,
    ) -> (Self, Arrival) {
        let (text, now) = (str::from_utf8(&body).unwrap_or_default(), Time::now());
        let routes = setup.route(source, &event, text, now).await;
        let why_unrouted = routes.is_empty().then(|| {
            setup.router.why_unrouted(Incoming {
                source,
                event: &event,
                body: &Facts::quick(text, now),
            })
        });
        let routing = if routes.is_empty() {
            Routing::Unrouted(wrong_payload(setup, source, &event))
        } else {
            Routing::Routed
        };
        let (id, waits) = (event.id.clone(), setup.config.server.ack == Ack::Delivered);
        let awaited =
            (waits && !routes.is_empty()).then(|| settled.confirms.expect(source, &id, &routes));
        let arrival = Arrival {
            source: source.into(),
            event,
            body,
            origin,
            routes,
            why_unrouted,
            event_part: None,
            object_part: None,
        };
        (Self { source, id, routing, waits, awaited, settled }, arrival)
    }

    /// Ends when the sender may forget the event. Gives the `result` of a 200, and where it went.
    pub async fn answer(self, admission: Admission) -> Result<(&'static str, Routing), Refusal> {
        let stored = |seq| EventRef { seq, source: self.source.into(), id: self.id };
        match (admission, self.awaited) {
            (Admission::Full, _) => return Err(Refusal::StoreFull),
            (Admission::New(seq), Some(awaited)) => {
                self.settled.first(stored(seq), awaited).await?
            }
            (Admission::Duplicate(seq), _) if self.waits => {
                self.settled.duplicate(stored(seq)).await?
            }
            _ => {}
        }
        let result = match (admission, &self.routing) {
            (Admission::Duplicate(_), _) => "duplicate",
            (_, Routing::Routed) => "accepted",
            (_, Routing::Unrouted(_)) => "unrouted",
        };
        Ok((result, self.routing))
    }
}

/// A destination that sends snapshots to rules for thin events, or the reverse, gets only 200s.
fn wrong_payload(setup: &Setup, source: &str, event: &Event) -> Option<Fault> {
    let twin = match event.payload {
        Payload::Thin => event.event_type.strip_prefix("v1.")?.to_owned(),
        Payload::Snapshot => format!("v1.{}", event.event_type),
    };
    let routes = |name| setup.router.may_route(source, name);
    (routes(&twin) && !routes(&event.event_type)).then(|| {
        Fault::new(
            format!(
                "no event is routed: Stripe sends `{}`, and the rules match `{twin}`",
                event.event_type
            ),
            "Make the rules, or the destination, use the other kind of payload. Then `replay \
             --state unrouted`, or `backfill`.",
        )
    })
}
