//! Giving stored events further deliveries, beside their old ones or in place of them.

use anyhow::Result;

use super::engine::{Session, list};
use super::inbox::{NewDelivery, enqueue};
use super::recovery::{Found, find, give_up, lock_events, still_whole};
use super::timeline::Occurrence;
use super::{
    Actor, Change, Core, Deliveries, EventRef, FetchQueue, Scope, Seq, State, Tally, Target,
};
use crate::base::Time;
use crate::rules::Route;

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

/// With no actor, each of these only counts.
impl Core {
    pub async fn replay(&self, events: Routed, actor: Option<Actor>) -> Result<Change> {
        self.change(actor, move |db, actor| replay(db, &events, actor).map(Change::from)).await
    }

    /// Replays, and in the same transaction supersedes each old delivery that has got a replacement.
    pub async fn replace(&self, events: Routed, how: Move, actor: Option<Actor>) -> Result<Change> {
        self.change(actor, move |db, actor| replace(db, &events, &how, actor)).await
    }
}

fn replay(db: &mut dyn Session, events: &Routed, actor: Option<&Actor>) -> Result<Tally> {
    let chosen = Vec::from_iter(events.iter().map(|(event, _)| event));
    lock_events(db, actor.iter().flat_map(|_| chosen.clone()))?;
    // Retention or an erasure may have taken an event since it was read.
    let whole = still_whole(db, &chosen)?;
    let mut routes = each_route(events);
    routes.retain(|(event, _)| whole.contains(event));
    add(db, &routes, actor)
}

fn replace(
    db: &mut dyn Session,
    events: &Routed,
    how: &Move,
    actor: Option<&Actor>,
) -> Result<Change> {
    let scope = |deliveries| Scope {
        events: events.iter().map(|(event, _)| event.clone()).collect(),
        deliveries,
    };
    lock_events(db, actor.iter().flat_map(|_| events).map(|(event, _)| event))?;
    let old = find(db, &scope(how.old.clone()))?;
    let others = |db: &mut dyn Session, states| -> Result<Vec<Found>> {
        let all = find(db, &scope(Deliveries { states, ..Deliveries::default() }))?;
        Ok(all.into_iter().filter(|own| old.iter().all(|old| old.id != own.id)).collect())
    };
    let served = others(db, vec![State::Delivered, State::Pending])?;
    let not_chosen = others(db, vec![State::Dead, State::Discarded])?;

    let today = each_route(events);
    let replaces = |new: &(Seq, &Route), old: &Found| {
        if today.iter().any(|route| is_at(route, old)) {
            return is_at(new, old);
        }
        old.event == new.0 && new.1.sink == *how.successor.as_ref().unwrap_or(&old.target.sink)
    };
    let is_among = |all: &[Found], route: &(Seq, &Route)| all.iter().any(|own| is_at(route, own));
    let mut routes = today.clone();
    // No target gets the event twice, and no other delivery comes back, because this one moves.
    routes.retain(|route| !is_among(&served, route));
    routes.retain(|route| is_among(&old, route) || !is_among(&not_chosen, route));
    routes.retain(|route| old.iter().any(|old| replaces(route, old)));
    let (replaced, left): (Vec<_>, Vec<_>) =
        old.into_iter().partition(|old| routes.iter().any(|route| replaces(route, old)));

    if let Some(actor) = actor {
        give_up(db, &replaced, Occurrence::Superseded, actor)?;
    }
    let left = events.iter().filter(|(event, _)| left.iter().any(|old| old.event == event.seq));
    Ok(Change {
        superseded: replaced.len(),
        left: left.map(|(event, _)| event.id.clone()).collect(),
        ..add(db, &routes, actor)?.into()
    })
}

/// Whether a route leads to where a delivery was going.
fn is_at((event, route): &(Seq, &Route), delivery: &Found) -> bool {
    (*event, &Target::from(*route), &route.routing_key)
        == (delivery.event, &delivery.target, &delivery.routing_key)
}

fn each_route(events: &Routed) -> Vec<(Seq, &Route)> {
    events.iter().flat_map(|(event, all)| all.iter().map(|route| (event.seq, route))).collect()
}

fn add(db: &mut dyn Session, routes: &[(Seq, &Route)], actor: Option<&Actor>) -> Result<Tally> {
    let events = routes.iter().map(|(event, _)| *event);
    let tally = Tally::of(events.clone());
    let Some(actor) = actor else { return Ok(tally) };
    db.execute(format!("UPDATE events SET state = 'routed' WHERE seq IN ({})", list(events)), &[])?;
    let deliveries = routes.iter().map(|&(event, route)| NewDelivery {
        event,
        route,
        event_part: None,
        line: FetchQueue::Objects,
        replayed_by: Some(&actor.name),
    });
    enqueue(db, &Vec::from_iter(deliveries), Time::now())?;
    actor.count(db, tally)
}
