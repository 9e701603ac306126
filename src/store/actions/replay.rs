//! Giving stored events further deliveries, beside their old ones or in place of them.

use std::collections::HashMap;

use anyhow::Result;

use super::audit::Actor;
use super::change::Change;
use super::recovery::{StoredDelivery, StoredEvents, give_up};
use crate::base::Time;
use crate::rules::Route;
use crate::store::deliveries::{
    Deliveries, NewDelivery, RowKey, Stage, State, targets, transitions,
};
use crate::store::engine::{Session, args, each, statements};
use crate::store::names::{EventRef, Seq};

statements!("actions.sql": MARK_ROUTED);

/// Events, each with the deliveries that today's rules ask for.
pub type Routed = Vec<(EventRef, Vec<Route>)>;

/// Which deliveries to replace, and with what.
#[derive(Clone)]
pub struct Move {
    /// Their states must be `Dead` or `Pending`.
    pub old: Deliveries,
    /// The sink that takes over. Without one, each is replaced within its own sink.
    pub successor: Option<String>,
}

pub fn replay(db: &mut dyn Session, events: &Routed, actor: Option<&Actor>) -> Result<Change> {
    let found = StoredEvents::read(db, &each(events, |(event, _)| event.clone()), actor)?;
    let routes = each_route(events);
    let mut dead = found.among(&Deliveries { states: vec![State::Dead], ..Deliveries::default() });
    dead.retain(|own| {
        routes
            .iter()
            .any(|(event, route)| (*event, &route.sink) == (own.id.row.event, &own.target.sink))
    });
    Ok(Change { still_dead: dead.len(), ..add(db, &found, routes, actor)?.0 })
}

pub fn replace(
    db: &mut dyn Session,
    events: &Routed,
    how: &Move,
    actor: Option<&Actor>,
) -> Result<Change> {
    let found = StoredEvents::read(db, &each(events, |(event, _)| event.clone()), actor)?;
    let old = found.among(&how.old);
    let others = |states| {
        let mut all = found.among(&Deliveries { states, ..Deliveries::default() });
        all.retain(|own| old.iter().all(|old| old.id != own.id));
        all
    };
    let served = others(vec![State::Delivered, State::Pending]);
    let not_chosen = others(vec![State::Dead, State::Discarded]);

    let today = each_route(events);
    let by_event = HashMap::<_, _>::from_iter(events.iter().map(|(event, all)| (event.seq, all)));
    let is_at = |(event, route): &(Seq, &Route), delivery: &StoredDelivery| {
        *event == delivery.id.row.event && route.leads_to(delivery.whereabouts(), by_event[event])
    };
    let replaces = |new: &(Seq, &Route), old: &StoredDelivery| {
        if today.iter().any(|route| is_at(route, old)) {
            return is_at(new, old);
        }
        old.id.row.event == new.0
            && new.1.sink == *how.successor.as_ref().unwrap_or(&old.target.sink)
    };
    let is_among =
        |all: &[&StoredDelivery], route: &(Seq, &Route)| all.iter().any(|own| is_at(route, own));
    let mut routes = today.clone();
    // No target gets the event twice, and no other delivery comes back, because this one moves.
    routes.retain(|route| !is_among(&served, route));
    routes.retain(|route| is_among(&old, route) || !is_among(&not_chosen, route));
    routes.retain(|route| old.iter().any(|old| replaces(route, old)));
    let (replaced, left): (Vec<_>, Vec<_>) =
        old.into_iter().partition(|old| routes.iter().any(|route| replaces(route, old)));

    if let Some(actor) = actor {
        give_up(db, &replaced, Stage::Superseded, actor)?;
    }
    let left =
        events.iter().filter(|(event, _)| left.iter().any(|old| old.id.row.event == event.seq));
    Ok(Change {
        superseded: replaced.len(),
        left: left.map(|(event, _)| event.id.clone()).collect(),
        ..add(db, &found, routes, actor)?.0
    })
}

fn each_route(events: &Routed) -> Vec<(Seq, &Route)> {
    events.iter().flat_map(|(event, all)| all.iter().map(|route| (event.seq, route))).collect()
}

/// Also returns the new rows, in the order of their routes.
pub(super) fn add(
    db: &mut dyn Session,
    found: &StoredEvents,
    mut routes: Vec<(Seq, &Route)>,
    actor: Option<&Actor>,
) -> Result<(Change, Vec<RowKey>)> {
    // Retention or an erasure may have taken an event since it was read.
    routes.retain(|(event, _)| found.events.contains(event));
    let change = Change {
        undecided: routes.iter().filter(|(_, route)| route.is_conditional()).count(),
        ..Change::of(routes.iter().map(|(event, route)| (*event, &route.sink)))
    };
    let Some(actor) = actor else { return Ok((change, Vec::new())) };
    actor.count(db, change.tally)?;
    let events = args! { seq: each(&routes, |(event, _)| *event) };
    let sizes = db.all(&MARK_ROUTED, events, |row| Ok((row.get("seq")?, row.get("size")?)))?;
    let sizes = HashMap::<Seq, usize>::from_iter(sizes);
    let refused = targets::add(db, &each(&routes, |(_, route)| (*route).into()))?;
    let places = db.next_ids(routes.len())?;
    db.keep_count_of_ids()?;
    let highest = found.deliveries.iter().map(|own| own.id.number).max().unwrap_or(0);
    let (mut deliveries, numbered) = (Vec::new(), (highest + 1..).zip(places));
    for (((event, route), is_refused), (number, place)) in
        routes.into_iter().zip(refused).zip(numbered)
    {
        let new = NewDelivery::new(event, route, sizes.get(&event).copied().unwrap_or(0));
        deliveries.push(NewDelivery {
            number,
            place,
            is_refused,
            is_background: true,
            job: actor.job,
            ..new
        });
    }
    transitions::enqueue(db, &deliveries, Some(&actor.name), Time::now())?;
    let hydrating = deliveries.iter().filter(|new| new.stage() == Stage::Hydrating);
    transitions::add_needs(db, hydrating.map(|new| new.row).collect())?;
    Ok((change, each(&deliveries, |new| new.row)))
}
