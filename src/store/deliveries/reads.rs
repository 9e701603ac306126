//! Keeping the state of an object from going backwards within a line.
//!
//! Fetches are shared, fail, and end in any order, so a delivery can come to hold an older read of
//! its object than one ahead of it. Hydration does not try to prevent that. Instead each delivery
//! is checked as it is handed out, and one whose read is stale is fetched again.
//!
//! A read shows its object at some moment between its request and its response. So it is known to
//! be as new as another only if it is the same read, or started after that one had ended.

use std::collections::{HashMap, HashSet};

use anyhow::Result;

use super::id::{DeliveryId, keys};
use crate::store::engine::{Row, Session, statements};

statements!("deliveries.sql": READS, MARK_SENT);

/// One look at one related object.
#[derive(Clone, Copy, Debug)]
pub struct Read {
    /// A digest, which is the same however the object is expanded.
    pub object: i64,
    pub version: i64,
}

/// A read's version, and the highest that had been given out when it ended.
#[derive(Clone, Copy, PartialEq)]
struct Span {
    version: i64,
    ended: i64,
}

impl Span {
    fn read(row: &Row, version: &'static str, ended: &'static str) -> Result<Option<Self>> {
        let both = row.get::<Option<_>>(version)?.zip(row.get(ended)?);
        Ok(both.map(|(version, ended): (i64, i64)| Self { version, ended: ended.max(version) }))
    }

    fn may_follow(self, earlier: Self) -> bool {
        self.version == earlier.version || self.version > earlier.ended
    }
}

/// Notes that the reads of these deliveries may have reached their target.
pub fn mark_sent<'a>(
    db: &mut dyn Session,
    ids: impl Iterator<Item = &'a DeliveryId>,
) -> Result<()> {
    db.execute(&MARK_SENT, keys(ids.filter(|id| id.has_object).map(|id| id.row), Vec::new()))
}

/// Those of the `chosen` whose objects have to be read again. They are in order within each line, and
/// will be sent after the `held`.
pub fn stale(
    db: &mut dyn Session,
    held: impl Iterator<Item = DeliveryId>,
    chosen: impl Iterator<Item = DeliveryId>,
) -> Result<Vec<DeliveryId>> {
    let chosen = Vec::from_iter(chosen.filter(|id| id.has_object));
    let lines = HashSet::<_>::from_iter(chosen.iter().map(|id| id.line));
    let held = Vec::from_iter(held.filter(|id| id.has_object && lines.contains(&id.line)));
    let mut reads = HashMap::new();
    db.visit(&READS, keys(held.iter().chain(&chosen).map(|id| id.row), Vec::new()), &mut |row| {
        if let Some(own) = Span::read(row, "version", "ended")? {
            let sent = Span::read(row, "sent_version", "sent_ended")?;
            reads.insert(row.get::<i64>("nonce")?, (row.get::<i64>("object")?, own, sent));
        }
        Ok(())
    })?;

    // For each object in each line, the newest read so far.
    let mut newest = HashMap::<_, Span>::new();
    let mut note = |chain, span: Span| {
        let known = newest.entry(chain).or_insert(span);
        *known = if span.version > known.version { span } else { *known };
        *known
    };
    for id in &held {
        if let Some(&(object, own, _)) = reads.get(&id.nonce()) {
            note((id.line, object), own);
        }
    }
    // From an object's first stale read on, those that share it. The rest are checked in their turn.
    let (mut stale, mut runs) = (Vec::new(), HashMap::new());
    for id in chosen {
        let Some(&(object, own, sent)) = reads.get(&id.nonce()) else { continue };
        let chain = (id.line, object);
        match runs.get_mut(&chain) {
            Some(run) if *run == Some(own) => stale.push(id),
            Some(run) => *run = None,
            None if own.may_follow(note(chain, sent.unwrap_or(NO_READ))) => _ = note(chain, own),
            None => {
                runs.insert(chain, Some(own));
                stale.push(id);
            }
        }
    }
    Ok(stale)
}

const NO_READ: Span = Span { version: 0, ended: 0 };
