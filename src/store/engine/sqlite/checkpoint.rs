//! Copying the write-ahead log into the database, on a thread of its own.
//!
//! Left to SQLite, the writer would do that after a commit, and every webhook would wait for it and
//! for the fsync of the database. Here the writer copies only what was committed meanwhile. That
//! last step has to be its own, because the log starts afresh only once all of it has been copied.

use std::fs::File;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use anyhow::Result;
use rusqlite::Connection;

/// In pages. SQLite's own `wal_autocheckpoint` is higher, and applies if the copy falls behind.
const LONG_LOG: i64 = 6000;

pub struct Checkpoints {
    start: mpsc::Sender<()>,
    done: mpsc::Receiver<()>,
    is_under_way: bool,
    /// How many rows the writer had changed when the log was last measured.
    measured_at: u64,
    thread: JoinHandle<()>,
    /// Closing any handle on the database would release SQLite's locks on it, so this one goes last.
    _database: Arc<File>,
}

impl Checkpoints {
    pub fn start(path: &Path) -> Result<Self> {
        let connection = Connection::open(path)?;
        connection.execute_batch("PRAGMA fullfsync = ON; PRAGMA cache_size = 1")?;
        let database = Arc::new(File::open(path)?);
        let ((start, asked), (report, done)) = (mpsc::channel(), mpsc::channel());
        let file = database.clone();
        let thread = std::thread::Builder::new().name("store copy".into()).spawn(move || {
            for () in asked {
                // Both only save time. The writer's own checkpoint copies and syncs what they have not.
                copy(&connection);
                let _ = file.sync_data();
                let _ = report.send(());
            }
        })?;
        Ok(Self { start, done, is_under_way: false, measured_at: 0, thread, _database: database })
    }

    /// Call it between the writer's transactions.
    pub fn advance(&mut self, writer: &Connection) {
        if self.is_under_way {
            if self.done.try_recv().is_ok() {
                copy(writer);
                self.is_under_way = false;
            }
        } else if self.measured_at != writer.total_changes() {
            self.measured_at = writer.total_changes();
            self.is_under_way = pages_to_copy(writer) >= LONG_LOG && self.start.send(()).is_ok();
        }
    }

    /// The writer closes last, and so folds the log into the database and deletes it.
    pub fn close(self, writer: Connection) {
        drop(self.start);
        let _ = self.thread.join();
        drop(writer);
    }
}

/// As far as readers allow. After a failure the log is as it was, and the next commit reports the disk.
fn copy(connection: &Connection) {
    let _ = connection.query_row("PRAGMA wal_checkpoint(PASSIVE)", [], |_| Ok(()));
}

fn pages_to_copy(connection: &Connection) -> i64 {
    let counts = connection.query_row("PRAGMA wal_checkpoint(NOOP)", [], |row| {
        Ok(row.get::<_, i64>("log")? - row.get::<_, i64>("checkpointed")?)
    });
    counts.unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_log_starts_afresh_although_commits_go_on_during_the_copy() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("store.db");
        let writer = Connection::open(&path).unwrap();
        let set_up =
            "PRAGMA page_size = 512; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
            PRAGMA wal_autocheckpoint = 0; CREATE TABLE t (bytes)";
        writer.execute_batch(set_up).unwrap();
        let mut checkpoints = Checkpoints::start(&path).unwrap();
        let add =
            |bytes: i64| writer.execute("INSERT INTO t VALUES (zeroblob(?))", [bytes]).unwrap();

        let mut rows = add(512 * LONG_LOG);
        checkpoints.advance(&writer);
        assert!(checkpoints.is_under_way);
        while checkpoints.is_under_way {
            rows += add(1);
            checkpoints.advance(&writer);
        }
        rows += add(1);
        let log =
            writer.query_row("PRAGMA wal_checkpoint(NOOP)", [], |row| row.get::<_, i64>("log"));
        assert!((1..10).contains(&log.unwrap()));

        checkpoints.close(writer);
        assert!(!folder.path().join("store.db-wal").exists());
        let reader = Connection::open(&path).unwrap();
        let found: u32 = reader.query_row("SELECT count(*) FROM t", [], |row| row.get(0)).unwrap();
        assert_eq!(found as usize, rows);
    }
}
