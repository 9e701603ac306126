//! The two things that only ever rise: ids, and the store's clock.

use anyhow::Result;

use crate::store::engine::{Session, Tick, args, statements};

statements!("deliveries.sql": NEXT_IDS, KEEP_CLOCK);

/// Ids above all that were handed out before, rising.
pub fn next_ids(db: &mut dyn Session, count: usize) -> Result<Vec<i64>> {
    db.all(&NEXT_IDS, args! { each: vec![0i64; count] }, |row| row.get("id"))
}

/// Follows the storing of a due time, so that whoever reads it has a clock that is not behind.
pub fn keep_clock(db: &mut dyn Session, now: Tick) -> Result<()> {
    db.execute(&KEEP_CLOCK, args! { now })
}
