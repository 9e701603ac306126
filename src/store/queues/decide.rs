//! Deliveries whose conditions are yet to be evaluated. Until then they hold their place in line.

use std::collections::{BTreeMap, HashSet};

use anyhow::Result;

use super::visit::Room;
use crate::rules::{Part, Plan};
use crate::store::deliveries::{
    Delivery, DeliveryId, Settlement, Stage, UNREADABLE, keys, load, transitions,
};
use crate::store::engine::{Lock, Session, Tick, args, each, statements};
use crate::store::names::Target;

statements!("queues.sql": UNDECIDED, STILL_UNDECIDED);

const AT_ONCE: Room = Room { count: 200, bytes: 1 << 20 };

pub struct Undecided {
    pub target: Target,
    pub delivery: Delivery,
    /// The JSON of its route's candidates.
    pub candidates: String,
    /// It gets a new one whenever its object is read again.
    turn: i64,
}

#[derive(Clone)]
pub struct Decided {
    pub target: Target,
    pub decision: Decision,
    id: DeliveryId,
    turn: i64,
}

impl Undecided {
    pub fn decided(self, decision: Decision) -> Decided {
        Decided { target: self.target, decision, id: self.delivery.id, turn: self.turn }
    }
}

#[derive(Clone, Debug)]
pub enum Decision {
    Send { rule: String, plan: Plan },
    Filtered,
    Dead { reason: String, refetch: Vec<Part> },
}

pub fn undecided(db: &mut dyn Session, after_rule: &str) -> Result<Vec<Undecided>> {
    let (mut found, mut first_rule, mut room) = (BTreeMap::new(), None, AT_ONCE);
    db.visit(&UNDECIDED, args! { after_rule, limit: AT_ONCE.count }, &mut |row| {
        let rule: String = row.get("rule")?;
        if *first_rule.get_or_insert_with(|| rule.clone()) == rule && !room.is_empty() {
            room = room.less(Room::for_one(row.get("size")?));
            // Candidates that cannot be read make a dead letter when they are decided.
            let candidates = row.get("candidates").unwrap_or_default();
            found
                .insert(DeliveryId::read(row)?, (Target::read(row)?, candidates, row.get("turn")?));
        }
        Ok(())
    })?;

    let (mut deliveries, unreadable) = load(db, &Vec::from_iter(found.keys().copied()))?;
    db.lock(
        Lock::Target,
        unreadable.iter().filter_map(|id| Some(found.get(id)?.0.digest())).collect(),
    )?;
    transitions::kill_unreadable(db, &unreadable, UNREADABLE)?;
    deliveries.sort_by_key(|delivery| delivery.id);
    let undecided = deliveries.into_iter().filter_map(|delivery| {
        let (target, candidates, turn) = found.remove(&delivery.id)?;
        Some(Undecided { target, delivery, candidates, turn })
    });
    Ok(undecided.collect())
}

pub fn record(db: &mut dyn Session, decisions: &[Decided]) -> Result<()> {
    db.lock(Lock::Target, each(decisions, |own| own.target.digest()))?;
    // What comes late from a replica that has stalled may be about an earlier read.
    let asked = keys(decisions.iter().map(|own| own.id.row), Vec::new());
    let open = db.all(&STILL_UNDECIDED, asked, |row| Ok((row.get("nonce")?, row.get("turn")?)))?;
    let open = HashSet::<(i64, i64)>::from_iter(open);
    let (mut chosen, mut filtered, mut dead) = (vec![], vec![], vec![]);
    for Decided { id, decision, .. } in
        decisions.iter().filter(|own| open.contains(&(own.id.nonce(), own.turn)))
    {
        match decision {
            Decision::Send { rule, plan } => chosen.push((*id, rule.as_str(), plan)),
            Decision::Filtered => filtered.push(*id),
            Decision::Dead { reason, refetch } => {
                dead.push((
                    *id,
                    Settlement::Dead { reason: reason.clone(), refetch: refetch.clone() },
                ));
            }
        }
    }
    transitions::choose_rules(db, &chosen)?;
    transitions::settle_unsent(db, &filtered, Stage::Filtered)?;
    transitions::record(db, &dead, &BTreeMap::new(), Tick(0))
}
