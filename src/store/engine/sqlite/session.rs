//! A transaction on SQLite.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use anyhow::{Result, ensure};
use rusqlite::Connection;
use rusqlite::functions::FunctionFlags;
use rusqlite::types::ValueRef;

use super::damage::Damage;
use super::recent::Recent;
use super::scrub::Scrub;
use crate::store::engine::arguments::{Arguments, Value, in_order};
use crate::store::engine::row::{Cell, Columns};
use crate::store::engine::session::{Session, Visitor};
use crate::store::engine::statement::{Command, Dialect, Statement};

/// What the connections know beside the file.
#[derive(Clone)]
pub struct InMemory {
    last_id: Arc<AtomicI64>,
    pub recent: Recent,
    pub damage: Damage,
}

impl InMemory {
    pub fn new(last_id: i64, recent: Recent, damage: Damage) -> Self {
        Self { last_id: Arc::new(last_id.into()), recent, damage }
    }

    pub fn last_id(&self) -> i64 {
        self.last_id.load(Relaxed)
    }

    /// Lets statements take an id as they do in PostgreSQL, with `nextval('ids')`.
    pub fn lend_ids(&self, connection: &Connection) -> rusqlite::Result<()> {
        let last_id = self.last_id.clone();
        connection.create_scalar_function("nextval", 1, FunctionFlags::SQLITE_UTF8, move |_| {
            Ok(last_id.fetch_add(1, Relaxed) + 1)
        })
    }
}

pub struct Transaction<'a> {
    pub connection: &'a Connection,
    pub memory: &'a InMemory,
    pub scrub: &'a mut Scrub,
}

impl Transaction<'_> {
    fn run(&self, command: &Command, arguments: &Arguments, visit: &mut Visitor) -> Result<()> {
        let values = in_order(command, arguments)?;
        let mut lengths = values.iter().filter_map(|value| value.list_length());
        let runs = lengths.next().unwrap_or(1);
        ensure!(lengths.all(|length| length == runs), "a statement's lists differ in length");
        if runs == 0 {
            return Ok(());
        }
        let mut statement = self.connection.prepare_cached(&command.sql)?;
        let names = Vec::from_iter(statement.column_names().map(String::from));
        for run in 0..runs {
            for (number, value) in (1..).zip(&values) {
                match value {
                    // These stay bound from one run to the next.
                    Value::Int(_) | Value::Text(_) if run > 0 => Ok(()),
                    Value::Int(one) => statement.raw_bind_parameter(number, one),
                    Value::Text(one) => statement.raw_bind_parameter(number, one.as_deref()),
                    Value::Ints(all) => statement.raw_bind_parameter(number, all[run]),
                    Value::Texts(all) => statement.raw_bind_parameter(number, all[run].as_deref()),
                }?;
            }
            let mut rows = statement.raw_query();
            while let Some(row) = rows.next()? {
                visit(&NamedRow { names: &names, row })?;
            }
        }
        Ok(())
    }
}

impl Session for Transaction<'_> {
    fn dialect(&self) -> Dialect {
        Dialect::Sqlite
    }

    fn visit(&mut self, sql: &Statement, arguments: Arguments, visit: &mut Visitor) -> Result<()> {
        let mut commands = sql.commands(Dialect::Sqlite)?.iter();
        commands.try_for_each(|command| self.run(command, &arguments, visit))
    }

    fn execute(&mut self, sql: &Statement, arguments: Arguments) -> Result<()> {
        self.visit(sql, arguments, &mut |_| Ok(()))
    }

    fn next_ids(&mut self, count: usize) -> Result<Vec<i64>> {
        let last = self.memory.last_id.fetch_add(count.try_into()?, Relaxed);
        Ok((last + 1..).take(count).collect())
    }

    fn seen(&mut self, hashes: Vec<i64>) -> Result<Vec<i64>> {
        // Memory first: an entry leaves it only once it is in the table.
        let mut events = self.memory.recent.events_with(&hashes);
        let mut lookup = self.connection.prepare_cached("SELECT seq FROM seen WHERE hash = ?")?;
        for hash in hashes {
            for event in lookup.query_map([hash], |row| row.get("seq"))? {
                events.push(event?);
            }
        }
        Ok(events)
    }

    fn mark_seen(&mut self, entries: Vec<(i64, i64)>) {
        self.memory.recent.add(&entries);
    }

    fn size(&mut self) -> Result<u64> {
        let pragma =
            |name| self.connection.pragma_query_value(None, name, |row| row.get::<_, u32>(0));
        let pages = pragma("page_count")?.saturating_sub(pragma("freelist_count")?);
        Ok(u64::from(pages) * u64::from(pragma("page_size")?))
    }

    fn found_damage(&mut self) {
        self.memory.damage.set();
    }

    fn keep_count_of_ids(&mut self) -> Result<()> {
        let sql = "REPLACE INTO cursors VALUES ('numbered through', ?)";
        Ok(self.connection.execute(sql, [self.memory.last_id()]).map(drop)?)
    }

    fn tidy_up(&mut self) -> Result<()> {
        self.scrub.request();
        self.keep_count_of_ids()?;
        Ok(self.connection.pragma(None, "incremental_vacuum", 500, |_| Ok(()))?)
    }
}

struct NamedRow<'a> {
    names: &'a [String],
    row: &'a rusqlite::Row<'a>,
}

impl Columns for NamedRow<'_> {
    fn cell(&self, name: &str) -> Option<Cell<'_>> {
        Some(match self.row.get_ref(self.names.iter().position(|own| own == name)?).ok()? {
            ValueRef::Null => Cell::Null,
            ValueRef::Integer(number) => Cell::Int(number),
            ValueRef::Text(bytes) => str::from_utf8(bytes).map_or(Cell::Other, Cell::Text),
            ValueRef::Real(_) | ValueRef::Blob(_) => Cell::Other,
        })
    }
}
