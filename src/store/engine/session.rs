//! What a transaction can do, on either database.

use anyhow::Result;

use super::arguments::Arguments;
use super::row::Row;
use super::statement::{Dialect, Statement};

pub type Visitor<'a> = dyn FnMut(&Row) -> Result<()> + 'a;

/// A command whose lists are all empty is not run.
pub trait Session {
    fn dialect(&self) -> Dialect;

    /// Runs a statement, and shows `visit` the rows of its last command.
    fn visit(&mut self, sql: &Statement, arguments: Arguments, visit: &mut Visitor) -> Result<()>;

    /// Runs a statement that returns nothing. Its error may come from a later call, or the commit.
    fn execute(&mut self, sql: &Statement, arguments: Arguments) -> Result<()>;

    /// Says that the next read ends the operation, so that the commit can travel with it.
    fn commit_with_next_read(&mut self) -> Result<()> {
        Ok(())
    }

    /// Keeps other transactions from locking the same things until this one ends. Locks are taken in
    /// the order of their kinds. SQLite needs none, as only one transaction writes at a time.
    fn lock(&mut self, _kind: Lock, _things: Vec<i64>) -> Result<()> {
        Ok(())
    }

    /// Ids above all that were handed out before, rising.
    fn next_ids(&mut self, count: usize) -> Result<Vec<i64>>;

    /// The events whose ids may have these hashes.
    fn seen(&mut self, hashes: Vec<i64>) -> Result<Vec<i64>>;

    /// Gives SQLite new entries for its index of event ids: each an id's hash, and its event.
    fn mark_seen(&mut self, _entries: Vec<(i64, i64)>) {}

    /// The bytes in use.
    fn size(&mut self) -> Result<u64>;

    /// Says that a row is missing or garbled, though the database has reported nothing.
    fn found_damage(&mut self) {}

    /// Follows the use of ids that no event has, or the removal of events. SQLite then notes how far
    /// it has counted, which the next start could not tell from the events.
    fn keep_count_of_ids(&mut self) -> Result<()> {
        Ok(())
    }

    /// Follows the removal of event data. SQLite then gives some freed space back to the file
    /// system, and soon clears its log of the old copies.
    fn tidy_up(&mut self) -> Result<()> {
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub enum Lock {
    /// An event id's hash, while it is checked for being a duplicate.
    EventId = 1,
    /// An event, while an operator, a fetch or retention changes its deliveries.
    Event,
    /// A target's digest, while its deliveries settle, are put behind others or move up.
    Target,
    /// A part, while it gains or loses users.
    Part,
    /// The list of targets, while some are removed. It waits for all who are making deliveries.
    AllTargets,
}

impl dyn Session + '_ {
    pub fn all<T>(
        &mut self,
        sql: &Statement,
        arguments: Arguments,
        mut read: impl FnMut(&Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut all = Vec::new();
        self.visit(sql, arguments, &mut |row| read(row).map(|item| all.push(item)))?;
        Ok(all)
    }

    /// The only row, if there is one.
    pub fn one<T>(
        &mut self,
        sql: &Statement,
        arguments: Arguments,
        read: impl FnMut(&Row) -> Result<T>,
    ) -> Result<Option<T>> {
        Ok(self.all(sql, arguments, read)?.pop())
    }

    pub fn has_row(&mut self, sql: &Statement, arguments: Arguments) -> Result<bool> {
        Ok(self.one(sql, arguments, |_| Ok(()))?.is_some())
    }
}
