//! Deliveries whose conditions are yet to be evaluated. Until then they hold their place in line.

use std::sync::LazyLock;

use anyhow::Result;

use super::delivery::{SIZE, UNREADABLE, load};
use super::settle::{move_up, settle};
use super::{Delivery, DeliveryId, Room, Settlement};
use crate::base::Time;
use crate::rules::{Part, Plan};
use crate::store::engine::{Lock, Session, params};
use crate::store::{Core, Target};

const AT_ONCE: Room = Room { count: 200, bytes: 1 << 20 };

pub struct Undecided {
    pub target: Target,
    pub delivery: Delivery,
    /// The JSON of its route's candidates.
    pub candidates: String,
}

#[derive(Clone, Debug)]
pub enum Decision {
    Send { rule: String, plan: Plan },
    Filtered,
    Dead { reason: String, refetch: Vec<Part> },
}

impl Core {
    pub async fn has_undecided(&self) -> Result<bool> {
        let sql = "SELECT 1 FROM deliveries WHERE stage = 'deciding' LIMIT 1";
        Ok(self.engine.quick(move |db| db.one(sql, &[], |_| ())).await?.is_some())
    }

    /// The oldest undecided deliveries of one rule: the first by name after this one that has any.
    pub async fn undecided(&self, after_rule: &str) -> Result<Vec<Undecided>> {
        let after_rule = after_rule.to_owned();
        self.find_work(move |db| undecided(db, &after_rule)).await
    }

    /// Does not wait for the disk: a decision that is lost is made again.
    pub async fn decide(&self, decisions: Vec<(Target, DeliveryId, Decision)>) -> Result<()> {
        self.engine.quick(move |db| decide(db, &decisions)).await
    }
}

fn undecided(db: &mut dyn Session, after_rule: &str) -> Result<Vec<Undecided>> {
    static SQL: LazyLock<String> = LazyLock::new(|| {
        let of_target = |column| format!("(SELECT {column} FROM targets WHERE id = l.target)");
        format!(
            "SELECT id, rule, {SIZE}, {}, {}, candidates FROM deliveries l
             WHERE stage = 'deciding' AND rule > $1 ORDER BY rule, id LIMIT {}",
            of_target("sink"),
            of_target("name"),
            AT_ONCE.count,
        )
    });
    let mut found = db.all(SQL.as_str(), &params![after_rule], |row| {
        let (id, rule, size) = (row.int(), row.string(), row.count());
        (id, rule, size, Target { sink: row.string(), name: row.string() }, row.string())
    })?;
    let (first_rule, mut room) = (found.first().map(|(_, rule, ..)| rule.clone()), AT_ONCE);
    found.retain(|(_, rule, size, ..)| {
        let fits = first_rule.as_ref() == Some(rule) && !room.is_empty();
        room = room.less(Room::for_one(*size));
        fits
    });

    let (mut undecided, mut unreadable) = (Vec::new(), Vec::new());
    for loaded in load(db, found.iter().map(|(id, ..)| *id).collect())? {
        let id = loaded.as_ref().map_or_else(|id| *id, |delivery| delivery.id);
        let Some(index) = found.iter().position(|(row, ..)| *row == id.row) else { continue };
        let (.., target, candidates) = found.swap_remove(index);
        match loaded {
            Ok(delivery) => undecided.push(Undecided { target, delivery, candidates }),
            Err(id) => {
                let dead = Decision::Dead { reason: UNREADABLE.into(), refetch: Vec::new() };
                unreadable.push((target, id, dead));
            }
        }
    }
    if !unreadable.is_empty() {
        decide(db, &unreadable)?;
    }
    Ok(undecided)
}

const SEND: &str = "
    UPDATE deliveries SET stage = 'ready', queue = 0, due_at = $3, rule = $4, plan = $5, candidates = NULL
    WHERE id = $1 AND nonce = $2 AND stage || '' = 'deciding'";

const FILTER: &str = "
    UPDATE deliveries SET stage = 'filtered', settled_at = $3
    WHERE id = $1 AND nonce = $2 AND stage || '' = 'deciding'";

fn decide(db: &mut dyn Session, decisions: &[(Target, DeliveryId, Decision)]) -> Result<()> {
    db.lock(Lock::Target, &Vec::from_iter(decisions.iter().map(|(target, ..)| target.digest())))?;
    let (now, mut sent, mut filtered, mut dead) = (Time::now(), vec![], vec![], vec![]);
    for (_, id, decision) in decisions {
        match decision.clone() {
            Decision::Send { rule, plan } => {
                let plan = serde_json::to_string(&plan)?;
                sent.push(params![id.row, id.nonce, now, Some(rule), Some(plan)]);
            }
            Decision::Filtered => filtered.push(*id),
            Decision::Dead { reason, refetch } => {
                dead.push((*id, Settlement::Dead { reason, refetch }))
            }
        }
    }
    db.execute_each(SEND, &sent)?;
    db.execute_each(
        FILTER,
        &Vec::from_iter(filtered.iter().map(|id| params![id.row, id.nonce, now])),
    )?;
    move_up(db, filtered.iter().map(|id| id.row).collect(), now)?;
    settle(db, &dead, now)
}
