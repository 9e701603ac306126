//! How deliveries, their needs and the queues that they stand in are named.

use std::hash::{Hash, Hasher};

use anyhow::Result;

use super::stage::Stage;
use crate::base::digest;
use crate::rules::Part;
use crate::store::engine::{Arguments, Row, args};
use crate::store::names::Seq;

/// The digest of an ordering key.
pub type KeyHash = i64;

/// Finds a delivery's rows. Its event alone would not do, even with a number: after a failover or a
/// restore, a database hands out the same ids again, and a late write would hit another delivery.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RowKey {
    pub event: Seq,
    /// Random, and the same for as long as the delivery exists.
    pub nonce: i64,
}

impl RowKey {
    pub fn read(row: &Row) -> Result<Self> {
        Ok(Self { event: row.get("event")?, nonce: row.get("nonce")? })
    }
}

/// The lists `:event` and `:nonce`, after any other arguments.
pub fn keys<'a>(all: impl IntoIterator<Item = RowKey>, mut others: Arguments<'a>) -> Arguments<'a> {
    let (event, nonce): (Vec<_>, Vec<_>) =
        all.into_iter().map(|key| (key.event, key.nonce)).unzip();
    others.extend(args! { event, nonce });
    others
}

/// A delivery, and where it stands. These sort in the order of arrival, which is that of a line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct DeliveryId {
    /// Zero for one that is not pending.
    pub(in crate::store) place: i64,
    pub(in crate::store) number: i64,
    pub(in crate::store) row: RowKey,
    /// Its target's id, and its key.
    pub(in crate::store) line: (i64, KeyHash),
    /// Whether its related object is fetched for it.
    pub(in crate::store) has_object: bool,
}

impl DeliveryId {
    pub fn nonce(&self) -> i64 {
        self.row.nonce
    }

    /// One that is in a lobby, or has settled, has none.
    pub(in crate::store) fn line_if_any(&self) -> Option<(i64, KeyHash)> {
        Some(self.line).filter(|(_, key)| *key != 0)
    }

    pub(in crate::store) fn read(row: &Row) -> Result<Self> {
        let or_zero = |name| row.get::<Option<_>>(name).map(Option::unwrap_or_default);
        Ok(Self {
            place: or_zero("place")?,
            number: row.get("number")?,
            row: RowKey::read(row)?,
            line: (row.get("target")?, or_zero("key_hash")?),
            has_object: row.get("has_object")?,
        })
    }
}

impl Hash for DeliveryId {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.row.nonce.hash(state);
    }
}

/// One part that one delivery waits for. These sort in the order of their deliveries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NeedId {
    pub(in crate::store) place: i64,
    pub(in crate::store) row: RowKey,
    pub part: Part,
}

impl NeedId {
    pub(in crate::store) fn read(row: &Row) -> Result<Self> {
        let part = if row.get("part")? { Part::RelatedObject } else { Part::Event };
        Ok(Self { place: row.get("place")?, row: RowKey::read(row)?, part })
    }

    /// The needs' rows, for each kind of part in turn. A statement names that as `:kind`.
    pub(in crate::store) fn by_kind(needs: &[Self]) -> [(bool, Vec<RowKey>); 2] {
        [Part::Event, Part::RelatedObject].map(|part| {
            let own = needs.iter().filter(|need| need.part == part);
            (part == Part::RelatedObject, own.map(|need| need.row).collect())
        })
    }
}

/// Needs wait in queues, so that those of live events can go first, and so that those that have
/// failed hold up none that has yet to be tried.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum FetchQueue {
    Live = 0,
    Background = 1,
    LiveRetries = 2,
    BackgroundRetries = 3,
    /// Background work that a live event is waiting for. There may be too much to go before all others.
    Hurried = 4,
}

impl FetchQueue {
    pub const ALL: [Self; 5] =
        [Self::Live, Self::Background, Self::LiveRetries, Self::BackgroundRetries, Self::Hurried];

    pub fn has_retries(self) -> bool {
        matches!(self, Self::LiveRetries | Self::BackgroundRetries)
    }
}

/// The part of a target that fails together, such as a partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ShardId(pub(in crate::store) i64);

impl ShardId {
    pub fn of(name: &str) -> Self {
        // Never 0, which stands for no shard.
        Self(digest(name) & i64::MAX | 2)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Queue {
    /// New deliveries, and those that have become first in their line.
    Ready,
    /// The same for replays, backfills and an operator's retries, which give way to live events.
    Background,
    /// Deliveries that have failed, each due at its own time.
    Retries,
    /// Deliveries that wait for a shard to work again.
    Parked(ShardId),
}

impl Queue {
    /// The `state` and `shard` of the deliveries in it, and the range of their `rank`.
    pub(in crate::store) fn columns(self) -> (&'static str, i64, [i64; 2]) {
        match self {
            Self::Ready => (Stage::Ready.name(), 0, [0, 0]),
            Self::Background => (Stage::Ready.name(), 0, [1, 1]),
            Self::Retries => (Stage::Waiting.name(), 0, [0, 0]),
            Self::Parked(ShardId(shard)) => (Stage::Parked.name(), shard, [0, 2]),
        }
    }

    /// The one that a row stands in, if any.
    pub(in crate::store) fn read(row: &Row) -> Result<Option<Self>> {
        Ok(match row.get("state")? {
            Stage::Ready if row.get("is_background")? => Some(Self::Background),
            Stage::Ready => Some(Self::Ready),
            Stage::Waiting => Some(Self::Retries),
            Stage::Parked => Some(Self::Parked(ShardId(row.get("shard")?))),
            _ => None,
        })
    }
}
