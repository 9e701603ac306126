//! Deliveries whose objects are to give them their keys, targets or routing keys.
//!
//! Until then they are in no line. They wait in the *lobby* of their source, account and sink, and
//! leave it in their order of arrival, so that they join their lines in that order too. Background
//! work waits for all before it, and a live delivery only for live ones.
//!
//! One whose fetch keeps failing *steps aside*, into a lobby for its object alone. Later deliveries
//! about that object follow it there.

use anyhow::Result;

use crate::store::deliveries::{DeliveryId, Stage, transitions};
use crate::store::engine::{Row, Session, args, statements};

statements!("lobbies.sql": LOBBIES, LOBBY_FRONT);

const LOBBIES_AT_ONCE: usize = 50;

/// Where a round through the lobbies goes on.
#[derive(Clone, Copy, Debug)]
pub struct LobbyCursor(i64);

impl LobbyCursor {
    pub const START: Self = Self(i64::MIN);
}

/// A lobby's live deliveries, or its background work, by the places at which each state starts or ends.
#[derive(Clone, Copy)]
pub(super) struct Side {
    pub lobby: i64,
    pub is_background: bool,
    pub first_fetched: Option<i64>,
    last_fetched: Option<i64>,
    pub first_unfetched: Option<i64>,
}

/// Each lobby comes as its live side and its background side.
pub(super) fn next_lobbies(
    db: &mut dyn Session,
    LobbyCursor(after): LobbyCursor,
) -> Result<(Vec<Side>, Option<LobbyCursor>)> {
    let mut sides = db.all(&LOBBIES, args! { after, limit: LOBBIES_AT_ONCE }, |row| {
        Ok(Side {
            lobby: row.get("lobby")?,
            is_background: row.get("is_background")?,
            first_fetched: row.get("first_fetched")?,
            last_fetched: row.get("last_fetched")?,
            first_unfetched: row.get("first_unfetched")?,
        })
    })?;
    sides.sort_by_key(|side| (side.lobby, side.is_background));
    let next = sides.get(2 * LOBBIES_AT_ONCE - 1).map(|last| LobbyCursor(last.lobby));
    Ok((sides, next))
}

impl Side {
    pub fn front<T>(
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
            // In PostgreSQL, the next statement also sees what has arrived since this look.
            let seen_to = side.last_fetched.map_or(0, |last| last + 1);
            let end = ends.iter().flatten().copied().fold(seen_to, i64::min);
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

pub(super) const FOLLOWS: &str =
    "it waits for an earlier event about its object, whose fetch keeps failing";
