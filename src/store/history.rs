//! Finding events, and reading what became of them.

use std::collections::HashMap;

use anyhow::Result;
use serde_json::value::RawValue;

use super::engine::{Row, Session, Statement, list};
use super::record::RuleCondition;
use super::stage::Stage;
use super::timeline::Timeline;
use super::{Content, Core, DeliveryRecord, EventRecord, EventRef, Seq, State, identify};
use crate::base::{Time, digest};
use crate::rules::{Candidate, Plan};

/// Every condition that is set must hold. Those in `deliveries` must hold for one delivery.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub ids: Vec<String>,
    pub deliveries: Deliveries,
    pub source: Option<String>,
    /// A pattern, in which `*` matches any run of characters.
    pub event_type: Option<String>,
    pub object: Option<String>,
    /// The earliest time of arrival.
    pub since: Option<Time>,
    /// A time that it arrived before.
    pub until: Option<Time>,
}

/// Conditions on a delivery. `Unrouted` as the only state asks for an event that has none.
#[derive(Clone, Debug, Default)]
pub struct Deliveries {
    pub states: Vec<State>,
    pub sink: Option<String>,
    pub target: Option<String>,
}

impl Deliveries {
    pub fn unsettled() -> Self {
        Self { states: vec![State::Dead, State::Pending], ..Self::default() }
    }
}

/// A run of events strictly between two positions.
#[derive(Clone, Copy, Debug)]
pub struct Page {
    pub after: Seq,
    pub before: Seq,
    pub newest_first: bool,
    pub limit: usize,
}

impl Page {
    pub fn newest(limit: usize) -> Self {
        Self { after: 0, before: Seq::MAX, newest_first: true, limit }
    }
}

impl Core {
    pub async fn select(&self, filter: &Filter, page: Page) -> Result<Vec<Seq>> {
        let filter = filter.clone();
        self.engine.read(move |db| select(db, &filter, page)).await
    }

    /// The same, oldest first, for acting on in a later transaction.
    pub async fn select_to_change(&self, filter: &Filter, page: Page) -> Result<Vec<EventRef>> {
        let filter = filter.clone();
        self.engine
            .read(move |db| select(db, &filter, page).and_then(|seqs| identify(db, seqs)))
            .await
    }

    /// The events that are still kept, in the order given.
    pub async fn records(&self, events: Vec<Seq>, content: Content) -> Result<Vec<EventRecord>> {
        self.engine.read(move |db| records(db, &events, content)).await
    }
}

/// The conditions that the delivery `d` must meet.
pub(super) fn delivery_conditions<'a>(
    statement: &mut Statement<'a>,
    Deliveries { states, sink, target }: &'a Deliveries,
) -> Vec<String> {
    let stages = states.iter().flat_map(|state| Stage::all_in(*state));
    let stages = Vec::from_iter(stages.map(|stage| format!("'{}'", stage.name())));
    let in_states = match states[..] {
        [] | [State::Unrouted] => None,
        [State::Dead] => Some("d.stage = 'dead'".to_owned()),
        _ => Some(format!("d.stage IN ({})", stages.join(", "))),
    };
    // `+ 0` stops the planner from using an index on `target`, which is in the wrong order.
    let of_target = [("sink", sink), ("name", target)].into_iter().filter_map(|(column, value)| {
        let value = statement.bind(value.as_ref()?);
        Some(format!("d.target + 0 IN (SELECT id FROM targets WHERE {column} = {value})"))
    });
    in_states.into_iter().chain(of_target).collect()
}

fn select(db: &mut dyn Session, filter: &Filter, page: Page) -> Result<Vec<Seq>> {
    let mut statement = Statement::default();
    let mut all = delivery_conditions(&mut statement, &filter.deliveries);
    // SQLite takes a cross join as the order in which to read the tables.
    let (seq, tables) = match (all.is_empty(), filter.ids.is_empty() && filter.object.is_none()) {
        (true, _) => ("e.seq", "events e WHERE"),
        (false, true) => ("d.event", "deliveries d CROSS JOIN events e WHERE e.seq = d.event AND"),
        (false, false) => ("e.seq", "events e CROSS JOIN deliveries d WHERE d.event = e.seq AND"),
    };
    let unrouted = filter.deliveries.states == [State::Unrouted];
    all.push(if unrouted { "e.state = 'unrouted'" } else { "e.state <> 'expired'" }.to_owned());
    if !filter.ids.is_empty() {
        let hashes: Vec<_> = filter.ids.iter().map(|id| digest(id)).collect();
        let ids: Vec<_> = filter.ids.iter().map(|id| statement.bind(id)).collect();
        all.push(format!("e.seq IN ({})", list(db.seen(&hashes)?)));
        all.push(format!("e.id IN ({})", ids.join(", ")));
    }
    if let Some(pattern) = &filter.event_type {
        let literal = pattern.replace('!', "!!").replace('%', "!%").replace('_', "!_");
        all.push(format!(
            "e.type LIKE {} ESCAPE '!'",
            statement.bind(Some(literal.replace('*', "%")))
        ));
    }
    all.extend(filter.source.iter().map(|source| format!("e.source = {}", statement.bind(source))));
    all.extend(filter.object.iter().map(|id| db.about_object(&statement.bind(id))));
    all.extend(filter.since.map(|since| format!("e.received_at >= {}", statement.bind(since))));
    all.extend(filter.until.map(|until| format!("e.received_at < {}", statement.bind(until))));

    let Page { after, before, newest_first, limit } = page;
    let sql = format!(
        "SELECT DISTINCT {seq} FROM {tables} {seq} > {after} AND {seq} < {before} AND {}
         ORDER BY {seq} {} LIMIT {limit}",
        all.join(" AND "),
        if newest_first { "DESC" } else { "ASC" },
    );
    db.all(sql, &statement.params, |row| row.int())
}

fn records(db: &mut dyn Session, order: &[Seq], content: Content) -> Result<Vec<EventRecord>> {
    let seqs = list(order.iter().copied());
    let (body, parts) = match content {
        Content::With => (
            "(SELECT body FROM bodies b WHERE b.seq = e.seq)",
            "d.event_part, d.object_part, d.timeline",
        ),
        Content::Without => ("NULL", "NULL, NULL, NULL"),
    };
    let sql = format!(
        "SELECT seq, id, type, source, livemode, context, object_id, created, received_at,
                origin, state, {body}
         FROM events e WHERE seq IN ({seqs}) AND state <> 'expired'"
    );
    let mut events: HashMap<_, _> =
        db.all(sql, &[], event_record)?.into_iter().map(|event| (event.seq, event)).collect();
    let sql = format!(
        "SELECT d.event, d.stage, d.plan, d.candidates, d.rule, t.sink, t.name, d.routing_key,
                d.key, d.key_from_body, t.from_body, d.replay, d.attempts + d.earlier_attempts,
                coalesce((SELECT max(error) FROM needs WHERE delivery = d.id), d.error),
                d.http_status, coalesce(d.first_queued_at, d.queued_at), d.due_at, d.settled_at, {parts}
         FROM deliveries d LEFT JOIN targets t ON t.id = d.target
         WHERE d.event IN ({seqs}) ORDER BY d.event, d.id"
    );
    let deliveries = db.all(sql, &[], |row| (row.int(), delivery_record(row), row.string()))?;
    for (seq, mut delivery, timeline) in deliveries {
        if let Some(event) = events.get_mut(&seq) {
            if content == Content::With {
                delivery.timeline =
                    Timeline::read(&timeline).complete(event.received_at, &delivery);
            }
            event.state = event.state.max(delivery.state);
            event.deliveries.push(delivery);
        }
    }
    Ok(order.iter().filter_map(|seq| events.remove(seq)).collect())
}

fn event_record(row: &mut Row) -> EventRecord {
    EventRecord {
        seq: row.int(),
        id: row.string(),
        r#type: row.string(),
        source: row.string(),
        livemode: row.flag(),
        context: row.text(),
        object_id: row.text(),
        created: row.time(),
        received_at: Time(row.int()),
        origin: row.string(),
        erased: row.string() == "erased",
        withheld: false,
        payload: json(row),
        state: State::Unrouted,
        deliveries: Vec::new(),
    }
}

fn delivery_record(row: &mut Row) -> DeliveryRecord {
    let stage = Stage::read(&row.string());
    let plan: Plan = serde_json::from_str(&row.string()).unwrap_or_default();
    let candidates: Vec<Candidate> = serde_json::from_str(&row.string()).unwrap_or_default();
    let conditions = candidates.into_iter().filter_map(|Candidate { rule, condition, .. }| {
        Some(RuleCondition { rule, r#if: condition?.to_string() })
    });
    let rule = row.string();
    DeliveryRecord {
        state: stage.state(),
        waiting_for: stage.waiting_for().map(Into::into),
        rules: plan.all_rules(&rule),
        hydrate: plan.hydrate,
        keep: plan.keep,
        redact: plan.redact,
        conditions: conditions.collect(),
        rule,
        sink: row.string(),
        target: row.string(),
        routing_key: row.string(),
        key: row.string(),
        key_from_body: row.flag(),
        target_from_body: row.flag(),
        replay: row.flag(),
        attempts: row.count(),
        last_error: row.text(),
        http_status: row.number(),
        queued_at: Time(row.int()),
        next_attempt_at: row.time().filter(|_| stage == Stage::Waiting),
        settled_at: row.time(),
        timeline: Vec::new(),
        event: json(row),
        related_object: json(row),
    }
}

fn json(row: &mut Row) -> Option<Box<RawValue>> {
    RawValue::from_string(row.text()?).ok()
}
