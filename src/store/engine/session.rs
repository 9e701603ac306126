//! What a transaction can do, on either database.

use std::borrow::Cow;
use std::time::Duration;

use anyhow::Result;

use crate::base::Time;

/// SQL with parameters written `$1`. The borrowed kind is a constant, and worth keeping prepared.
pub type Sql = Cow<'static, str>;

pub trait Session {
    /// Runs a statement and shows `visit` its rows.
    fn visit(&mut self, sql: Sql, params: &[Param], visit: &mut dyn FnMut(&mut Row)) -> Result<()>;

    /// Runs a `SELECT` for each list of parameters.
    fn visit_each(
        &mut self,
        sql: Sql,
        params: &[Vec<Param>],
        visit: &mut dyn FnMut(&mut Row),
    ) -> Result<()>;

    /// Runs a statement that returns nothing. Its error may come from a later call, or the commit.
    fn write(&mut self, sql: Sql, params: &[Param]) -> Result<()>;

    /// The same for each list of parameters. PostgreSQL makes one statement of them all, so this
    /// must be an `INSERT` that ends with its `VALUES (…)`, or an `UPDATE` or `DELETE` whose first
    /// `WHERE` is its own. A row that several lists hit is changed by only one of them.
    fn write_each(&mut self, sql: Sql, params: &[Vec<Param>]) -> Result<()>;

    /// Says that ids will be needed, so that they can come with the next read.
    fn reserve_ids(&mut self, _count: usize) {}

    /// Ids above all that were handed out before, rising.
    fn next_ids(&mut self, count: usize) -> Result<Vec<i64>>;

    /// Keeps other transactions from locking the same things until this one ends.
    fn lock(&mut self, kind: Lock, things: &[i64]) -> Result<()>;

    /// Adds entries to the index of event ids: each an id's hash, and its event.
    fn mark_seen(&mut self, entries: &[(i64, i64)]) -> Result<()>;

    /// The events whose ids may have these hashes.
    fn seen(&mut self, hashes: &[i64]) -> Result<Vec<i64>>;

    /// The bytes in use.
    fn size(&mut self) -> Result<u64>;

    /// The condition that the event `e` is about the object whose id is at this placeholder.
    fn about_object(&self, placeholder: &str) -> String;

    /// Says that a row is missing or garbled, though the database has reported nothing.
    fn found_damage(&mut self) {}

    /// Follows the removal of event data. SQLite then gives some freed space back to the file
    /// system, and soon clears its log of the old copies.
    fn tidy_up(&mut self) -> Result<()>;
}

#[derive(Clone, Copy)]
pub enum Lock {
    /// An event id's hash, while it is checked for being a duplicate.
    EventId = 1,
    /// A target's digest, while deliveries are put behind others or moved up.
    Target,
    /// An event, while an operator or retention changes its deliveries.
    Event,
    /// The list of targets, while some are removed. It waits for all who are making deliveries.
    AllTargets,
}

impl dyn Session + '_ {
    pub fn execute(&mut self, sql: impl Into<Sql>, params: &[Param]) -> Result<()> {
        self.write(sql.into(), params)
    }

    pub fn all<T>(
        &mut self,
        sql: impl Into<Sql>,
        params: &[Param],
        mut decode: impl FnMut(&mut Row) -> T,
    ) -> Result<Vec<T>> {
        let mut all = Vec::new();
        self.visit(sql.into(), params, &mut |row| all.push(decode(row)))?;
        Ok(all)
    }

    pub fn execute_each(&mut self, sql: impl Into<Sql>, params: &[Vec<Param>]) -> Result<()> {
        self.write_each(sql.into(), params)
    }

    pub fn all_for_each<T>(
        &mut self,
        sql: impl Into<Sql>,
        params: &[Vec<Param>],
        mut decode: impl FnMut(&mut Row) -> T,
    ) -> Result<Vec<T>> {
        let mut all = Vec::new();
        self.visit_each(sql.into(), params, &mut |row| all.push(decode(row)))?;
        Ok(all)
    }

    /// The only row, if there is one.
    pub fn one<T>(
        &mut self,
        sql: impl Into<Sql>,
        params: &[Param],
        decode: impl FnMut(&mut Row) -> T,
    ) -> Result<Option<T>> {
        Ok(self.all(sql, params, decode)?.pop())
    }
}

/// Every column is a number or text. Flags are 0 or 1, and times are milliseconds.
#[derive(Clone, Debug)]
pub enum Param<'a> {
    Int(Option<i64>),
    Text(Option<Cow<'a, str>>),
}

macro_rules! params {
    ($($value:expr),* $(,)?) => { Vec::from([$($crate::store::engine::Param::from($value)),*]) };
}
pub(crate) use params;

impl From<i64> for Param<'_> {
    fn from(number: i64) -> Self {
        Self::Int(Some(number))
    }
}

impl From<Option<i64>> for Param<'_> {
    fn from(number: Option<i64>) -> Self {
        Self::Int(number)
    }
}

impl From<bool> for Param<'_> {
    fn from(flag: bool) -> Self {
        i64::from(flag).into()
    }
}

impl From<Option<Time>> for Param<'_> {
    fn from(time: Option<Time>) -> Self {
        Self::Int(time.map(|time| time.0))
    }
}

impl From<Time> for Param<'_> {
    fn from(time: Time) -> Self {
        time.0.into()
    }
}

impl From<Duration> for Param<'_> {
    fn from(duration: Duration) -> Self {
        (Time(0) + duration).into()
    }
}

impl<'a> From<Option<&'a str>> for Param<'a> {
    fn from(text: Option<&'a str>) -> Self {
        Self::Text(text.map(Cow::Borrowed))
    }
}

impl<'a> From<&'a str> for Param<'a> {
    fn from(text: &'a str) -> Self {
        Some(text).into()
    }
}

impl<'a> From<&'a String> for Param<'a> {
    fn from(text: &'a String) -> Self {
        text.as_str().into()
    }
}

impl From<Option<String>> for Param<'_> {
    fn from(text: Option<String>) -> Self {
        Self::Text(text.map(Cow::Owned))
    }
}

/// The values of one result row. One of another type, or that is not UTF-8, reads as missing.
pub trait Columns {
    fn number(&self, index: usize) -> Option<i64>;
    fn text(&self, index: usize) -> Option<String>;
}

/// Reads a row's columns in turn.
pub struct Row<'a> {
    columns: &'a dyn Columns,
    next: usize,
}

impl<'a> Row<'a> {
    pub(super) fn new(columns: &'a dyn Columns) -> Self {
        Self { columns, next: 0 }
    }

    fn advance(&mut self) -> usize {
        self.next += 1;
        self.next - 1
    }

    pub fn number(&mut self) -> Option<i64> {
        self.columns.number(self.advance())
    }

    pub fn text(&mut self) -> Option<String> {
        self.columns.text(self.advance())
    }

    pub fn time(&mut self) -> Option<Time> {
        self.number().map(Time)
    }

    pub fn int(&mut self) -> i64 {
        self.number().unwrap_or_default()
    }

    pub fn count<T: TryFrom<i64> + Default>(&mut self) -> T {
        self.int().try_into().unwrap_or_default()
    }

    pub fn flag(&mut self) -> bool {
        self.int() != 0
    }

    pub fn duration(&mut self) -> Duration {
        Duration::from_millis(self.count())
    }

    pub fn string(&mut self) -> String {
        self.text().unwrap_or_default()
    }
}

/// The parameters of a statement that is put together at run time. Text enters SQL only this way.
#[derive(Default)]
pub struct Statement<'a> {
    pub params: Vec<Param<'a>>,
}

impl<'a> Statement<'a> {
    /// The placeholder that stands for `value`.
    pub fn bind(&mut self, value: impl Into<Param<'a>>) -> String {
        self.params.push(value.into());
        format!("${}", self.params.len())
    }
}

/// Numbers as the one parameter of a statement that is run for each.
pub fn each(numbers: impl IntoIterator<Item = i64>) -> Vec<Vec<Param<'static>>> {
    numbers.into_iter().map(|number| params![number]).collect()
}

/// Numbers for `IN (…)`.
pub fn list(numbers: impl IntoIterator<Item = i64>) -> String {
    let numbers: Vec<_> = numbers.into_iter().map(|number| number.to_string()).collect();
    if numbers.is_empty() { "NULL".to_owned() } else { numbers.join(",") }
}
