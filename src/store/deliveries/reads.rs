//! Keeping the state of an object from going backwards within a line.
//!
//! Fetches are shared, fail, and end in any order, so a delivery can come to hold an older read of
//! its object than one ahead of it. Hydration does not try to prevent that. Instead each delivery
//! is checked as it is handed out, and one whose read is stale is fetched again.
//!
//! A read shows its object at some moment between its request and its response. So it is known to
//! be as new as another only if it is the same read, or started after that one had ended.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use anyhow::Result;

use super::id::{DeliveryId, keys};
use super::stage::Stage;
use crate::store::engine::{Row, Session, args, statements};
use crate::stripe::without_query;

statements!("deliveries.sql": READS, FOLLOWERS, MARK_SENT);

const FOLLOWERS_AT_ONCE: usize = 1000;

/// One look at one related object.
#[derive(Clone, Copy, Debug)]
pub struct Read {
    /// A digest, which is the same however the object is expanded.
    pub object: i64,
    pub version: i64,
    /// Whether Stripe no longer had it.
    pub is_gone: bool,
}

/// A read's version, and the highest that had been given out when it ended.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct ReadSpan {
    version: i64,
    ended: i64,
}

impl ReadSpan {
    fn read(row: &Row, version: &'static str, ended: &'static str) -> Result<Option<Self>> {
        let both = row.get::<Option<_>>(version)?.zip(row.get(ended)?);
        Ok(both.map(|(version, ended): (i64, i64)| Self { version, ended: ended.max(version) }))
    }

    fn may_follow(self, earlier: Self) -> bool {
        self.version == earlier.version || self.version > earlier.ended
    }
}

/// The read that a delivery carries, and the last of that object that its line has sent.
struct Carried {
    object: i64,
    own: ReadSpan,
    sent: ReadSpan,
}

impl Carried {
    /// Gives it with the delivery's nonce, or nothing if that has no read of an object.
    fn read(row: &Row) -> Result<Option<(i64, Self)>> {
        let Some(own) = ReadSpan::read(row, "version", "ended")? else { return Ok(None) };
        let sent = ReadSpan::read(row, "sent_version", "sent_ended")?.unwrap_or_default();
        Ok(Some((row.get("nonce")?, Self { object: row.get("object")?, own, sent })))
    }
}

/// Notes that the reads of these deliveries may have reached their target.
pub fn mark_sent<'a>(
    db: &mut dyn Session,
    ids: impl Iterator<Item = &'a DeliveryId>,
) -> Result<()> {
    db.execute(&MARK_SENT, keys(ids.filter(|id| id.has_object).map(|id| id.row), Vec::new()))
}

/// The deliveries whose objects have to be read again, before the `chosen` can follow the `held`. The
/// chosen are in order within each line.
pub fn stale(
    db: &mut dyn Session,
    held: &HashSet<DeliveryId>,
    chosen: &[DeliveryId],
) -> Result<BTreeSet<DeliveryId>> {
    let chosen = Vec::from_iter(chosen.iter().filter(|id| id.has_object));
    let lines = HashSet::<_>::from_iter(chosen.iter().map(|id| id.line));
    let ahead = held.iter().filter(|id| id.has_object && lines.contains(&id.line));
    let in_order = Vec::from_iter(ahead.chain(chosen));
    let carried =
        db.all(&READS, keys(in_order.iter().map(|id| id.row), Vec::new()), Carried::read)?;
    let carried = HashMap::<_, _>::from_iter(carried.into_iter().flatten());

    // For each object in each line: its newest read so far, and its first delivery that is stale.
    let (mut newest, mut first_stale) = (HashMap::new(), HashMap::new());
    for id in in_order {
        let Some(Carried { object, own, sent }) = carried.get(&id.nonce()) else { continue };
        let newest = newest.entry((id.line, object)).or_insert(*sent);
        if held.contains(id) || own.may_follow(*newest) {
            *newest = ReadSpan::max(*newest, *own);
        } else {
            first_stale.entry((id.line, object)).or_insert(*id);
        }
    }
    let mut stale = with_followers(db, first_stale.into_values().collect())?;
    stale.retain(|id| !held.contains(id));
    Ok(stale)
}

/// A new read makes all later ones of its object stale too. So this adds those that it can serve:
/// the ones that follow in the line, up to the first that fetches the object in another way.
fn with_followers(
    db: &mut dyn Session,
    mut stale: BTreeSet<DeliveryId>,
) -> Result<BTreeSet<DeliveryId>> {
    // Of several in one line, the first is inserted last.
    let starts = BTreeMap::from_iter(stale.iter().rev().map(|id| (id.line, id.place)));
    let ((target, key_hash), place): ((Vec<_>, Vec<_>), Vec<_>) = starts.into_iter().unzip();
    let mut followers =
        db.all(&FOLLOWERS, args! { target, key_hash, place, limit: FOLLOWERS_AT_ONCE }, |row| {
            Ok((
                DeliveryId::read(row)?,
                row.get::<Stage>("state")?,
                row.get::<Option<String>>("object_url")?,
            ))
        })?;
    followers.sort_by_key(|(id, ..)| *id);
    // For each object that is being read again in each line, its URL.
    let mut runs = HashMap::new();
    for (id, stage, url) in &followers {
        let Some(url) = url else { continue };
        let object = (id.line, without_query(url));
        if stale.contains(id) {
            runs.insert(object, url);
        } else if runs.get(&object) != Some(&url) {
            runs.remove(&object);
        } else if !matches!(stage, Stage::Hydrating | Stage::Deciding) {
            stale.insert(*id);
        }
    }
    Ok(stale)
}
