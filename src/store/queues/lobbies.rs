//! Deliveries whose objects are to give them their keys, targets or routing keys.
//!
//! Until then they are in no line. They wait in the *lobby* of their source, account and sink, and
//! leave it in their order of arrival, so that they join their lines in that order too. Background
//! work waits for all before it, and a live delivery only for live ones.
//!
//! One whose fetch keeps failing *steps aside*, into a lobby for its object alone. Later deliveries
//! about that object follow it there.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::Result;

use crate::rules::Plan;
use crate::store::deliveries::{DeliveryId, Stage, transitions};
use crate::store::engine::{Row, Session, args, statements};

statements!("lobbies.sql": LOBBIES, LOBBY_FRONT, LAST_FETCHED);

const LOBBIES_AT_ONCE: usize = 50;
/// How far into a lobby failing fetches are looked for, and fetches that have worked.
const UNFETCHED_AT_ONCE: usize = 1000;
const FETCHED_AT_ONCE: usize = 20;

/// Where a round through the lobbies goes on.
#[derive(Clone, Copy, Debug)]
pub struct LobbyCursor(i64);

impl LobbyCursor {
    pub const START: Self = Self(i64::MIN);
}

/// A lobby's live deliveries, or its background work, by the place of the first in each state.
#[derive(Clone, Copy)]
struct Side {
    lobby: i64,
    is_background: bool,
    first_fetched: Option<i64>,
    first_unfetched: Option<i64>,
}

/// Each lobby comes as its live side and its background side.
fn next_lobbies(
    db: &mut dyn Session,
    LobbyCursor(after): LobbyCursor,
) -> Result<(Vec<Side>, Option<LobbyCursor>)> {
    let mut sides = db.all(&LOBBIES, args! { after, limit: LOBBIES_AT_ONCE }, |row| {
        Ok(Side {
            lobby: row.get("lobby")?,
            is_background: row.get("is_background")?,
            first_fetched: row.get("first_fetched")?,
            first_unfetched: row.get("first_unfetched")?,
        })
    })?;
    sides.sort_by_key(|side| (side.lobby, side.is_background));
    let next = sides.get(2 * LOBBIES_AT_ONCE - 1).map(|last| LobbyCursor(last.lobby));
    Ok((sides, next))
}

impl Side {
    fn front<T>(
        &self,
        db: &mut dyn Session,
        state: Stage,
        places: std::ops::Range<i64>,
        limit: usize,
        read: impl FnMut(&Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let (Self { lobby, is_background, .. }, state) = (*self, state.name());
        let asked =
            args! { state, lobby, is_background, first: places.start, before: places.end, limit };
        db.all(&LOBBY_FRONT, asked, read)
    }
}

/// Up to about `limit` deliveries of the next lobbies that have nothing more to wait for.
pub fn free_to_leave<T>(
    db: &mut dyn Session,
    after: LobbyCursor,
    limit: usize,
    read: impl Fn(&Row) -> Result<T>,
) -> Result<(Vec<T>, Option<LobbyCursor>)> {
    let (sides, next) = next_lobbies(db, after)?;
    let mut open = Vec::new();
    for [live, background] in sides.as_chunks().0 {
        let before_background =
            [live.first_fetched, live.first_unfetched, background.first_unfetched];
        for (side, ends) in [(live, &[live.first_unfetched][..]), (background, &before_background)]
        {
            let end = ends.iter().flatten().copied().min().unwrap_or(i64::MAX);
            open.extend(
                side.first_fetched.filter(|first| *first < end).map(|first| (side, first..end)),
            );
        }
    }
    let (mut free, mut following, each) = (Vec::new(), Vec::new(), limit / open.len().max(1) + 1);
    for (side, places) in open {
        let front = side.front(db, Stage::Addressing, places, each, |row| {
            Ok((DeliveryId::read(row)?, row.get::<Option<Stage>>("follows")?, read(row)?))
        })?;
        for (id, follows, delivery) in front {
            match follows {
                None => free.push(delivery),
                Some(Stage::Hydrating) => following.push(id),
                // That one is about to leave, and this one keeps its place.
                Some(_) => break,
            }
        }
    }
    transitions::step_aside(db, &following, FOLLOWS)?;
    Ok((free, next))
}

const FOLLOWS: &str = "it waits for an earlier event about its object, whose fetch keeps failing";
const FAILS: &str = "its fetch has kept failing for `order_wait`, so later events go ahead";

/// A delivery whose fetch is keeping others from leaving its lobby.
#[derive(Clone, Debug)]
pub struct Holdup {
    pub id: DeliveryId,
    /// Missing if it has only to follow an earlier one that has stepped aside.
    pub failure: Option<FailingFetch>,
}

#[derive(Clone, Copy, Debug)]
pub struct FailingFetch {
    pub order_wait: Duration,
    pub attempts: u32,
    /// Whether a fetch for the lobby has worked that started after this one's first attempt.
    pub is_overtaken: bool,
    /// How many objects in the lobby have fetches that are failing, this one's included.
    pub objects_failing: usize,
}

pub fn holdups(db: &mut dyn Session) -> Result<Vec<Holdup>> {
    let (mut all, mut next) = (Vec::new(), Some(LobbyCursor::START));
    while let Some(after) = next {
        let sides;
        (sides, next) = next_lobbies(db, after)?;
        for both @ [live, background] in sides.as_chunks().0 {
            all.extend(holdups_of(db, live, both)?);
            all.extend(holdups_of(db, background, &both[1..])?);
        }
    }
    Ok(all)
}

/// `waiting` are the sides that wait for this one.
fn holdups_of(db: &mut dyn Session, side: &Side, waiting: &[Side]) -> Result<Vec<Holdup>> {
    let Some(first) = side.first_unfetched else { return Ok(Vec::new()) };
    let (mut last_place, mut newest_read) = (None::<i64>, None::<i64>);
    for Side { lobby, is_background, .. } in
        waiting.iter().filter(|own| own.first_fetched.is_some())
    {
        let asked =
            args! { lobby: *lobby, is_background: *is_background, first, limit: FETCHED_AT_ONCE };
        db.visit(&LAST_FETCHED, asked, &mut |row| {
            last_place = last_place.max(row.get("place")?);
            newest_read = newest_read.max(row.get("version")?);
            Ok(())
        })?;
    }
    let Some(last_place) = last_place else { return Ok(Vec::new()) };

    let mut failing_objects = HashSet::new();
    let front = side.front(db, Stage::Hydrating, first..i64::MAX, UNFETCHED_AT_ONCE, |row| {
        let (id, object) = (DeliveryId::read(row)?, row.get::<i64>("aside")?);
        if row.get::<Option<_>>("follows")? == Some(Stage::Hydrating) {
            return Ok(Some(Holdup { id, failure: None }));
        }
        let first_failed = row.get::<Option<i64>>("first_failed")?.filter(|_| object != side.lobby);
        let Some(first_failed) = first_failed else { return Ok(None) };
        failing_objects.insert(object);
        // An unreadable plan makes a dead letter once the delivery is loaded.
        let plan: Plan = serde_json::from_str(&row.get::<String>("plan")?).unwrap_or_default();
        let failure = FailingFetch {
            order_wait: Duration::from_millis(plan.address.map_or(0, |late| late.order_wait_ms)),
            attempts: row.get("fetches")?,
            is_overtaken: newest_read > Some(first_failed),
            objects_failing: 0,
        };
        Ok(Some(Holdup { id, failure: Some(failure) }))
    })?;
    let mut all =
        Vec::from_iter(front.into_iter().flatten().filter(|own| own.id.place <= last_place));
    let failures = all.iter_mut().filter_map(|own| own.failure.as_mut());
    failures.for_each(|failure| failure.objects_failing = failing_objects.len());
    Ok(all)
}

pub fn step_aside(db: &mut dyn Session, holdups: &[Holdup]) -> Result<()> {
    transitions::lock_events(db, holdups.iter().map(|own| &own.id))?;
    for (fails, why) in [(true, FAILS), (false, FOLLOWS)] {
        let alike = holdups.iter().filter(|own| own.failure.is_some() == fails);
        transitions::step_aside(db, &Vec::from_iter(alike.map(|own| own.id)), why)?;
    }
    Ok(())
}
