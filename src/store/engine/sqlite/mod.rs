//! SQLite: one thread writes, one syncs, one checkpoints, and two more connections serve reports.

mod checkpoint;
mod damage;
mod file;
mod mark;
mod reader;
mod recent;
mod scrub;
mod session;
mod sync;
mod verify;
mod writer;

use std::path::Path;
use std::sync::Mutex;

use anyhow::{Context, Result};

pub use damage::Damaged;
pub use file::InUse;
pub use verify::{Verification, verify};

use super::clock::{Clock, Tick};
use super::format::Upgrade;
use super::operation::{Committed, Durability, Operation, ReportKind};
use crate::base::{Time, lock};
use crate::store::limits::Limits;
use checkpoint::Checkpoints;
use damage::Damage;
use file::Opened;
use reader::Reader;
use recent::Recent;
use session::InMemory;
use writer::Writer;

pub struct Sqlite {
    /// One for each kind of report. They close before the writer, which then folds the write-ahead
    /// log into the file.
    readers: [Reader; 2],
    writer: Writer,
    pub damage: Damage,
    /// While it lacks events that it once had on disk: when the newest before them arrived.
    pub lost_events_after: Mutex<Option<Time>>,
}

impl Sqlite {
    pub fn open(path: &Path, upgrade: Upgrade, limits: Limits, clock: &Clock) -> Result<Self> {
        let opened = file::open(path, upgrade).and_then(|file| Self::start(file, limits, clock));
        (opened.map_err(|error| Damage::default().notice(error)))
            .with_context(|| format!("cannot open the store {}", path.display()))
    }

    fn start(opened: Opened, limits: Limits, clock: &Clock) -> Result<Self> {
        let Opened { path, connection, log, lock, mark } = opened;
        let damage = Damage::recall(&connection, || verify::is_sound(&connection))?;
        let recent = Recent::load(&connection, &damage, limits)?;
        let (last_id, ticked) = connection.query_row(
            "SELECT coalesce(max(id), 0), coalesce((SELECT value FROM cursors WHERE name = 'clock'), 0)
             FROM (SELECT max(seq) AS id FROM events
                 UNION ALL SELECT max(id) FROM targets UNION ALL SELECT max(id) FROM audit
                 UNION ALL SELECT value FROM cursors WHERE name IN ('numbered through', 'seen through'))",
            [],
            |row| <(i64, i64)>::try_from(row),
        )?;
        clock.catch_up(Tick(ticked));
        let lost_events_after = Mutex::new(mark.loss(&connection, last_id)?);
        let last_id = last_id.max(mark.newest).max(last_turn(&connection));
        let memory = InMemory::new(last_id, recent, damage.clone());
        let readers = [Reader::open(&path, &memory)?, Reader::open(&path, &memory)?];
        let (checkpoints, sync) = (Checkpoints::start(&path)?, sync::start(log, mark, path)?);
        Ok(Self {
            readers,
            writer: Writer::start(connection, memory, sync, checkpoints, lock)?,
            damage,
            lost_events_after,
        })
    }

    /// Whether a bug or a failed sync has ended one of its threads, which only a restart fixes.
    pub fn has_died(&self) -> bool {
        self.writer.has_died()
    }

    pub async fn forget_loss(&self) -> Result<()> {
        self.write(mark::forget_loss, Durability::Required).await?.durable().await?;
        lock(&self.lost_events_after).take();
        Ok(())
    }

    pub(super) async fn write<T: Send + 'static>(
        &self,
        operation: impl Operation<T>,
        durability: Durability,
    ) -> Result<Committed<T>> {
        self.writer.run(operation, durability).await
    }

    pub(super) async fn report<T: Send + 'static>(
        &self,
        operation: impl Operation<T>,
        kind: ReportKind,
    ) -> Result<T> {
        self.readers[kind as usize].run(operation).await.map_err(|error| self.damage.notice(error))
    }
}

/// A delivery that has moved up has an id that nothing else records. New ones must go after it.
fn last_turn(connection: &rusqlite::Connection) -> i64 {
    let sql = "SELECT max((SELECT max(turn) FROM queue
        WHERE target = targets.id AND state = 'ready' AND shard = 0 AND rank = 0)) FROM targets";
    // Damage here is for the lanes to find and report.
    connection.query_row(sql, [], |row| row.get(0)).unwrap_or(0)
}
