//! Damage to the SQLite file. SQLite reports it only to the statement that reads a bad page, so it is
//! remembered here, and in the file for the next start.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rusqlite::{Connection, ErrorCode, OptionalExtension, Row};

use crate::base::Time;
use crate::store::engine::row::WrongType;

/// The name under which `cursors` holds when damage was found.
const FOUND_AT: &str = "damage found";
/// How many unreadable positions in a row end a scan. A damaged last page has no end to step past.
const WIDEST_GAP: usize = 200_000;

#[derive(Debug, thiserror::Error)]
#[error("the store's file is damaged. Follow \"The store is damaged\" in the runbook")]
pub struct Damaged;

#[derive(Clone, Default)]
pub struct Damage(Arc<Flags>);

#[derive(Default)]
struct Flags {
    is_found: AtomicBool,
    is_news: AtomicBool,
}

impl Damage {
    /// Damage that an earlier process found holds, unless the file `is_sound` again.
    pub fn recall(
        connection: &Connection,
        is_sound: impl FnOnce() -> rusqlite::Result<bool>,
    ) -> rusqlite::Result<Self> {
        let (damage, sql) = (Self::default(), "SELECT 1 FROM cursors WHERE name = ?");
        if connection.query_row(sql, [FOUND_AT], |_| Ok(())).optional()?.is_some() {
            if is_sound()? {
                connection.execute("DELETE FROM cursors WHERE name = ?", [FOUND_AT])?;
            } else {
                damage.set();
            }
        }
        Ok(damage)
    }

    pub fn is_found(&self) -> bool {
        self.0.is_found.load(Relaxed)
    }

    /// Whether any read has met damage since this was last asked.
    pub fn take_news(&self) -> bool {
        self.0.is_news.swap(false, Relaxed)
    }

    pub fn set(&self) {
        self.0.is_found.store(true, Relaxed);
        self.0.is_news.store(true, Relaxed);
    }

    /// Returns the error, as [`Damaged`] if that is what it shows.
    pub fn notice(&self, error: anyhow::Error) -> anyhow::Error {
        if !error.downcast_ref().is_some_and(is_damage) && !error.is::<WrongType>() {
            return error;
        }
        self.set();
        Damaged.into()
    }

    /// Returns whether there was damage to record, and it has been.
    pub fn record(&self, connection: &Connection) -> bool {
        let sql = "INSERT OR IGNORE INTO cursors VALUES (?, ?)";
        self.is_found() && connection.execute(sql, (FOUND_AT, Time::now().0)).is_ok()
    }
}

pub fn is_damage(error: &rusqlite::Error) -> bool {
    matches!(error.sqlite_error_code(), Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase))
}

/// Gives nothing for what damage has made unreadable.
pub fn if_readable<T>(read: rusqlite::Result<T>) -> rusqlite::Result<Option<T>> {
    read.map(Some).or_else(|error| if is_damage(&error) { Ok(None) } else { Err(error) })
}

/// What SQLite's own check finds first. It reads the whole file if that is sound.
pub fn first_flaw(connection: &Connection) -> rusqlite::Result<Option<String>> {
    let checked = connection.query_row("PRAGMA integrity_check(1)", [], |row| row.get(0));
    let said: String = if_readable(checked)?.unwrap_or("it cannot be checked".into());
    Ok(said.lines().last().filter(|said| *said != "ok").map(Into::into))
}

/// Runs a query whose rows begin with a rising position, at least its one parameter, and steps over
/// damaged pages. `visit` is shown each row past `after`, and each position that cannot be read.
pub fn scan(
    connection: &Connection,
    sql: &str,
    mut after: i64,
    mut visit: impl FnMut(i64, Option<&Row>),
) -> rusqlite::Result<()> {
    let (mut statement, mut gap) = (connection.prepare(sql)?, 0);
    while gap < WIDEST_GAP {
        let mut rows = statement.query([after.saturating_add(1)])?;
        while let Some(next) = if_readable(rows.next())? {
            let Some(row) = next else { return Ok(()) };
            let position = row.get(0)?;
            (after, gap) = (after.max(position), 0);
            visit(position, Some(row));
        }
        (after, gap) = (after.saturating_add(1), gap + 1);
        visit(after, None);
    }
    Ok(())
}
