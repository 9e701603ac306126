//! Putting deliveries in the lines that their objects have chosen for them.

use anyhow::Result;

use super::id::{DeliveryId, keys};
use super::targets::{self, Naming, OVER_THE_LIMIT, why_over_the_limit};
use super::transitions::{self, Settlement};
use crate::base::digest;
use crate::rules::{FilledAddress, Plan};
use crate::store::engine::{Session, args, each, statements};
use crate::store::names::Target;

statements!("transitions.sql": SEND_ON);

/// A delivery with the target and key that it has so far, and what has been decided for it.
pub struct Addressed<'a> {
    pub id: DeliveryId,
    pub target: &'a Target,
    pub key: &'a str,
    pub rule: &'a str,
    pub plan: &'a Plan,
    pub address: &'a FilledAddress,
}

impl Addressed<'_> {
    fn naming(&self) -> Naming<'_> {
        let FilledAddress { target, routing_key, .. } = self.address;
        Naming {
            sink: &self.target.sink,
            name: target.as_ref().unwrap_or(&self.target.name),
            name_from_body: target.is_some(),
            routing_key_from_body: routing_key.is_some(),
        }
    }
}

/// Each joins the back of its line, in the order given. One that has been read again keeps its
/// place if its line is still the same.
pub fn send_on(db: &mut dyn Session, all: &[Addressed]) -> Result<()> {
    if all.is_empty() {
        return Ok(());
    }
    let refused = targets::add(db, &each(all, Addressed::naming))?;
    let names = all.iter().map(Addressed::naming).zip(&refused);
    let names =
        names.map(|(own, refused)| (own.sink, if *refused { OVER_THE_LIMIT } else { own.name }));
    let target_ids = targets::ids(db, &Vec::from_iter(names))?;
    let new_places = db.next_ids(all.len())?;
    db.keep_count_of_ids()?;
    let moved = all.iter().zip(target_ids).zip(new_places).map(|((own, target), new_place)| {
        let key = own.address.key.as_deref().unwrap_or(own.key);
        let line = (target.unwrap_or_default(), digest(key));
        DeliveryId {
            line,
            place: if line == own.id.line { own.id.place } else { new_place },
            ..own.id
        }
    });
    let moved = Vec::from_iter(moved);
    let plans = all.iter().map(|own| serde_json::to_string(own.plan));
    let columns = args! {
        target: each(&moved, |id| id.line.0),
        key_hash: each(&moved, |id| id.line.1),
        place: each(&moved, |id| id.place),
        key: each(all, |own| own.address.key.as_ref()),
        routing_key: each(all, |own| own.address.routing_key.as_ref()),
        rule: each(all, |own| own.rule),
        plan: plans.collect::<Result<Vec<_>, _>>()?,
    };
    db.execute(&SEND_ON, keys(all.iter().map(|own| own.id.row), columns))?;
    transitions::move_up(db, all.iter().map(|own| &own.id))?;

    let dead = || Settlement::Dead { reason: why_over_the_limit(), refetch: Vec::new() };
    let refused = moved.into_iter().zip(refused).filter(|(_, is_refused)| *is_refused);
    transitions::kill(db, &Vec::from_iter(refused.map(|(id, _)| (id, dead()))))
}
