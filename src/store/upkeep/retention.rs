//! Removing what has been settled for long enough, in steps too short to stall intake.

use anyhow::Result;

use crate::base::{Time, digest};
use crate::store::deliveries::parts;
use crate::store::engine::{Lock, Session, args, each, statements};
use crate::store::names::Seq;

statements!("upkeep.sql": OLD_BODIES, OLD_IDS, DONE_WITH, EXPIRE, FORGET);

const EVENTS_PER_STEP: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sweep {
    /// Removes all but the ids of settled events, and unrouted events whole.
    Bodies,
    /// Removes the ids that `Bodies` left.
    Ids,
}

pub fn step(db: &mut dyn Session, sweep: Sweep, after: Seq, before: Time) -> Result<Option<Seq>> {
    let next = if sweep == Sweep::Bodies { &OLD_BODIES } else { &OLD_IDS };
    let old: Vec<Seq> =
        db.all(next, args! { after, before, limit: EVENTS_PER_STEP }, |row| row.get("seq"))?;
    db.lock(Lock::Event, old.clone())?;
    let mut done: Vec<(Seq, String, String)> =
        db.all(&DONE_WITH, args! { seq: old.clone(), before }, |row| {
            Ok((row.get("seq")?, row.get("id")?, row.get("state")?))
        })?;
    if sweep == Sweep::Bodies {
        let seq = each(&done, |(seq, ..)| *seq);
        parts::release(db, &seq)?;
        db.execute(&EXPIRE, args! { seq })?;
    } else {
        done.retain(|(.., state)| state == "expired");
    }
    let forgotten = done.iter().filter(|(.., state)| state == "unrouted" || state == "expired");
    let (seq, hash): (Vec<_>, Vec<_>) = forgotten.map(|(seq, id, _)| (*seq, digest(id))).unzip();
    db.execute(&FORGET, args! { seq, hash })?;
    if !done.is_empty() {
        db.tidy_up()?;
    }
    Ok(old.into_iter().max())
}
