//! Deliveries whose conditions are yet to be evaluated, or whose addresses are yet to be filled in.

use std::collections::{HashMap, HashSet};

use anyhow::Result;

use super::lobbies::{self, LobbyCursor};
use super::visit::Room;
use crate::rules::{FilledAddress, Part, Plan};
use crate::store::deliveries::addressing::{self, Addressed};
use crate::store::deliveries::{
    Delivery, DeliveryId, Settlement, Stage, UNREADABLE, keys, load, transitions,
};
use crate::store::engine::{Lock, Row, Session, args, each, statements};
use crate::store::names::Target;

statements!("queues.sql": UNDECIDED, STILL_UNDECIDED);
statements!("lobbies.sql": LAST_SEEN);

const AT_ONCE: Room = Room { count: 200, bytes: 1 << 20 };

pub struct Undecided {
    pub target: Target,
    pub delivery: Delivery,
    /// The JSON of its route's candidates.
    pub candidates: String,
    pub precedent: Precedent,
    /// It gets a new one whenever its object is read again.
    turn: i64,
}

/// What a delivery's address goes by if its object turns out to have been deleted.
#[derive(Clone, Debug, Default)]
pub enum Precedent {
    #[default]
    None,
    /// The stored part that its rule's last message about the object had.
    LastSeen(String),
    /// It has an address already, from an earlier read.
    Own,
}

#[derive(Clone)]
pub struct Decided {
    pub target: Target,
    pub decision: Decision,
    id: DeliveryId,
    key: String,
    turn: i64,
}

impl Undecided {
    pub fn decided(self, decision: Decision) -> Decided {
        let Self { target, delivery: Delivery { id, key, .. }, turn, .. } = self;
        Decided { target, decision, id, key, turn }
    }
}

#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "most decisions are of the largest kind")]
pub enum Decision {
    Send { rule: String, plan: Plan, address: FilledAddress },
    Filtered,
    Dead { reason: String, refetch: Vec<Part> },
}

/// What is read of one before it is loaded.
struct Unloaded {
    id: DeliveryId,
    is_background: bool,
    size: usize,
    target: Target,
    candidates: String,
    turn: i64,
}

impl Unloaded {
    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: DeliveryId::read(row)?,
            is_background: row.get("is_background")?,
            size: row.get("size")?,
            target: Target::read(row)?,
            // Candidates that cannot be read make a dead letter when they are decided.
            candidates: row.get("candidates").unwrap_or_default(),
            turn: row.get("turn")?,
        })
    }
}

pub fn undecided(db: &mut dyn Session, after_rule: &str) -> Result<Vec<Undecided>> {
    let mut first_rule = None;
    let found = db.all(&UNDECIDED, args! { after_rule, limit: AT_ONCE.count }, |row| {
        let rule: String = row.get("rule")?;
        (*first_rule.get_or_insert_with(|| rule.clone()) == rule)
            .then(|| Unloaded::read(row))
            .transpose()
    })?;
    load_first(db, found.into_iter().flatten().collect(), Precedent::Own)
}

pub fn unaddressed(
    db: &mut dyn Session,
    after: LobbyCursor,
) -> Result<(Vec<Undecided>, Option<LobbyCursor>)> {
    let (found, next) = lobbies::free_to_leave(db, after, AT_ONCE.count, Unloaded::read)?;
    let mut all = load_first(db, found, Precedent::None)?;
    let asked = all.iter().flat_map(|Undecided { delivery: own, .. }| {
        own.plan.all_rules(&own.rule).into_iter().map(|rule| (own.id.row, rule))
    });
    let (rows, rule): (Vec<_>, Vec<_>) = asked.unzip();
    let last_seen = db.all(&LAST_SEEN, keys(rows, args! { rule }), |row| {
        Ok((row.get::<i64>("nonce")?, row.get::<Option<String>>("json")?))
    })?;
    // A deleted object goes by the messages about it, so what comes before it is decided first.
    let (gone, mut present) =
        (HashSet::<_>::from_iter(last_seen.iter().map(|own| own.0)), HashSet::new());
    let too_soon = all.iter().position(|Undecided { delivery: own, .. }| {
        let is_gone = gone.contains(&own.id.nonce());
        present.extend((!is_gone).then_some(&own.object_id));
        is_gone && present.contains(&own.object_id)
    });
    all.truncate(too_soon.unwrap_or(all.len()));
    let last_seen = last_seen.into_iter().filter_map(|(nonce, part)| Some((nonce, part?)));
    let mut last_seen = HashMap::<_, _>::from_iter(last_seen);
    for own in &mut all {
        let part = last_seen.remove(&own.delivery.id.nonce());
        own.precedent = part.map_or(Precedent::None, Precedent::LastSeen);
    }
    Ok((all, next))
}

/// As many as there is room for: the live ones first, and otherwise in order.
fn load_first(
    db: &mut dyn Session,
    mut found: Vec<Unloaded>,
    precedent: Precedent,
) -> Result<Vec<Undecided>> {
    found.sort_by_key(|own| (own.is_background, own.id));
    let mut room = AT_ONCE;
    found.retain(|own| {
        let fits = !room.is_empty();
        room = room.less(Room::for_one(own.size));
        fits
    });
    let (loaded, unreadable) = load(db, &each(&found, |own| own.id))?;
    let lost = found.iter().filter(|own| unreadable.contains(&own.id));
    db.lock(Lock::Target, lost.map(|own| own.target.digest()).collect())?;
    transitions::kill_unreadable(db, &unreadable, UNREADABLE)?;
    let mut loaded = HashMap::<_, _>::from_iter(loaded.into_iter().map(|own| (own.id, own)));
    let undecided =
        found.into_iter().filter_map(|Unloaded { id, target, candidates, turn, .. }| {
            let (delivery, precedent) = (loaded.remove(&id)?, precedent.clone());
            Some(Undecided { target, delivery, candidates, precedent, turn })
        });
    Ok(undecided.collect())
}

/// Those that leave a lobby join their lines in the order given.
pub fn record(db: &mut dyn Session, decisions: &[Decided]) -> Result<()> {
    let is_late = |own: &&Decided| matches!(&own.decision, Decision::Send { plan, .. } if plan.address.is_some());
    // An operator locks a delivery's event, and then the target that it finds it at.
    transitions::lock_events(db, decisions.iter().filter(is_late).map(|own| &own.id))?;
    db.lock(Lock::Target, each(decisions, |own| own.target.digest()))?;
    // What comes late from a replica that has stalled may be about an earlier read.
    let asked = keys(decisions.iter().map(|own| own.id.row), Vec::new());
    let open = db.all(&STILL_UNDECIDED, asked, |row| Ok((row.get("nonce")?, row.get("turn")?)))?;
    let open = HashSet::<(i64, i64)>::from_iter(open);
    let (mut chosen, mut addressed, mut filtered, mut dead) = (vec![], vec![], vec![], vec![]);
    for Decided { id, decision, target, key, .. } in
        decisions.iter().filter(|own| open.contains(&(own.id.nonce(), own.turn)))
    {
        match decision {
            Decision::Send { rule, plan, address } if plan.address.is_some() => {
                addressed.push(Addressed { id: *id, target, key, rule, plan, address });
            }
            Decision::Send { rule, plan, .. } => chosen.push((*id, rule.as_str(), plan)),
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
    addressing::send_on(db, &addressed)?;
    transitions::settle_unsent(db, &filtered, Stage::Filtered)?;
    transitions::kill(db, &dead)
}
