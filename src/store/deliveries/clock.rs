//! Storing the reading of the store's clock.

use anyhow::Result;

use crate::store::engine::{Session, Tick, args, statements};

statements!("deliveries.sql": KEEP_CLOCK);

/// Follows the storing of a due time, so that whoever reads it has a clock that is not behind.
pub fn keep_clock(db: &mut dyn Session, now: Tick) -> Result<()> {
    db.execute(&KEEP_CLOCK, args! { now })
}
