//! Every change of a delivery's state. `docs/architecture.md` has the diagram.
//!
//! Whoever settles deliveries, or takes them out of their queues, holds the lock on their targets.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::Result;

use super::clock::keep_clock;
use super::id::{DeliveryId, KeyHash, RowKey, ShardId, keys};
use super::new::NewDelivery;
use super::stage::Stage;
use super::timeline::{Occurrence, TimelineEntry, note};
use super::{reads, targets};
use crate::base::Time;
use crate::rules::{Part, Plan};
use crate::sink::Confirm;
use crate::store::engine::{Arguments, Lock, Session, Tick, args, each, statements};

statements!("transitions.sql":
    ENQUEUE, ADD_NEEDS, DROP_NEEDS, MOVE_ON, CHOOSE_RULE, STEP_ASIDE, READ_AGAIN, BACKGROUND_AHEAD,
    HURRY, HURRY_NEEDS, PUT_BEHIND, MOVE_UP, POSTPONE, KILL, REVIVE, SETTLE,
);

/// How many deliveries of one line are hurried at once, which bounds how long intake waits for that.
/// More follow whenever one of them is handed out.
const HURRIED_AT_ONCE: usize = 500;

/// What has become of a delivery that a lane took.
#[derive(Clone, Debug)]
pub enum Settlement {
    Delivered(Confirm),
    /// To be tried again after this long. It holds up its key meanwhile.
    Retry(Duration, Attempt),
    /// To wait for its shard, after a failed attempt or without one.
    Parked(ShardId, Option<Attempt>),
    Dead {
        reason: String,
        /// The parts that a retry must fetch again.
        refetch: Vec<Part>,
    },
}

impl Settlement {
    fn failure(&self, now: Time) -> Option<TimelineEntry> {
        let (kind, cause) = match self {
            Self::Delivered(_) | Self::Parked(_, None) => return None,
            Self::Retry(_, attempt) | Self::Parked(_, Some(attempt)) => {
                (Occurrence::Failed, &attempt.error)
            }
            Self::Dead { reason, .. } => (Occurrence::Dead, reason),
        };
        Some(TimelineEntry::failure(kind, cause, now))
    }
}

/// A publish that failed.
#[derive(Clone, Debug)]
pub struct Attempt {
    pub error: String,
    /// What to add to the time spent failing while others succeeded.
    pub failing: Duration,
}

/// The lists `:event`, `:nonce` and `:place`, after any other arguments.
fn places<'a>(ids: &[DeliveryId], mut others: Arguments<'a>) -> Arguments<'a> {
    others.extend(args! { place: each(ids, |id| id.place) });
    keys(ids.iter().map(|id| id.row), others)
}

/// Puts deliveries at the back of their lines. Their targets are in the list already.
pub fn enqueue(
    db: &mut dyn Session,
    all: &[NewDelivery],
    by: Option<&str>,
    now: Time,
) -> Result<()> {
    let mut columns = NewDelivery::columns(all, by, now)?;
    columns.extend(args! { target: targets::ids(db, &each(all, NewDelivery::target))? });
    db.execute(&ENQUEUE, columns)
}

/// Asks for what hydrating deliveries lack.
pub fn add_needs(db: &mut dyn Session, rows: Vec<RowKey>) -> Result<()> {
    db.execute(&ADD_NEEDS, keys(rows, Vec::new()))
}

/// Has the objects of these deliveries fetched again, and their conditions decided again.
pub fn read_again(db: &mut dyn Session, ids: &[DeliveryId]) -> Result<()> {
    if ids.is_empty() {
        return Ok(());
    }
    let rows = each(ids, |id| id.row);
    db.execute(&READ_AGAIN, keys(rows.clone(), Vec::new()))?;
    db.keep_count_of_ids()?;
    add_needs(db, rows)
}

/// Takes what is ahead of these deliveries in their lines out of the background. Returns the keys on
/// which there was any.
pub fn hurry(db: &mut dyn Session, waiting: &[DeliveryId]) -> Result<BTreeSet<KeyHash>> {
    let mut last = BTreeMap::new();
    for id in waiting {
        last.entry(id.line).and_modify(|place| *place = id.place.max(*place)).or_insert(id.place);
    }
    let ((target, key_hash), place): ((Vec<_>, Vec<_>), Vec<_>) = last.into_iter().unzip();
    let lines = args! { target, key_hash, place, limit: HURRIED_AT_ONCE };
    let ahead: Vec<(_, i64, KeyHash)> = db.all(&BACKGROUND_AHEAD, lines, |row| {
        Ok((RowKey::read(row)?, row.get("hurried_for")?, row.get("key_hash")?))
    })?;
    let (rows, hurried_for) = (each(&ahead, |own| own.0), each(&ahead, |own| own.1));
    db.execute(&HURRY, keys(rows.clone(), args! { hurried_for }))?;
    let lines = ahead.chunk_by(|one, next| one.2 == next.2);
    let depth = Vec::from_iter(lines.flat_map(|line| 0..line.len()));
    db.execute(&HURRY_NEEDS, keys(rows, args! { depth }))?;
    Ok(ahead.into_iter().map(|(.., key)| key).collect())
}

/// Lets those of these deliveries that have all their parts be decided or sent.
pub fn move_on(db: &mut dyn Session, rows: Vec<RowKey>) -> Result<()> {
    db.execute(&MOVE_ON, keys(rows, Vec::new()))
}

/// Makes undecided deliveries ready, each with the rule and the plan that give its message.
pub fn choose_rules(db: &mut dyn Session, chosen: &[(DeliveryId, &str, &Plan)]) -> Result<()> {
    let plans = chosen.iter().map(|(.., plan)| serde_json::to_string(plan));
    let columns = args! {
        rule: each(chosen, |(_, rule, _)| *rule),
        plan: plans.collect::<Result<Vec<_>, _>>()?,
    };
    db.execute(&CHOOSE_RULE, keys(chosen.iter().map(|(id, ..)| id.row), columns))
}

pub fn lock_events<'a>(
    db: &mut dyn Session,
    ids: impl Iterator<Item = &'a DeliveryId>,
) -> Result<()> {
    db.lock(Lock::Event, ids.map(|id| id.row.event).collect())
}

/// Moves deliveries from their shared lobbies to those of their objects.
pub fn step_aside(db: &mut dyn Session, ids: &[DeliveryId], why: &str) -> Result<()> {
    lock_events(db, ids.iter())?;
    let moved = db.all(&STEP_ASIDE, keys(ids.iter().map(|id| id.row), Vec::new()), RowKey::read)?;
    let entry = TimelineEntry::failure(Occurrence::SteppedAside, why, Time::now());
    note(db, each(&moved, |row| (*row, entry.clone())))
}

pub fn put_behind(db: &mut dyn Session, ids: &[DeliveryId]) -> Result<()> {
    db.execute(&PUT_BEHIND, keys(ids.iter().map(|id| id.row), Vec::new()))
}

/// Records what a lane has to tell. `plans` has the plans that changed just before a message was made.
pub fn record(
    db: &mut dyn Session,
    settlements: &[(DeliveryId, Settlement)],
    plans: &BTreeMap<DeliveryId, Plan>,
    now: Tick,
) -> Result<()> {
    let (mut confirmed, mut postponed, mut dead) = (BTreeMap::<_, Vec<_>>::new(), vec![], vec![]);
    for (id, settlement) in settlements {
        match settlement {
            Settlement::Delivered(Confirm { http_status }) => {
                let plan = plans.get(id).map(serde_json::to_string).transpose()?;
                confirmed.entry((http_status.map(i64::from), plan)).or_default().push(*id);
            }
            Settlement::Retry(wait, attempt) => postponed.push((*id, 0, *wait, Some(attempt))),
            Settlement::Parked(ShardId(shard), attempt) => {
                postponed.push((*id, *shard, Duration::ZERO, attempt.as_ref()));
            }
            Settlement::Dead { reason, refetch } => dead.push((*id, reason, refetch)),
        }
    }
    let at = Time::now();
    reads::mark_sent(db, settlements.iter().map(|(id, _)| id))?;
    note(
        db,
        settlements.iter().filter_map(|(id, own)| Some((id.row, own.failure(at)?))).collect(),
    )?;
    for ((http_status, plan), ids) in confirmed {
        let outcome =
            args! { state: Stage::Delivered.name(), now: at, attempts: 1i64, http_status, plan };
        db.execute(&SETTLE, places(&ids, outcome))?;
    }
    let failures = args! {
        shard: each(&postponed, |(_, shard, ..)| *shard),
        due_at: each(&postponed, |(_, _, wait, _)| now.after(*wait)),
        tried: each(&postponed, |(.., attempt)| attempt.is_some()),
        failing: each(&postponed, |(.., attempt)| attempt.map_or(Duration::ZERO, |own| own.failing)),
        error: each(&postponed, |(.., attempt)| attempt.map(|own| &own.error)),
    };
    db.execute(&POSTPONE, places(&each(&postponed, |(id, ..)| *id), failures))?;
    let reasons = args! {
        error: each(&dead, |(_, reason, _)| *reason),
        keeps_event: each(&dead, |(.., refetch)| !refetch.contains(&Part::Event)),
        keeps_object: each(&dead, |(.., refetch)| !refetch.contains(&Part::RelatedObject)),
    };
    db.execute(&KILL, places(&each(&dead, |(id, ..)| *id), reasons))?;
    if !dead.is_empty() {
        db.keep_count_of_ids()?;
    }
    // Another replica may have sent one back to be fetched again, while it was in flight here.
    let is_final =
        |own: &Settlement| matches!(own, Settlement::Delivered(_) | Settlement::Dead { .. });
    let ended = settlements.iter().filter(|(id, own)| id.has_object && is_final(own));
    db.execute(&DROP_NEEDS, keys(ended.map(|(id, _)| id.row), Vec::new()))?;
    move_up(db, settlements.iter().map(|(id, _)| id))?;
    if postponed.is_empty() { Ok(()) } else { keep_clock(db, now) }
}

/// Records settlements that are all `Dead`, and so need neither a plan nor the clock.
pub fn kill(db: &mut dyn Session, dead: &[(DeliveryId, Settlement)]) -> Result<()> {
    record(db, dead, &BTreeMap::new(), Tick(0))
}

/// Makes dead letters of pending deliveries in any stage. A retry fetches their parts again.
pub fn kill_unreadable(db: &mut dyn Session, ids: &[DeliveryId], reason: &str) -> Result<()> {
    let refetch = vec![Part::Event, Part::RelatedObject];
    let dead = Settlement::Dead { reason: reason.into(), refetch };
    kill(db, &each(ids, |id| (*id, dead.clone())))?;
    db.execute(&DROP_NEEDS, keys(ids.iter().map(|id| id.row), Vec::new()))
}

/// Settles deliveries without sending them, as `Filtered`, `Discarded` or `Superseded`.
pub fn settle_unsent(db: &mut dyn Session, ids: &[DeliveryId], stage: Stage) -> Result<()> {
    let (http_status, plan) = (None::<i64>, None::<&str>);
    let outcome =
        args! { state: stage.name(), now: Time::now(), attempts: 0i64, http_status, plan };
    if stage != Stage::Filtered {
        // A lane may have any of them in flight.
        reads::mark_sent(db, ids.iter())?;
    }
    db.execute(&SETTLE, places(ids, outcome))?;
    db.execute(&DROP_NEEDS, keys(ids.iter().map(|id| id.row), Vec::new()))?;
    move_up(db, ids.iter())
}

/// Sends dead letters to the back of their lines, in the order given.
pub fn revive(db: &mut dyn Session, ids: &[DeliveryId], is_background: bool) -> Result<()> {
    let (rows, new_place) = (each(ids, |id| id.row), db.next_ids(ids.len())?);
    db.keep_count_of_ids()?;
    db.execute(&REVIVE, keys(rows.clone(), args! { new_place, is_background, now: Time::now() }))?;
    add_needs(db, rows.clone())?;
    move_on(db, rows)
}

/// In the lines of these deliveries, queues whichever has become first and was behind.
pub(super) fn move_up<'a>(
    db: &mut dyn Session,
    ids: impl Iterator<Item = &'a DeliveryId>,
) -> Result<()> {
    let (target, key_hash): (Vec<_>, Vec<_>) =
        BTreeSet::from_iter(ids.filter_map(DeliveryId::line_if_any)).into_iter().unzip();
    db.execute(&MOVE_UP, args! { target, key_hash })
}
