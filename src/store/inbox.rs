//! Events coming in, and the deliveries that are made for them.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use anyhow::Result;
use bytes::Bytes;

use super::engine::{Committed, Lock, Session, list, params};
use super::queue::TARGET;
use super::stage::Stage;
use super::timeline::{Occurrence, Timeline, TimelineEntry};
use super::{Core, DeliveryId, FetchQueue, Queue, Seq, identify, needs, targets};
use crate::base::{Time, digest};
use crate::rules::{Plan, Route};
use crate::stripe::Event;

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
    #[cfg(feature = "sqs")]
    Sqs,
    Backfill,
    Reconcile,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Admission {
    New(Seq),
    Duplicate(Seq),
    /// The event is new, and the store is past `max_size`.
    Full,
}

impl Core {
    /// Stores each event with its deliveries, unless its source already has its id.
    pub async fn accept(
        &self,
        arrivals: Arc<[Arrival]>,
        now: Time,
    ) -> Result<Committed<Vec<Admission>>> {
        self.refuse_if_halted()?;
        let max_size = self.max_size;
        self.halt_on_damage(
            self.engine.commit(move |db| accept(db, &arrivals, max_size, now)).await,
        )
    }

    /// Whether a write works, and the store is within `max_size`.
    pub async fn has_room(&self) -> Result<bool> {
        self.ping().await?;
        let max_size = self.max_size;
        self.engine.quick(move |db| is_full(db, max_size).map(|full| !full)).await
    }

    /// For each id, whether the source has it.
    pub async fn known(&self, source: &str, ids: Vec<String>) -> Result<Vec<bool>> {
        let source = source.to_owned();
        self.engine
            .quick(move |db| {
                let seen = seen(db, &ids.iter().map(|id| digest(id)).collect::<Vec<_>>())?;
                Ok(ids.iter().map(|id| seen.contains_key(&(source.clone(), id.clone()))).collect())
            })
            .await
    }
}

/// The stored events with these hashes, by source and id.
fn seen(db: &mut dyn Session, hashes: &[i64]) -> Result<HashMap<(String, String), Seq>> {
    let candidates = db.seen(hashes)?;
    if candidates.is_empty() {
        return Ok(HashMap::new());
    }
    let events = identify(db, candidates)?.into_iter();
    Ok(events.map(|event| ((event.source, event.id), event.seq)).collect())
}

fn is_full(db: &mut dyn Session, max_size: Option<u64>) -> Result<bool> {
    max_size.map_or(Ok(false), |max| Ok(db.size()? > max))
}

fn accept(
    db: &mut dyn Session,
    arrivals: &[Arrival],
    max_size: Option<u64>,
    now: Time,
) -> Result<Vec<Admission>> {
    let hashes: Vec<_> = arrivals.iter().map(|arrival| digest(&arrival.event.id)).collect();
    db.lock(Lock::EventId, &hashes)?;
    // One for each event and delivery, and at most one for each delivery's target.
    db.reserve_ids(arrivals.iter().map(|arrival| 1 + 2 * arrival.routes.len()).sum());
    let mut seen = seen(db, &hashes)?;
    if !seen.is_empty() {
        // The first copy may be visible and yet not have reached a synchronous standby. A commit
        // waits for the standby, and so for all before it, only if it has written something.
        let duplicated = list(seen.values().copied());
        db.execute(format!("UPDATE events SET state = state WHERE seq IN ({duplicated})"), &[])?;
    }
    let full = is_full(db, max_size)?;

    let mut admissions = Vec::with_capacity(arrivals.len());
    let (mut events, mut bodies, mut marks, mut deliveries) = (vec![], vec![], vec![], vec![]);
    for ((arrival, hash), seq) in arrivals.iter().zip(hashes).zip(db.next_ids(arrivals.len())?) {
        let Arrival { source, event, routes, .. } = arrival;
        let identity = (source.clone(), event.id.clone());
        if let Some(first) = seen.get(&identity) {
            admissions.push(Admission::Duplicate(*first));
            continue;
        }
        if full {
            admissions.push(Admission::Full);
            continue;
        }
        seen.insert(identity, seq);
        admissions.push(Admission::New(seq));
        let (origin, line) = match arrival.origin {
            Origin::Webhook => ("webhook", FetchQueue::Objects),
            #[cfg(feature = "sqs")]
            Origin::Sqs => ("sqs", FetchQueue::Objects),
            Origin::Backfill => ("backfill", FetchQueue::Background),
            Origin::Reconcile => ("reconcile", FetchQueue::Background),
        };
        events.push(params![
            seq,
            source,
            &event.id,
            &event.event_type,
            event.livemode,
            event.context.as_deref(),
            event.related.id.as_deref(),
            event.created,
            now,
            origin,
            if routes.is_empty() { "unrouted" } else { "routed" },
        ]);
        bodies.push(params![seq, str::from_utf8(&arrival.body)?]);
        marks.push((hash, seq));
        let event_part = arrival.event_part.as_deref();
        deliveries.extend(routes.iter().map(|route| NewDelivery {
            event: seq,
            route,
            event_part,
            line,
            replayed_by: None,
        }));
    }
    db.execute_each(
        "INSERT INTO events (seq, source, id, type, livemode, context, object_id, created,
             received_at, origin, state)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)",
        &events,
    )?;
    db.execute_each("INSERT INTO bodies (seq, body) VALUES ($1, $2)", &bodies)?;
    db.mark_seen(&marks)?;
    enqueue(db, &deliveries, now)?;
    Ok(admissions)
}

pub(super) struct NewDelivery<'a> {
    pub event: Seq,
    pub route: &'a Route,
    pub event_part: Option<&'a str>,
    /// Where its related object waits to be fetched.
    pub line: FetchQueue,
    /// For a replay, who asked for it.
    pub replayed_by: Option<&'a str>,
}

/// Puts deliveries at the back of their lines, in the order given.
pub(super) fn enqueue(db: &mut dyn Session, deliveries: &[NewDelivery], now: Time) -> Result<()> {
    static INSERT: LazyLock<String> = LazyLock::new(|| {
        format!(
            "INSERT INTO deliveries (target, id, nonce, event, stage, queue, key_hash, queued_at,
                 due_at, replay, rule, key, routing_key, plan, event_url, object_url, event_part,
                 candidates, error, key_from_body, timeline)
             VALUES ({TARGET}, $3, $4, $5, $6, $7, $8, $9, $9, $10, $11, $12, $13, $14, $15, $16, $17,
                 $18, $19, $20, $21)"
        )
    });
    let refused = targets::add(db, deliveries.iter().map(|new| new.route))?;
    let ids = db.next_ids(deliveries.len())?;

    let mut rows = Vec::with_capacity(deliveries.len());
    let mut hydrating = Vec::new();
    for (new, id) in deliveries.iter().zip(ids.into_iter().map(DeliveryId::new)) {
        let route = new.route;
        let event_part = route.event_url.as_ref().and(new.event_part);
        let is_refused = refused.contains(&(route.sink.as_str(), route.target.as_str()));
        let stage = if is_refused {
            Stage::Dead
        } else if route.object_url.is_some() || route.event_url.is_some() != event_part.is_some() {
            hydrating.push((id.row, new.line));
            Stage::Hydrating
        } else if route.candidates.is_empty() {
            Stage::Ready
        } else {
            Stage::Deciding
        };
        let plan = (route.plan != Plan::default()).then(|| serde_json::to_string(&route.plan));
        let candidates =
            (!route.candidates.is_empty()).then(|| serde_json::to_string(&route.candidates));
        rows.push(params![
            &route.sink,
            if is_refused { targets::OVER_THE_LIMIT } else { &route.target },
            id.row,
            id.nonce,
            new.event,
            stage.name(),
            (stage == Stage::Ready).then_some(Queue::Ready.number()),
            digest(&route.key),
            now,
            new.replayed_by.is_some(),
            &route.rule,
            &route.key,
            &route.routing_key,
            plan.transpose()?,
            route.event_url.as_deref(),
            route.object_url.as_deref(),
            event_part,
            candidates.transpose()?,
            is_refused.then(targets::why_over_the_limit),
            route.key_from_body,
            first_entries(new, is_refused, now),
        ]);
    }
    db.execute_each(INSERT.as_str(), &rows)?;
    needs::add(db, &hydrating)
}

/// A new delivery's timeline, which is missing unless it is a replay or dead from the start.
fn first_entries(new: &NewDelivery, is_refused: bool, now: Time) -> Option<String> {
    let replayed = new.replayed_by.map(|by| TimelineEntry::action(Occurrence::Replayed, by));
    let dead = is_refused
        .then(|| TimelineEntry::failure(Occurrence::Dead, &targets::why_over_the_limit(), now));
    let entries = Vec::from_iter(replayed.into_iter().chain(dead));
    (!entries.is_empty()).then(|| Timeline(entries).json())?
}
