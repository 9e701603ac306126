//! Opening the SQLite file: private, for one process, and in a format that this version knows.

use std::fs::{File, Permissions, TryLockError};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode};

use super::mark::Mark;
use crate::base::{Fault, open_private};
use crate::store::engine::format::{Upgrade, migrations_after};

/// Each leads from the format with its index to the next. A released one never changes.
const MIGRATIONS: &[&str] =
    &[include_str!("format_1.sql"), include_str!("format_2.sql"), include_str!("format_3.sql")];
/// "thin" in ASCII.
const APPLICATION_ID: i64 = 0x7468_696e;

#[derive(Debug, thiserror::Error)]
#[error(
    "it is in use by another thinbridge process. Stop that one, or give this one its own `store.path`."
)]
pub struct InUse;

pub struct Opened {
    pub path: PathBuf,
    /// The one that writes.
    pub connection: Connection,
    /// The write-ahead log. A commit is not durable until this has been synced.
    pub log: File,
    /// Held for as long as the connections are open.
    pub lock: File,
    pub mark: Mark,
}

pub fn open(path: &Path, upgrade: Upgrade) -> Result<Opened> {
    let unusable = |error: std::io::Error| {
        Fault::new(
            error.to_string(),
            "Set `store.path` to a file in a folder that this user can write.",
        )
    };
    refuse_lone_log(path)?;
    if !path.is_file() {
        open_private(path).map_err(unusable)?;
    }
    // SQLite's own locks let two processes take turns, and each would publish the same deliveries.
    let path = path.canonicalize().map_err(unusable)?;
    let lock_path = path.with_added_extension("lock");
    let lock = open_private(&lock_path).map_err(unusable)?;
    lock.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => anyhow::Error::from(InUse),
        TryLockError::Error(error) => unusable(error).into(),
    })?;

    let mut writer = Connection::open(&path)?;
    let found = version(&writer)?;
    let migrations = migrations_after(found, MIGRATIONS, upgrade)?;
    // A restored backup may have lost its mode. Only the owner can set it, so a failure is ignored.
    let _ = std::fs::set_permissions(&path, Permissions::from_mode(0o600));
    writer.execute_batch(
        "PRAGMA auto_vacuum = INCREMENTAL;
         PRAGMA journal_mode = WAL;
         PRAGMA synchronous = FULL;
         PRAGMA fullfsync = ON;
         PRAGMA secure_delete = ON;
         PRAGMA cache_size = -8000;
         PRAGMA temp_store = MEMORY; -- `/tmp` may be read-only
         PRAGMA wal_autocheckpoint = 10000;
         PRAGMA journal_size_limit = 41943040;",
    )?;
    writer.set_prepared_statement_cache_capacity(100);
    // Otherwise a statement is planned anew whenever a limit or a state is bound to it.
    writer.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
    for (version, sql) in migrations {
        if found > 0 {
            sort_beside(&writer, &path)?;
        }
        let transaction = writer.transaction()?;
        transaction.execute_batch(sql)?;
        transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
        transaction.pragma_update(None, "user_version", version)?;
        transaction.commit()?;
    }
    // Undoes `sort_beside`.
    writer.pragma_update(None, "temp_store", "MEMORY")?;
    // The last process may have ended on a failed sync, leaving the log's tail only in the kernel's
    // cache. The checkpoint writes it again. From here on, sync.rs syncs the commits.
    writer.execute_batch("PRAGMA wal_checkpoint(PASSIVE); PRAGMA synchronous = NORMAL;")?;
    let log = File::options().write(true).open(log_of(&path)).map_err(unusable)?;
    let mark = Mark::open(&lock_path).map_err(unusable)?;
    Ok(Opened { path, connection: writer, log, lock, mark })
}

fn log_of(store: &Path) -> PathBuf {
    let mut log = store.as_os_str().to_owned();
    log.push("-wal");
    log.into()
}

/// SQLite would take this for a new store, and overwrite the log, which holds the newest events.
fn refuse_lone_log(path: &Path) -> Result<(), Fault> {
    let is_empty = |path: &Path| path.metadata().map_or(true, |file| file.len() == 0);
    let log = log_of(&path.canonicalize().unwrap_or(path.into()));
    if is_empty(path) && !is_empty(&log) {
        return Err(Fault::new(
            format!("it is missing or empty, but its log {} is there", log.display()),
            "Put the database back beside its log. If it is lost, follow \"The store is damaged\" \
             in the runbook.",
        ));
    }
    Ok(())
}

/// Building an index sorts a whole table, which may not fit in a pod's memory. A container may have
/// no other folder to write to than the store's.
fn sort_beside(connection: &Connection, store: &Path) -> rusqlite::Result<()> {
    let folder = store.parent().and_then(Path::to_str).unwrap_or_default();
    connection.pragma_update(None, "temp_store", "FILE")?;
    connection.pragma_update(None, "temp_store_directory", folder)
}

/// The file's format, read before anything is written to it.
fn version(connection: &Connection) -> Result<i64> {
    let advice = "Set `store.path` to another file. If it was one, follow \"The store is damaged\" \
                  in the runbook.";
    let found = connection.query_row(
        "SELECT user_version, application_id, (SELECT count(*) FROM sqlite_schema)
         FROM pragma_user_version, pragma_application_id",
        [],
        |row| <(i64, i64, i64)>::try_from(row),
    );
    match found {
        Ok((version, APPLICATION_ID, _) | (version, 0, 0)) => Ok(version),
        Err(error) if error.sqlite_error_code() != Some(ErrorCode::NotADatabase) => {
            Err(error.into())
        }
        _ => Err(Fault::new("it is not a thinbridge store", advice).into()),
    }
}
