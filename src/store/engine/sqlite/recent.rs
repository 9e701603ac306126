//! The newest entries of the `seen` index, kept in memory until they can be written in bulk.
//!
//! Event ids are random, so writing each entry with its event would dirty a page an event.
//! Written in order and many at a time, entries share their pages, which saves about a seventh
//! of the CPU that an event takes.
//! Nothing rests on this memory: an entry is only a pointer to a stored event, and those that a
//! crash loses are made again from the events at the next start.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use anyhow::Result;
use rusqlite::{Connection, OptionalExtension};

use super::damage::{Damage, scan};
use crate::base::{digest, lock};
use crate::store::limits::Limits;

/// The name under which `cursors` holds the event up to which `seen` is complete. No new event may be
/// numbered below it.
const COMPLETE_TO: &str = "seen through";

/// An id's hash, and its event.
type SeenEntry = (i64, i64);

#[derive(Clone)]
pub struct Recent {
    entries: Arc<Mutex<BTreeSet<SeenEntry>>>,
    limits: Limits,
}

/// A pass through the entries in order: where it has got to, and the last id when it began.
pub struct Pass {
    from: SeenEntry,
    through: i64,
}

impl Recent {
    pub fn load(connection: &Connection, damage: &Damage, limits: Limits) -> Result<Self> {
        let sql = "SELECT value FROM cursors WHERE name = ?";
        let complete_to =
            connection.query_row(sql, [COMPLETE_TO], |row| row.get(0)).optional()?.unwrap_or(0);
        let mut entries = BTreeSet::new();
        let newer = "SELECT seq, id FROM events WHERE seq >= ? ORDER BY seq";
        scan(connection, newer, complete_to, |seq, event| match event {
            Some(event) => {
                entries.insert((digest(&event.get::<_, String>(1).unwrap_or_default()), seq));
            }
            None => damage.set(),
        })?;
        Ok(Self { entries: Arc::new(Mutex::new(entries)), limits })
    }

    pub fn add(&self, entries: &[SeenEntry]) {
        lock(&self.entries).extend(entries);
    }

    pub fn events_with(&self, hashes: &[i64]) -> Vec<i64> {
        let entries = lock(&self.entries);
        let with = |hash: &i64| entries.range((*hash, i64::MIN)..=(*hash, i64::MAX));
        hashes.iter().flat_map(with).map(|(_, seq)| *seq).collect()
    }

    /// Takes one step of the pass, or begins one if enough has gathered.
    pub fn write_some(
        &self,
        connection: &mut Connection,
        pass: &mut Option<Pass>,
        last_id: i64,
    ) -> Result<()> {
        let Limits { recent_ids, recent_ids_at_once: step, .. } = self.limits;
        if pass.is_none() && lock(&self.entries).len() < recent_ids {
            return Ok(());
        }
        let Pass { from, through } =
            *pass.get_or_insert(Pass { from: (i64::MIN, 0), through: last_id });
        let entries: Vec<_> = lock(&self.entries).range(from..).take(step).copied().collect();
        let next = entries.get(step - 1).map(|from| Pass { from: *from, through });

        let transaction = connection.transaction()?;
        // An entry's event may have been rolled back or swept since.
        let insert = "INSERT OR IGNORE INTO seen SELECT ?, seq FROM events WHERE seq = ?";
        let mut insert = transaction.prepare_cached(insert)?;
        entries.iter().try_for_each(|entry| insert.execute(*entry).map(drop))?;
        drop(insert);
        if next.is_none() {
            transaction.execute("REPLACE INTO cursors VALUES (?, ?)", (COMPLETE_TO, through))?;
        }
        transaction.commit()?;

        let mut all = lock(&self.entries);
        for entry in &entries {
            all.remove(entry);
        }
        *pass = next;
        Ok(())
    }
}
