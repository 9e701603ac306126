//! Retrying and discarding deliveries, and what all of an operator's actions share.

use std::collections::{BTreeSet, HashSet};

use anyhow::Result;

use super::audit::Actor;
use super::change::{Change, Scope};
use crate::base::Time;
use crate::rules::{Plan, Whereabouts};
use crate::store::deliveries::targets::OVER_THE_LIMIT;
use crate::store::deliveries::{
    Deliveries, DeliveryId, Occurrence, Stage, State, TimelineEntry, note, transitions,
};
use crate::store::engine::{Dialect, Lock, Session, args, each, statements};
use crate::store::names::{EventRef, Seq, Target};

statements!("actions.sql": WHOLE_EVENTS, DELIVERIES, RECALL);

/// Some events as they are now. For an actor, they stay so until the transaction ends.
pub struct StoredEvents {
    /// Those that are still where they were, and still have their bodies.
    pub events: BTreeSet<Seq>,
    pub deliveries: Vec<StoredDelivery>,
}

pub struct StoredDelivery {
    pub id: DeliveryId,
    pub state: State,
    pub target: Target,
    pub rule: String,
    pub key: String,
    pub key_from_body: bool,
    pub routing_key: String,
    pub plan: Plan,
    pub is_migrated: bool,
    turn: i64,
    settled_at: Option<Time>,
}

impl StoredDelivery {
    pub fn whereabouts(&self) -> Whereabouts<'_> {
        let Self { rule, target: Target { sink, name: target }, routing_key, plan, .. } = self;
        Whereabouts { rule, sink, target, routing_key, late: plan.address.as_deref() }
    }

    fn is_among(&self, which: &Deliveries) -> bool {
        let Deliveries { states, sink, target, rule, .. } = which;
        (matches!(states[..], [] | [State::Unrouted]) || states.contains(&self.state))
            && sink.as_ref().is_none_or(|sink| *sink == self.target.sink)
            && target.as_ref().is_none_or(|name| *name == self.target.name)
            && rule.as_ref().is_none_or(|rule| *rule == self.rule || self.plan.is_shared_with(rule))
            && which.dead_through().is_none_or(|through| self.turn <= through)
            && which.settled_before().zip(self.settled_at).is_none_or(|(limit, own)| own < limit)
    }
}

impl StoredEvents {
    pub fn read(db: &mut dyn Session, events: &[EventRef], actor: Option<&Actor>) -> Result<Self> {
        let seq = Vec::from_iter(BTreeSet::from_iter(events.iter().map(|event| event.seq)));
        if actor.is_some() {
            db.lock(Lock::Event, seq.clone())?;
        }
        let (whole, asked) = (
            db.all(&WHOLE_EVENTS, args! { seq }, EventRef::read)?,
            HashSet::<_>::from_iter(events),
        );
        let events =
            whole.iter().filter(|event| asked.contains(event)).map(|event| event.seq).collect();
        let mut deliveries = deliveries_of(db, &events)?;
        // Until a lane's target is locked, it may settle any of its deliveries.
        let pending = deliveries.iter().filter(|own| own.state == State::Pending);
        let busy = Vec::from_iter(pending.map(|own| own.target.digest()));
        if actor.is_some() && !busy.is_empty() && db.dialect() == Dialect::Postgres {
            db.lock(Lock::Target, busy)?;
            deliveries = deliveries_of(db, &events)?;
        }
        Ok(Self { events, deliveries })
    }

    pub fn among(&self, which: &Deliveries) -> Vec<&StoredDelivery> {
        self.deliveries.iter().filter(|own| own.is_among(which)).collect()
    }
}

fn deliveries_of(db: &mut dyn Session, events: &BTreeSet<Seq>) -> Result<Vec<StoredDelivery>> {
    let seq = Vec::from_iter(events.iter().copied());
    let mut all = db.all(&DELIVERIES, args! { seq }, |row| {
        let plan = row.get::<String>("plan").ok().and_then(|json| serde_json::from_str(&json).ok());
        Ok(StoredDelivery {
            id: DeliveryId::read(row)?,
            state: row.get::<Stage>("state")?.state(),
            target: Target::read(row)?,
            rule: row.get("rule")?,
            routing_key: row.get("routing_key")?,
            key: row.get("key")?,
            key_from_body: row.get("key_from_body")?,
            plan: plan.unwrap_or_default(),
            is_migrated: row.get("is_migrated")?,
            turn: row.get("turn")?,
            settled_at: row.get("settled_at")?,
        })
    })?;
    all.sort_by_key(|own| (own.id.row.event, own.id.number));
    Ok(all)
}

pub fn counted(deliveries: &[&StoredDelivery]) -> Change {
    Change::of(deliveries.iter().map(|own| (own.id.row.event, &own.target.sink)))
}

pub fn retry(db: &mut dyn Session, scope: &Scope, actor: Option<&Actor>) -> Result<Change> {
    let found = StoredEvents::read(db, &scope.events, actor)?;
    let mut dead =
        found.among(&Deliveries { states: vec![State::Dead], ..scope.deliveries.clone() });
    dead.retain(|delivery| delivery.target.name != OVER_THE_LIMIT);
    let change = counted(&dead);
    if let Some(actor) = actor {
        actor.count(db, change.tally)?;
        note_action(db, &dead, Occurrence::Retried, actor)?;
        // The gateway retries by itself only for a webhook that is waiting, which is live work.
        transitions::revive(db, &each(&dead, |delivery| delivery.id), !actor.is_automatic())?;
    }
    Ok(change)
}

pub fn discard(db: &mut dyn Session, scope: &Scope, actor: Option<&Actor>) -> Result<Change> {
    let found = StoredEvents::read(db, &scope.events, actor)?;
    let chosen = found.among(&scope.deliveries);
    let change = counted(&chosen);
    if let Some(actor) = actor {
        actor.count(db, change.tally)?;
        give_up(db, &chosen, Stage::Discarded, actor)?;
    }
    Ok(change)
}

/// Settles deliveries without sending them, as `Discarded` or `Superseded`.
pub fn give_up(
    db: &mut dyn Session,
    all: &[&StoredDelivery],
    stage: Stage,
    actor: &Actor,
) -> Result<()> {
    let kind =
        if stage == Stage::Superseded { Occurrence::Superseded } else { Occurrence::Discarded };
    note_action(db, all, kind, actor)?;
    transitions::settle_unsent(db, &each(all, |delivery| delivery.id), stage)?;
    let pending = all.iter().filter(|delivery| delivery.state == State::Pending);
    recall(db, pending.map(|delivery| &delivery.target))
}

/// Has other replicas drop what they have read for these targets, and have yet to send.
pub fn recall<'a>(
    db: &mut dyn Session,
    targets: impl IntoIterator<Item = &'a Target>,
) -> Result<()> {
    if db.dialect() == Dialect::Postgres {
        db.execute(&RECALL, args! { task: Vec::from_iter(targets.into_iter().map(Target::task)) })?;
    }
    Ok(())
}

fn note_action(
    db: &mut dyn Session,
    all: &[&StoredDelivery],
    kind: Occurrence,
    actor: &Actor,
) -> Result<()> {
    let entry = TimelineEntry::action(kind, &actor.name);
    note(db, each(all, |delivery| (delivery.id.row, entry.clone())))
}
