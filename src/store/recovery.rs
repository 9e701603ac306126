//! Retrying and discarding deliveries, and what all of an operator's actions share.

use std::collections::HashSet;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::engine::{Lock, Session, Statement, list, params};
use super::history::delivery_conditions;
use super::stage::Stage;
use super::targets::OVER_THE_LIMIT;
use super::timeline::{Occurrence, TimelineEntry, note};
use super::{Actor, Core, Deliveries, DeliveryId, EventRef, FetchQueue, Seq, State, Target};
use super::{needs, queue};
use crate::base::Time;

/// The deliveries of some events that meet some conditions.
#[derive(Clone, Debug)]
pub struct Scope {
    pub events: Vec<EventRef>,
    pub deliveries: Deliveries,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    pub events: usize,
    pub deliveries: usize,
}

/// What an action has changed, or would change.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Change {
    #[serde(flatten)]
    pub tally: Tally,
    /// The deliveries that a move has replaced.
    #[serde(default)]
    pub superseded: usize,
    /// The ids of the events that a move or an erasure has had to leave, wholly or in part.
    #[serde(default)]
    pub left: Vec<String>,
    /// The events that an erasure could not judge, since they wait for a fetch.
    #[serde(default)]
    pub unfetched: usize,
}

impl Tally {
    /// Counts deliveries, each given by its event.
    pub(super) fn of(events: impl Iterator<Item = Seq> + Clone) -> Self {
        Self { events: events.clone().collect::<HashSet<_>>().len(), deliveries: events.count() }
    }
}

impl From<Tally> for Change {
    fn from(tally: Tally) -> Self {
        Self { tally, ..Self::default() }
    }
}

impl std::ops::AddAssign for Change {
    fn add_assign(&mut self, other: Self) {
        self.tally.events += other.tally.events;
        self.tally.deliveries += other.tally.deliveries;
        self.superseded += other.superseded;
        self.unfetched += other.unfetched;
        self.left.extend(other.left);
    }
}

/// With no actor, each of these only counts.
impl Core {
    /// Sends the dead deliveries in `scope` to the back of their lines.
    pub async fn retry(&self, mut scope: Scope, actor: Option<Actor>) -> Result<Change> {
        scope.deliveries.states = vec![State::Dead];
        self.change(actor, move |db, actor| retry(db, &scope, actor).map(Change::from)).await
    }

    /// Gives up the deliveries in `scope`, whose states must be `Dead` or `Pending`.
    pub async fn discard(&self, scope: Scope, actor: Option<Actor>) -> Result<Change> {
        self.change(actor, move |db, actor| discard(db, &scope, actor).map(Change::from)).await
    }

    /// Runs an action, or its dry run on the connection for reports.
    pub(super) async fn change(
        &self,
        actor: Option<Actor>,
        job: impl Fn(&mut dyn Session, Option<&Actor>) -> Result<Change> + Send + 'static,
    ) -> Result<Change> {
        match actor {
            Some(actor) => self.engine.write(move |db| job(db, Some(&actor))).await,
            None => self.engine.read(move |db| job(db, None)).await,
        }
    }
}

pub(super) struct Found {
    pub id: DeliveryId,
    pub event: Seq,
    pub target: Target,
    pub routing_key: String,
}

/// The positions of those events that are still where they were found, and still have their bodies.
pub(super) fn still_whole(db: &mut dyn Session, events: &[&EventRef]) -> Result<Vec<Seq>> {
    let sql = format!(
        "SELECT seq, source, id FROM events WHERE seq IN ({}) AND state || '' IN ('routed', 'unrouted')",
        list(events.iter().map(|event| event.seq)),
    );
    let whole: HashSet<_> = db.all(sql, &[], EventRef::read)?.into_iter().collect();
    Ok(events.iter().filter(|event| whole.contains(event)).map(|event| event.seq).collect())
}

pub(super) fn lock_events<'a>(
    db: &mut dyn Session,
    events: impl IntoIterator<Item = &'a EventRef>,
) -> Result<()> {
    db.lock(Lock::Event, &events.into_iter().map(|event| event.seq).collect::<Vec<_>>())
}

pub(super) fn find(db: &mut dyn Session, scope: &Scope) -> Result<Vec<Found>> {
    let mut statement = Statement::default();
    let mut all = delivery_conditions(&mut statement, &scope.deliveries);
    let events = still_whole(db, &Vec::from_iter(&scope.events))?;
    all.push(format!("d.event IN ({})", list(events)));
    let sql = format!(
        "SELECT d.id, d.nonce, d.event, t.sink, t.name, d.routing_key
         FROM deliveries d LEFT JOIN targets t ON t.id = d.target
         WHERE {} ORDER BY d.event, d.id",
        all.join(" AND ")
    );
    db.all(sql, &statement.params, |row| Found {
        id: DeliveryId::read(row),
        event: row.int(),
        target: Target { sink: row.string(), name: row.string() },
        routing_key: row.string(),
    })
}

pub(super) fn tally(found: &[Found]) -> Tally {
    Tally::of(found.iter().map(|delivery| delivery.event))
}

fn note_action(db: &mut dyn Session, all: &[Found], kind: Occurrence, actor: &Actor) -> Result<()> {
    let entry = TimelineEntry::action(kind, &actor.name);
    note(db, all.iter().map(|delivery| (delivery.id, entry.clone())).collect())
}

fn retry(db: &mut dyn Session, scope: &Scope, actor: Option<&Actor>) -> Result<Tally> {
    lock_events(db, actor.iter().flat_map(|_| &scope.events))?;
    let mut dead = find(db, scope)?;
    dead.retain(|delivery| delivery.target.name != OVER_THE_LIMIT);
    let Some(actor) = actor else { return Ok(tally(&dead)) };
    note_action(db, &dead, Occurrence::Retried, actor)?;
    let ids = db.next_ids(dead.len())?;
    let requeue = format!(
        "UPDATE deliveries SET id = $2, queued_at = $3, due_at = $3, attempts = 0, failing_ms = 0,
             first_queued_at = coalesce(first_queued_at, queued_at),
             earlier_attempts = earlier_attempts + attempts, {}
         WHERE id = $1 AND settled_at IS NULL",
        needs::next_stage()
    );
    let rows = dead.iter().zip(&ids).map(|(old, new)| params![old.id.row, *new, Time::now()]);
    db.execute_each(requeue, &rows.collect::<Vec<_>>())?;
    needs::add(db, &ids.iter().map(|id| (*id, FetchQueue::Objects)).collect::<Vec<_>>())?;
    actor.count(db, tally(&dead))
}

fn discard(db: &mut dyn Session, scope: &Scope, actor: Option<&Actor>) -> Result<Tally> {
    lock_events(db, actor.iter().flat_map(|_| &scope.events))?;
    let found = find(db, scope)?;
    let Some(actor) = actor else { return Ok(tally(&found)) };
    give_up(db, &found, Occurrence::Discarded, actor)?;
    actor.count(db, tally(&found))
}

/// Settles deliveries without sending them, as `Discarded` or `Superseded`.
pub(super) fn give_up(
    db: &mut dyn Session,
    found: &[Found],
    how: Occurrence,
    actor: &Actor,
) -> Result<()> {
    db.lock(Lock::Target, &Vec::from_iter(found.iter().map(|delivery| delivery.target.digest())))?;
    note_action(db, found, how, actor)?;
    let ids = || found.iter().map(|delivery| delivery.id.row);
    let stage = if how == Occurrence::Superseded { Stage::Superseded } else { Stage::Discarded };
    let settle = format!(
        "UPDATE deliveries SET stage = $1, queue = NULL, settled_at = $2
         WHERE id IN ({}) AND settled_at IS NULL",
        list(ids())
    );
    db.execute(settle, &params![stage.name(), Time::now()])?;
    db.execute(format!("DELETE FROM needs WHERE delivery IN ({})", list(ids())), &[])?;
    queue::move_up(db, ids().collect(), Time::now())
}
