//! A note, outside the database, of the newest event that has been on the disk.
//!
//! SQLite drops its write-ahead log from the first bad frame on, and what is left is a sound, older
//! store. Only something outside it can tell that there was more. The note is written after each
//! sync and is never synced itself, so it costs little, and can be behind but not ahead.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;

use rusqlite::{Connection, OptionalExtension};

use crate::base::Time;
use crate::store::engine::session::Session;
use crate::store::engine::statement::Statement;

pub struct Mark {
    file: File,
    /// The event's position.
    pub newest: i64,
}

impl Mark {
    pub fn open(path: &Path) -> io::Result<Self> {
        let (mut file, mut text) = (File::options().read(true).write(true).open(path)?, Vec::new());
        file.read_to_end(&mut text)?;
        Ok(Self { newest: String::from_utf8_lossy(&text).trim().parse().unwrap_or(0), file })
    }

    /// Records a loss if the note is ahead of the store's last id. For this loss or an earlier one,
    /// returns when the newest event before it arrived, which is 0 if there was none.
    pub fn loss(&self, db: &Connection, last_id: i64) -> rusqlite::Result<Option<Time>> {
        if self.newest > last_id {
            let record = "INSERT OR IGNORE INTO cursors VALUES ('events lost after',
                coalesce((SELECT received_at FROM events ORDER BY seq DESC LIMIT 1), 0))";
            db.execute(record, [])?;
            db.execute("REPLACE INTO cursors VALUES ('numbered through', ?)", [self.newest])?;
        }
        let recorded = "SELECT value FROM cursors WHERE name = 'events lost after'";
        db.query_row(recorded, [], |row| row.get(0).map(Time)).optional()
    }

    /// A note that cannot be written is only behind.
    pub fn raise(&mut self, to: i64) {
        if to > self.newest && self.file.write_all_at(format!("{to:020}\n").as_bytes(), 0).is_ok() {
            self.newest = to;
        }
    }
}

pub fn forget_loss(db: &mut dyn Session) -> anyhow::Result<()> {
    let sql = Statement::assembled("DELETE FROM cursors WHERE name = 'events lost after';");
    db.execute(&sql, Vec::new())
}
