//! Clearing SQLite's files of data that has been removed.
//!
//! `secure_delete` overwrites it with zeros, but only in the newest copy of each page. Older copies
//! stay in the database file until a checkpoint, and in the write-ahead log until that is truncated.

use std::time::{Duration, Instant};

use rusqlite::Connection;

/// Each try syncs both files, so a long sweep must not cause one at every step.
const PAUSE: Duration = Duration::from_secs(2);
/// rusqlite's default.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Scrub {
    is_due: bool,
    tried_at: Option<Instant>,
}

impl Scrub {
    /// For a store that has just been opened: its last process may have ended before it could scrub.
    pub fn due() -> Self {
        Self { is_due: true, tried_at: None }
    }

    pub fn request(&mut self) {
        self.is_due = true;
    }

    /// A read that is under way prevents it, and it is then tried again later.
    pub fn run_if_due(&mut self, connection: &Connection) {
        if self.is_due && self.tried_at.is_none_or(|at| at.elapsed() > PAUSE) {
            self.is_due = !truncate_log(connection).unwrap_or(false);
            self.tried_at = Some(Instant::now());
        }
    }
}

/// Waits for no reader, because intake would be waiting too.
fn truncate_log(connection: &Connection) -> rusqlite::Result<bool> {
    connection.busy_timeout(Duration::ZERO)?;
    let was_busy = connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0));
    connection.busy_timeout(BUSY_TIMEOUT)?;
    was_busy.map(|was_busy: bool| !was_busy)
}
