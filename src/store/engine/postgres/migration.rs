//! Finding a store's format, and bringing it up to date.

use anyhow::{Context, Result};

use super::session::Transaction;
use crate::store::engine::clock::Tick;
use crate::store::engine::format::{Upgrade, migrations_after};
use crate::store::engine::session::Session;
use crate::store::engine::statement::statements;

statements!("postgres.sql": HAS_MIGRATIONS, FORMAT, START_MIGRATING, CLOCK);

/// Each leads from the format with its index to the next. A released one never changes. A new one
/// first locks `migrations`, which every running transaction has read.
pub const MIGRATIONS: &[&str] =
    &[include_str!("format_1.sql"), include_str!("format_2.sql"), include_str!("format_3.sql")];

/// The store's format, which is 0 before it is made.
pub fn format(transaction: &mut Transaction) -> Result<i64> {
    let db: &mut dyn Session = transaction;
    if !db.has_row(&HAS_MIGRATIONS, Vec::new())? {
        return Ok(0);
    }
    Ok(db.one(&FORMAT, Vec::new(), |row| row.get("version"))?.unwrap_or(0))
}

pub fn migrate(transaction: &mut Transaction) -> Result<()> {
    transaction.execute(&START_MIGRATING, Vec::new())?;
    for (version, sql) in migrations_after(format(transaction)?, MIGRATIONS, Upgrade::Allowed)? {
        // While this waits for a lock, so does every running replica.
        transaction.script("SET LOCAL lock_timeout = '2s'")?;
        transaction.script(format!("{sql}; INSERT INTO migrations VALUES ({version})"))?;
    }
    Ok(())
}

/// Where a replica's clock starts.
pub fn clock(transaction: &mut Transaction) -> Result<Tick> {
    let db: &mut dyn Session = transaction;
    db.one(&CLOCK, Vec::new(), |row| row.get("now"))?.context("the store gave no time")
}
