//! Sending delivered messages again, from the plans and the parts that made them.

use std::collections::HashSet;

use anyhow::Result;

use super::audit::Actor;
use super::change::{Change, Scope};
use super::recovery::{StoredDelivery, StoredEvents};
use super::replay::add;
use crate::rules::{Plan, Route};
use crate::store::deliveries::{Deliveries, State, keys};
use crate::store::engine::{Session, args, each, statements};

statements!("actions.sql": COPY_PARTS);

pub fn resend(
    db: &mut dyn Session,
    scope: &Scope,
    sinks: &[String],
    actor: Option<&Actor>,
) -> Result<Change> {
    let found = StoredEvents::read(db, &scope.events, actor)?;
    let mut sent =
        found.among(&Deliveries { states: vec![State::Delivered], ..scope.deliveries.clone() });
    // A message that has been replayed before goes once, as it last went.
    let mut places = HashSet::new();
    sent.reverse();
    sent.retain(|own| {
        let late_rule = own.plan.address.as_ref().map(|_| &own.rule);
        places.insert((own.id.row.event, &own.target, &own.routing_key, late_rule))
    });
    sent.reverse();
    let stranded = sent.extract_if(.., |own| !sinks.contains(&own.target.sink));
    let stranded = HashSet::<_>::from_iter(stranded.map(|own| own.id.row.event));
    let left = scope.events.iter().filter(|event| stranded.contains(&event.seq));

    let routes = each(&sent, |own| (own.id.row.event, route_of(own)));
    let (change, rows) = add(db, &found, each(&routes, |(event, route)| (*event, route)), actor)?;
    if actor.is_some() {
        db.execute(&COPY_PARTS, keys(rows, args! { original: each(&sent, |own| own.id.nonce()) }))?;
    }
    Ok(Change { left: left.map(|event| event.id.clone()).collect(), ..change })
}

/// It has nothing to fetch or decide, so its read is not held against newer ones either.
fn route_of(sent: &StoredDelivery) -> Route {
    Route {
        rule: sent.rule.clone(),
        sink: sent.target.sink.clone(),
        target: sent.target.name.clone(),
        routing_key: sent.routing_key.clone(),
        key: sent.key.clone(),
        key_from_body: sent.key_from_body,
        plan: Plan { as_sent: !sent.is_migrated, ..sent.plan.clone() },
        ..Route::default()
    }
}
