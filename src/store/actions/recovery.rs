//! Retrying and discarding deliveries, and what all of an operator's actions share.

use std::collections::{BTreeSet, HashSet};

use anyhow::Result;

use super::audit::Actor;
use super::change::{Scope, Tally};
use crate::rules::{LateAddress, Plan, Whereabouts};
use crate::store::deliveries::targets::OVER_THE_LIMIT;
use crate::store::deliveries::{
    Deliveries, DeliveryId, Occurrence, Stage, State, TimelineEntry, note, transitions,
};
use crate::store::engine::{Dialect, Lock, Session, args, each, statements};
use crate::store::names::{EventRef, Seq, Target};

statements!("actions.sql": WHOLE_EVENTS, DELIVERIES, RECALL);

/// Some events as they are now. For an actor, they stay so until the transaction ends.
pub struct Found {
    /// Those that are still where they were, and still have their bodies.
    pub events: BTreeSet<Seq>,
    pub deliveries: Vec<FoundDelivery>,
}

pub struct FoundDelivery {
    pub id: DeliveryId,
    pub state: State,
    pub target: Target,
    rule: String,
    routing_key: String,
    address: Option<Box<LateAddress>>,
}

impl FoundDelivery {
    pub fn whereabouts(&self) -> Whereabouts<'_> {
        let Self { rule, target: Target { sink, name: target }, routing_key, address, .. } = self;
        Whereabouts { rule, sink, target, routing_key, late: address.as_deref() }
    }
}

impl Found {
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

    pub fn among(&self, which: &Deliveries) -> Vec<&FoundDelivery> {
        self.deliveries.iter().filter(|own| which.include(own.state, &own.target)).collect()
    }
}

fn deliveries_of(db: &mut dyn Session, events: &BTreeSet<Seq>) -> Result<Vec<FoundDelivery>> {
    let seq = Vec::from_iter(events.iter().copied());
    let mut all = db.all(&DELIVERIES, args! { seq }, |row| {
        let plan = row.get::<String>("plan").ok().and_then(|json| serde_json::from_str(&json).ok());
        Ok(FoundDelivery {
            id: DeliveryId::read(row)?,
            state: row.get::<Stage>("state")?.state(),
            target: Target::read(row)?,
            rule: row.get("rule")?,
            routing_key: row.get("routing_key")?,
            address: plan.and_then(|plan: Plan| plan.address),
        })
    })?;
    all.sort_by_key(|own| (own.id.row.event, own.id.number));
    Ok(all)
}

pub fn tally(deliveries: &[&FoundDelivery]) -> Tally {
    Tally::of(deliveries.iter().map(|delivery| delivery.id.row.event))
}

pub fn retry(db: &mut dyn Session, scope: &Scope, actor: Option<&Actor>) -> Result<Tally> {
    let found = Found::read(db, &scope.events, actor)?;
    let mut dead =
        found.among(&Deliveries { states: vec![State::Dead], ..scope.deliveries.clone() });
    dead.retain(|delivery| delivery.target.name != OVER_THE_LIMIT);
    let Some(actor) = actor else { return Ok(tally(&dead)) };
    note_action(db, &dead, Occurrence::Retried, actor)?;
    // The gateway retries by itself only for a webhook that is waiting, which is live work.
    transitions::revive(db, &each(&dead, |delivery| delivery.id), !actor.is_automatic())?;
    actor.count(db, tally(&dead))
}

pub fn discard(db: &mut dyn Session, scope: &Scope, actor: Option<&Actor>) -> Result<Tally> {
    let found = Found::read(db, &scope.events, actor)?;
    let chosen = found.among(&scope.deliveries);
    let Some(actor) = actor else { return Ok(tally(&chosen)) };
    give_up(db, &chosen, Stage::Discarded, actor)?;
    actor.count(db, tally(&chosen))
}

/// Settles deliveries without sending them, as `Discarded` or `Superseded`.
pub fn give_up(
    db: &mut dyn Session,
    all: &[&FoundDelivery],
    stage: Stage,
    actor: &Actor,
) -> Result<()> {
    let kind =
        if stage == Stage::Superseded { Occurrence::Superseded } else { Occurrence::Discarded };
    note_action(db, all, kind, actor)?;
    transitions::settle_unsent(db, &each(all, |delivery| delivery.id), stage)?;
    if db.dialect() == Dialect::Postgres {
        let pending = all.iter().filter(|delivery| delivery.state == State::Pending);
        let task = Vec::from_iter(pending.map(|delivery| delivery.target.task()));
        db.execute(&RECALL, args! { task })?;
    }
    Ok(())
}

fn note_action(
    db: &mut dyn Session,
    all: &[&FoundDelivery],
    kind: Occurrence,
    actor: &Actor,
) -> Result<()> {
    let entry = TimelineEntry::action(kind, &actor.name);
    note(db, each(all, |delivery| (delivery.id.row, entry.clone())))
}
