//! Finding the deliveries whose fetches keep others from leaving a lobby, and moving them aside.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use anyhow::Result;

use super::lobbies::{FOLLOWS, LobbyCursor, Side, next_lobbies};
use crate::rules::Plan;
use crate::store::deliveries::{DeliveryId, Stage, keys, transitions};
use crate::store::engine::{Session, args, statements};

statements!("lobbies.sql": OUTAGES, LAST_FETCHED);

/// How far into a lobby failing fetches are looked for, and fetches that have worked.
const UNFETCHED_AT_ONCE: usize = 1000;
const FETCHED_AT_ONCE: usize = 20;
const FAILS: &str = "its fetch has kept failing for `order_wait`, so later events go ahead";

/// A delivery whose fetch is keeping others from leaving its lobby.
#[derive(Clone, Debug)]
pub struct Holdup {
    pub id: DeliveryId,
    /// How many stand before it, if all of those are holdups too.
    pub position: Option<usize>,
    /// Missing if it has only to follow an earlier one that has stepped aside.
    pub failure: Option<FailingFetch>,
}

#[derive(Clone, Copy, Debug)]
pub struct FailingFetch {
    pub order_wait: Duration,
    /// None have been made if it only waits for an `outage` to end.
    pub attempts: u32,
    /// Whether a fetch for the lobby has worked that started after this one began to fail.
    pub is_overtaken: bool,
    /// How many objects in the lobby have fetches that are failing, this one's included.
    pub objects_failing: usize,
    pub outage: Option<Outage>,
}

/// A time during which all fetches from one endpoint and account have failed. It may be over.
#[derive(Clone, Copy, Debug)]
pub struct Outage {
    pub id: i64,
    /// The version of the latest request that failed.
    pub last_failed: i64,
}

pub fn holdups(db: &mut dyn Session) -> Result<Vec<Holdup>> {
    let (mut all, mut next) = (Vec::new(), Some(LobbyCursor::START));
    while let Some(after) = next {
        let sides;
        (sides, next) = next_lobbies(db, after)?;
        for both @ [live, background] in sides.as_chunks().0 {
            let firsts = [live.first_fetched, live.first_unfetched, background.first_fetched];
            all.extend(holdups_of(db, live, both, live.first_fetched)?);
            all.extend(holdups_of(db, background, &both[1..], firsts.into_iter().flatten().min())?);
        }
    }
    Ok(all)
}

/// A delivery that lacks a part.
struct Unfetched {
    id: DeliveryId,
    /// The lobby of its object.
    object: i64,
    follows: bool,
    attempts: u32,
    first_failed: Option<i64>,
    plan: String,
}

/// `waiting` are the sides that wait for this one. `first_other` is the place of the first delivery
/// that this one's have to stay behind.
fn holdups_of(
    db: &mut dyn Session,
    side: &Side,
    waiting: &[Side],
    first_other: Option<i64>,
) -> Result<Vec<Holdup>> {
    let Some(first) = side.first_unfetched else { return Ok(Vec::new()) };
    let (Some(last_place), newest_read) = last_fetched(db, waiting, first)? else {
        return Ok(Vec::new());
    };
    let mut front =
        side.front(db, Stage::Hydrating, first..i64::MAX, UNFETCHED_AT_ONCE, |row| {
            Ok(Unfetched {
                id: DeliveryId::read(row)?,
                object: row.get("aside")?,
                follows: row.get::<Option<_>>("follows")? == Some(Stage::Hydrating),
                attempts: row.get::<Option<_>>("fetches")?.unwrap_or(0),
                first_failed: row.get("first_failed")?,
                plan: row.get("plan").unwrap_or_default(),
            })
        })?;
    let failing = front.iter().filter(|own| own.first_failed.is_some()).map(|own| own.object);
    let objects_failing = HashSet::<_>::from_iter(failing).len();
    front.retain(|own| own.id.place <= last_place && own.object != side.lobby);
    let outages =
        db.all(&OUTAGES, keys(front.iter().map(|own| own.id.row), Vec::new()), |row| {
            let outage = Outage { id: row.get("id")?, last_failed: row.get("last_failed")? };
            Ok((row.get("nonce")?, (row.get("first_failed")?, outage)))
        })?;
    let outages = HashMap::<i64, (i64, Outage)>::from_iter(outages);

    let mut all = Vec::new();
    for (index, own) in front.into_iter().enumerate() {
        let (outage_began, outage) = outages.get(&own.id.nonce()).copied().unzip();
        let failure = own
            .first_failed
            .into_iter()
            .chain(outage_began)
            .min()
            .filter(|_| !own.follows)
            .map(|began| {
                // An unreadable plan makes a dead letter once the delivery is loaded.
                let late = serde_json::from_str(&own.plan).ok().and_then(|plan: Plan| plan.address);
                FailingFetch {
                    order_wait: Duration::from_millis(late.map_or(0, |late| late.order_wait_ms)),
                    attempts: own.first_failed.map_or(0, |_| own.attempts),
                    is_overtaken: newest_read > Some(began),
                    objects_failing,
                    outage,
                }
            });
        let is_at_front =
            index == all.len() && first_other.is_none_or(|other| own.id.place <= other);
        if own.follows || failure.is_some() {
            all.push(Holdup { id: own.id, position: is_at_front.then_some(index), failure });
        }
    }
    Ok(all)
}

/// Of the last deliveries on these sides that have their parts: the last place, and the newest read.
fn last_fetched(
    db: &mut dyn Session,
    sides: &[Side],
    first: i64,
) -> Result<(Option<i64>, Option<i64>)> {
    let (mut last_place, mut newest_read) = (None, None);
    for Side { lobby, is_background, .. } in sides.iter().filter(|own| own.first_fetched.is_some())
    {
        let asked =
            args! { lobby: *lobby, is_background: *is_background, first, limit: FETCHED_AT_ONCE };
        db.visit(&LAST_FETCHED, asked, &mut |row| {
            last_place = last_place.max(row.get("place")?);
            newest_read = newest_read.max(row.get("version")?);
            Ok(())
        })?;
    }
    Ok((last_place, newest_read))
}

pub fn step_aside(db: &mut dyn Session, holdups: &[Holdup]) -> Result<()> {
    transitions::lock_events(db, holdups.iter().map(|own| &own.id))?;
    for (fails, why) in [(true, FAILS), (false, FOLLOWS)] {
        let alike = holdups.iter().filter(|own| own.failure.is_some() == fails);
        transitions::step_aside(db, &Vec::from_iter(alike.map(|own| own.id)), why)?;
    }
    Ok(())
}
