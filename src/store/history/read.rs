//! Reading what became of events.

use std::collections::HashMap;

use anyhow::Result;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::record::{Content, DeliveryRecord, EventRecord, RuleCondition};
use crate::base::Time;
use crate::rules::{Candidate, Part, Plan};
use crate::store::deliveries::{Occurrence, Stage, State, Timeline, TimelineEntry};
use crate::store::engine::{Row, Session, Tick, args, statements};
use crate::store::names::Seq;

statements!("history.sql": EVENTS, DELIVERIES);

pub fn records(
    db: &mut dyn Session,
    order: &[Seq],
    content: Content,
    now: Tick,
) -> Result<Vec<EventRecord>> {
    let asked = || args! { seq: order.to_vec(), with_content: content == Content::With };
    // One event that damage has garbled must not hide the others.
    let events = db.all(&EVENTS, asked(), |row| Ok(event(row).ok()))?;
    if events.iter().any(Option::is_none) {
        db.found_damage();
    }
    let mut events: HashMap<_, _> =
        events.into_iter().flatten().map(|own| (own.seq, own)).collect();
    let mut deliveries = db.all(&DELIVERIES, asked(), |row| {
        let position: (Seq, i64) = (row.get("event")?, row.get("number")?);
        Ok((position, delivery(row, now)?, Timeline::of(row)))
    })?;
    deliveries.sort_by_key(|(position, ..)| *position);
    for ((seq, _), mut delivery, stored) in deliveries {
        let Some(event) = events.get_mut(&seq) else { continue };
        if content == Content::With {
            delivery.timeline = timeline(stored, event.received_at, &delivery);
        }
        event.deliveries.push(delivery);
    }
    events.values_mut().for_each(EventRecord::sum_up);
    Ok(order.iter().filter_map(|seq| events.remove(seq)).collect())
}

fn event(row: &Row) -> Result<EventRecord> {
    Ok(EventRecord {
        seq: row.get("seq")?,
        id: row.get("id")?,
        r#type: row.get("type")?,
        source: row.get("source")?,
        livemode: row.get("livemode")?,
        context: row.get("context")?,
        object_id: row.get("object_id")?,
        created: row.get("created")?,
        received_at: row.get("received_at")?,
        origin: row.get("origin")?,
        unrouted_because: row.get("why_unrouted")?,
        erased: row.get::<String>("state")? == "erased",
        withheld: false,
        payload: json(row, "body"),
        state: State::Unrouted,
        deliveries: Vec::new(),
    })
}

fn delivery(row: &Row, now: Tick) -> Result<DeliveryRecord> {
    let (stage, rule): (Stage, String) = (row.get("state")?, row.get("rule")?);
    let plan: Plan = json(row, "plan").unwrap_or_default();
    let candidates: Vec<Candidate> = json(row, "candidates").unwrap_or_default();
    let conditions = candidates.into_iter().filter_map(|Candidate { rule, condition, .. }| {
        Some(RuleCondition { rule, r#if: condition?.to_string() })
    });
    let (key, target, routing_key): (String, String, String) =
        (row.get("key")?, row.get("name")?, row.get("routing_key")?);
    let not_known = plan.address.as_ref().map(|late| late.unknown(&key, &target, &routing_key));
    let as_time = |due: Tick| Time::now() + now.until(due) - due.until(now);
    Ok(DeliveryRecord {
        state: stage.state(),
        waiting_for: stage.waiting_for().map(Into::into),
        rules: plan.all_rules(&rule),
        held_by: None,
        hydrate: plan.hydrate.clone(),
        keep: plan.keep.clone(),
        redact: plan.redact.clone(),
        as_sent: plan.as_sent,
        conditions: conditions.collect(),
        rule,
        sink: row.get("sink")?,
        target,
        routing_key,
        key,
        not_known: not_known.unwrap_or_default(),
        plan,
        is_open: row.get("is_open")?,
        is_migrated: row.get("is_migrated")?,
        key_from_body: row.get("key_from_body")?,
        target_from_body: row.get("target_from_body")?,
        replay: row.get("replay")?,
        attempts: row.get("attempts")?,
        last_error: row.get("error")?,
        http_status: row.get("http_status")?,
        queued_at: row.get("queued_at")?,
        next_attempt_at: row.get::<Option<_>>("due_at")?.map(as_time),
        settled_at: row.get("settled_at")?,
        timeline: Vec::new(),
        event: json(row, "event_json"),
        related_object: json(row, "object_json"),
    })
}

/// Missing if it is null, or unreadable: the record of a dead letter must show whatever killed it.
fn json<T: serde::de::DeserializeOwned>(row: &Row, name: &'static str) -> Option<T> {
    serde_json::from_str(&row.get::<String>(name).ok()?).ok()
}

/// The whole timeline: the stored entries, and those that the delivery's row implies.
fn timeline(stored: Timeline, received_at: Time, delivery: &DeliveryRecord) -> Vec<TimelineEntry> {
    let parts = [(Part::Event, &delivery.event), (Part::RelatedObject, &delivery.related_object)];
    let mut all = stored.0;
    all.extend(parts.into_iter().filter_map(|(part, json)| fetch(part, json.as_deref()?)));
    let end = match delivery.state {
        State::Delivered => Some(Occurrence::Confirmed),
        State::Filtered => Some(Occurrence::Filtered),
        // Format 1 did not record who.
        State::Discarded => Some(Occurrence::Discarded),
        _ => None,
    };
    let end = end.filter(|end| all.iter().all(|entry| entry.kind != *end));
    all.extend(end.zip(delivery.settled_at).map(|(end, at)| TimelineEntry::new(end, at)));
    // A fetch comes before whatever else its millisecond holds.
    all.sort_by_key(|entry| (entry.at, entry.kind != Occurrence::Fetched));
    all.insert(0, TimelineEntry::new(Occurrence::Received, received_at));
    all
}

fn fetch(part: Part, json: &RawValue) -> Option<TimelineEntry> {
    #[derive(Deserialize)]
    struct Stored {
        fetched_at: Time,
        error: Option<Error>,
    }
    #[derive(Deserialize)]
    struct Error {
        message: String,
    }
    let Stored { fetched_at, error } = serde_json::from_str(json.get()).ok()?;
    let entry = match error {
        Some(error) => TimelineEntry::failure(Occurrence::FetchFailed, &error.message, fetched_at),
        None => TimelineEntry::new(Occurrence::Fetched, fetched_at),
    };
    Some(TimelineEntry { part: Some(part), ..entry })
}
