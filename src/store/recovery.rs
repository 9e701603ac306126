//! What an operator can do to deliveries: retry, discard and replay.

use std::collections::HashSet;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::engine::{Lock, Session, Statement, list, params};
use super::history::delivery_conditions;
use super::inbox::{NewDelivery, enqueue};
use super::targets::OVER_THE_LIMIT;
use super::{Deliveries, EventRef, Line, Seq, State, Store, Target, identify, needs, queue};
use crate::base::Time;
use crate::rules::Route;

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

impl Tally {
    /// Counts deliveries, each given by its event.
    pub fn of(events: impl Iterator<Item = Seq> + Clone) -> Self {
        Self { events: events.clone().collect::<HashSet<_>>().len(), deliveries: events.count() }
    }
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.events += other.events;
        self.deliveries += other.deliveries;
    }
}

impl Store {
    /// Counts the deliveries in `scope`, changing nothing.
    pub async fn tally(&self, scope: Scope) -> Result<Tally> {
        self.engine.read(move |db| Ok(tally(&find(db, &scope)?))).await
    }

    /// Sends the dead deliveries in `scope` to the back of their lines.
    pub async fn retry(&self, mut scope: Scope) -> Result<Tally> {
        scope.deliveries.states = vec![State::Dead];
        self.engine.write(move |db| retry(db, &scope)).await
    }

    /// Gives up the deliveries in `scope`, whose states must be `Dead` or `Pending`.
    pub async fn discard(&self, scope: Scope) -> Result<Tally> {
        self.engine.write(move |db| discard(db, &scope)).await
    }

    /// Gives stored events further deliveries, marked as replays.
    pub async fn replay(&self, events: Vec<(EventRef, Vec<Route>)>) -> Result<Tally> {
        self.engine.write(move |db| replay(db, &events)).await
    }
}

struct Found {
    id: i64,
    event: Seq,
    target: Target,
}

/// The positions of those events that are still where they were found.
fn still_there(db: &mut dyn Session, events: &[&EventRef]) -> Result<Vec<Seq>> {
    let there: HashSet<_> =
        identify(db, events.iter().map(|event| event.seq))?.into_iter().collect();
    Ok(events.iter().filter(|event| there.contains(event)).map(|event| event.seq).collect())
}

fn lock_events<'a>(
    db: &mut dyn Session,
    events: impl IntoIterator<Item = &'a EventRef>,
) -> Result<()> {
    db.lock(Lock::Event, &events.into_iter().map(|event| event.seq).collect::<Vec<_>>())
}

fn find(db: &mut dyn Session, scope: &Scope) -> Result<Vec<Found>> {
    let mut statement = Statement::default();
    let mut all = delivery_conditions(&mut statement, &scope.deliveries);
    let events = still_there(db, &Vec::from_iter(&scope.events))?;
    all.push(format!("d.event IN ({})", list(events)));
    let sql = format!(
        "SELECT d.id, d.event, t.sink, t.name FROM deliveries d LEFT JOIN targets t ON t.id = d.target
         WHERE {} ORDER BY d.event, d.id",
        all.join(" AND ")
    );
    db.all(sql, &statement.params, |row| Found {
        id: row.int(),
        event: row.int(),
        target: Target { sink: row.string(), name: row.string() },
    })
}

fn tally(found: &[Found]) -> Tally {
    Tally::of(found.iter().map(|delivery| delivery.event))
}

fn retry(db: &mut dyn Session, scope: &Scope) -> Result<Tally> {
    lock_events(db, &scope.events)?;
    let mut dead = find(db, scope)?;
    dead.retain(|delivery| delivery.target.name != OVER_THE_LIMIT);
    let ids = db.next_ids(dead.len())?;
    let requeue = format!(
        "UPDATE deliveries SET id = $2, queued_at = $3, due_at = $3, attempts = 0,
             failing_ms = 0, {}
         WHERE id = $1 AND settled_at IS NULL",
        needs::next_stage()
    );
    let rows = dead.iter().zip(&ids).map(|(old, new)| params![old.id, *new, Time::now()]);
    db.execute_each(requeue, &rows.collect::<Vec<_>>())?;
    needs::add(db, &ids.iter().map(|id| (*id, Line::Objects)).collect::<Vec<_>>())?;
    Ok(tally(&dead))
}

fn discard(db: &mut dyn Session, scope: &Scope) -> Result<Tally> {
    lock_events(db, &scope.events)?;
    let found = find(db, scope)?;
    db.lock(
        Lock::Target,
        &found.iter().map(|delivery| delivery.target.digest()).collect::<Vec<_>>(),
    )?;
    let ids = || found.iter().map(|delivery| delivery.id);
    let give_up = format!(
        "UPDATE deliveries SET stage = 'discarded', queue = NULL, settled_at = $1
         WHERE id IN ({}) AND settled_at IS NULL",
        list(ids())
    );
    db.execute(give_up, &params![Time::now()])?;
    db.execute(format!("DELETE FROM needs WHERE delivery IN ({})", list(ids())), &[])?;
    queue::move_up(db, ids().collect(), Time::now())?;
    Ok(tally(&found))
}

fn replay(db: &mut dyn Session, events: &[(EventRef, Vec<Route>)]) -> Result<Tally> {
    let routed = events.iter().filter(|(_, routes)| !routes.is_empty());
    let routed: Vec<_> = routed.map(|(event, _)| event).collect();
    lock_events(db, routed.iter().copied())?;
    let seqs = still_there(db, &routed)?;
    // Retention may have taken an event since it was read.
    let mark = format!(
        "UPDATE events SET state = 'routed' WHERE seq IN ({}) AND state <> 'expired' RETURNING seq",
        list(seqs)
    );
    let kept = db.all(mark, &[], |row| row.int())?;
    let deliveries: Vec<_> = (events.iter().filter(|(event, _)| kept.contains(&event.seq)))
        .flat_map(|(event, routes)| routes.iter().map(|route| (event.seq, route)))
        .map(|(event, route)| NewDelivery {
            event,
            route,
            event_part: None,
            line: Line::Objects,
            replay: true,
        })
        .collect();
    enqueue(db, &deliveries, Time::now())?;
    Ok(Tally::of(deliveries.iter().map(|delivery| delivery.event)))
}
