//! What an operator can do to deliveries: retry, discard and replay.

use std::collections::HashSet;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::engine::{Lock, Session, Statement, list, params};
use super::history::delivery_conditions;
use super::inbox::{NewDelivery, enqueue};
use super::{Deliveries, DeliveryId, Line, Seq, State, Store, needs, queue};
use crate::base::Time;
use crate::rules::Route;

/// The deliveries of some events that meet some conditions.
#[derive(Clone, Debug)]
pub struct Scope {
    pub events: Vec<Seq>,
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

    /// Sends the dead deliveries in `scope` to the back of their queues.
    pub async fn retry(&self, mut scope: Scope) -> Result<Tally> {
        scope.deliveries.states = vec![State::Dead];
        self.engine.write(move |db| retry(db, &scope)).await
    }

    /// Gives up the deliveries in `scope`, whose states must be `Dead` or `Pending`.
    pub async fn discard(&self, scope: Scope) -> Result<Tally> {
        self.engine.write(move |db| discard(db, &scope)).await
    }

    /// Gives stored events further deliveries, marked as replays.
    pub async fn replay(&self, events: Vec<(Seq, Vec<Route>)>) -> Result<Tally> {
        self.engine.write(move |db| replay(db, &events)).await
    }
}

struct Found {
    id: DeliveryId,
    event: Seq,
    target: i64,
}

fn find(db: &mut dyn Session, scope: &Scope) -> Result<Vec<Found>> {
    let mut statement = Statement::default();
    let mut all = delivery_conditions(&mut statement, &scope.deliveries);
    all.push(format!("d.event IN ({})", list(scope.events.iter().copied())));
    let sql = format!(
        "SELECT id, event, target FROM deliveries d WHERE {} ORDER BY event, id",
        all.join(" AND ")
    );
    db.all(sql, &statement.params, |row| Found {
        id: row.int(),
        event: row.int(),
        target: row.int(),
    })
}

fn tally(found: &[Found]) -> Tally {
    Tally::of(found.iter().map(|delivery| delivery.event))
}

fn retry(db: &mut dyn Session, scope: &Scope) -> Result<Tally> {
    db.lock(Lock::Event, &scope.events)?;
    let dead = find(db, scope)?;
    let ids = db.next_ids(dead.len())?;
    let requeue = "
        UPDATE deliveries SET id = $2, queued_at = $3, attempts = 0, failing_ms = 0,
            state = CASE WHEN event_url IS NOT NULL AND event_part IS NULL
                           OR object_url IS NOT NULL AND object_part IS NULL
                         THEN 'hydrating' ELSE 'ready' END
        WHERE id = $1 AND settled_at IS NULL";
    let rows: Vec<_> =
        dead.iter().zip(&ids).map(|(old, new)| params![old.id, *new, Time::now()]).collect();
    db.execute_each(requeue.into(), &rows)?;
    needs::add(db, &ids.iter().map(|id| (*id, Line::Objects)).collect::<Vec<_>>())?;
    Ok(tally(&dead))
}

fn discard(db: &mut dyn Session, scope: &Scope) -> Result<Tally> {
    db.lock(Lock::Event, &scope.events)?;
    let found = find(db, scope)?;
    db.lock(Lock::Target, &found.iter().map(|delivery| delivery.target).collect::<Vec<_>>())?;
    let ids = || found.iter().map(|delivery| delivery.id);
    let give_up = format!(
        "UPDATE deliveries SET state = 'discarded', settled_at = $1
         WHERE id IN ({}) AND settled_at IS NULL",
        list(ids())
    );
    db.execute(give_up, &params![Time::now()])?;
    db.execute(format!("DELETE FROM needs WHERE delivery IN ({})", list(ids())), &[])?;
    queue::release(db, ids())?;
    Ok(tally(&found))
}

fn replay(db: &mut dyn Session, events: &[(Seq, Vec<Route>)]) -> Result<Tally> {
    let routed = events.iter().filter(|(_, routes)| !routes.is_empty());
    let seqs: Vec<_> = routed.map(|(seq, _)| *seq).collect();
    db.lock(Lock::Event, &seqs)?;
    // Retention may have taken an event since it was read.
    let mark = format!(
        "UPDATE events SET state = 'routed' WHERE seq IN ({}) AND state <> 'expired' RETURNING seq",
        list(seqs)
    );
    let kept = db.all(mark, &[], |row| row.int())?;
    let deliveries: Vec<_> = (events.iter().filter(|(seq, _)| kept.contains(seq)))
        .flat_map(|(seq, routes)| routes.iter().map(|route| (*seq, route)))
        .map(|(event, route)| NewDelivery {
            event,
            route,
            event_part: None,
            line: Line::Objects,
            replay: true,
        })
        .collect();
    enqueue(db, &deliveries)?;
    Ok(Tally::of(deliveries.iter().map(|delivery| delivery.event)))
}
