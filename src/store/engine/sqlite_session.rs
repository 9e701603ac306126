//! A transaction on SQLite.

use anyhow::Result;
use rusqlite::Connection;

use super::session::{Columns, Sql};
use super::sqlite_damage::Damage;
use super::sqlite_recent::Recent;
use super::sqlite_scrub::Scrub;
use super::{Lock, Param, Row, Session};

/// The name under which `cursors` holds the last id that was given out before rows were removed.
pub const NUMBERED_THROUGH: &str = "numbered through";

pub struct Transaction<'a> {
    pub connection: &'a Connection,
    pub last_id: &'a mut i64,
    pub recent: &'a Recent,
    pub scrub: &'a mut Scrub,
    pub damage: &'a Damage,
}

impl Transaction<'_> {
    fn run<'p>(
        &self,
        sql: &Sql,
        lists: impl Iterator<Item = &'p [Param<'p>]>,
        visit: &mut dyn FnMut(&mut Row),
    ) -> Result<()> {
        let mut lists = lists.peekable();
        if lists.peek().is_none() {
            return Ok(());
        }
        let run = |statement: &mut rusqlite::Statement| {
            for params in lists {
                bind(statement, params)?;
                let mut rows = statement.raw_query();
                while let Some(row) = rows.next()? {
                    visit(&mut Row::new(row));
                }
            }
            Ok(())
        };
        // To SQLite `$1` is a name, and `?1` a position.
        let text = sql.replace('$', "?");
        match sql {
            Sql::Borrowed(_) => run(&mut *self.connection.prepare_cached(&text)?),
            Sql::Owned(_) => run(&mut self.connection.prepare(&text)?),
        }
    }
}

fn bind(statement: &mut rusqlite::Statement, params: &[Param]) -> Result<()> {
    for (position, param) in (1..=statement.parameter_count()).zip(params) {
        match param {
            Param::Int(number) => statement.raw_bind_parameter(position, number),
            Param::Text(text) => statement.raw_bind_parameter(position, text.as_deref()),
        }?;
    }
    Ok(())
}

impl Session for Transaction<'_> {
    fn visit(&mut self, sql: Sql, params: &[Param], visit: &mut dyn FnMut(&mut Row)) -> Result<()> {
        self.run(&sql, [params].into_iter(), visit)
    }

    fn visit_each(
        &mut self,
        sql: Sql,
        params: &[Vec<Param>],
        visit: &mut dyn FnMut(&mut Row),
    ) -> Result<()> {
        self.run(&sql, params.iter().map(Vec::as_slice), visit)
    }

    fn write(&mut self, sql: Sql, params: &[Param]) -> Result<()> {
        self.visit(sql, params, &mut |_| ())
    }

    fn write_each(&mut self, sql: Sql, params: &[Vec<Param>]) -> Result<()> {
        self.visit_each(sql, params, &mut |_| ())
    }

    fn next_ids(&mut self, count: usize) -> Result<Vec<i64>> {
        let ids = (*self.last_id + 1..).take(count).collect();
        *self.last_id += count as i64;
        Ok(ids)
    }

    /// There is only ever one transaction that writes.
    fn lock(&mut self, _: Lock, _: &[i64]) -> Result<()> {
        Ok(())
    }

    fn mark_seen(&mut self, entries: &[(i64, i64)]) -> Result<()> {
        self.recent.add(entries);
        Ok(())
    }

    fn seen(&mut self, hashes: &[i64]) -> Result<Vec<i64>> {
        // Memory first: an entry leaves it only once it is in the table.
        let mut events = self.recent.events_with(hashes);
        let mut lookup = self.connection.prepare_cached("SELECT seq FROM seen WHERE hash = ?")?;
        for hash in hashes {
            for event in lookup.query_map([hash], |row| row.get(0))? {
                events.push(event?);
            }
        }
        Ok(events)
    }

    fn size(&mut self) -> Result<u64> {
        let pragma =
            |name| self.connection.pragma_query_value(None, name, |row| row.get::<_, u32>(0));
        let pages = pragma("page_count")?.saturating_sub(pragma("freelist_count")?);
        Ok(u64::from(pages) * u64::from(pragma("page_size")?))
    }

    /// Steps from each run of ids in `events_by_object` to the next, and looks in each.
    fn about_object(&self, placeholder: &str) -> String {
        let index = "events INDEXED BY events_by_object WHERE state <> 'expired' AND seq / 256";
        format!(
            "e.seq IN (
                 WITH RECURSIVE runs (run) AS (SELECT 0 UNION ALL
                     SELECT (SELECT seq / 256 FROM {index} > run ORDER BY seq / 256 LIMIT 1)
                     FROM runs WHERE run IS NOT NULL)
                 SELECT seq FROM runs CROSS JOIN {index} = run AND object_id = {placeholder})"
        )
    }

    fn found_damage(&mut self) {
        self.damage.set();
    }

    fn tidy_up(&mut self) -> Result<()> {
        self.scrub.request();
        // Without this, newest events that were removed would look lost at the next start.
        let numbered = (NUMBERED_THROUGH, *self.last_id);
        self.connection.execute("REPLACE INTO cursors VALUES (?, ?)", numbered)?;
        self.write("PRAGMA incremental_vacuum(500)".into(), &[])
    }
}

impl Columns for rusqlite::Row<'_> {
    fn number(&self, index: usize) -> Option<i64> {
        self.get_ref(index).ok()?.as_i64().ok()
    }

    fn text(&self, index: usize) -> Option<String> {
        Some(str::from_utf8(self.get_ref(index).ok()?.as_bytes().ok()?).ok()?.to_owned())
    }
}
