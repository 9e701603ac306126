//! Reading a whole SQLite store, to learn whether it is sound and which events it has lost.
//!
//! Damage can also remove rows with no error. So each of the tables that hold a part of an event is
//! asked what events there are, and then each event is looked up in all of them.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;
use rusqlite::{Connection, OpenFlags, OptionalExtension, Row};

use super::damage::{first_flaw, if_readable, scan};
use crate::base::Time;
use crate::stripe::Event;

#[derive(Default)]
pub struct Verification {
    /// The first that SQLite's own check finds.
    pub flaw: Option<String>,
    /// The ids of the events that cannot be read whole.
    pub unreadable: Vec<String>,
    /// When the oldest event was created that is not known to be done with.
    pub unsent_since: Option<Time>,
    /// Whether there may be more such events, of which neither the id nor the time is left.
    pub has_unknown: bool,
}

/// How to read the deliveries, in a store that has been migrated or has yet to be.
struct DeliveryQueries {
    /// Scans for the events that have an unsettled delivery.
    unsettled: &'static str,
    /// Reads all of an event's deliveries and parts, and whether each is unsettled.
    of_event: &'static [&'static str],
}

const OLDER: DeliveryQueries = DeliveryQueries {
    unsettled: "SELECT id, event FROM deliveries WHERE id >= ? AND settled_at IS NULL ORDER BY id",
    of_event: &["SELECT settled_at IS NULL, * FROM deliveries WHERE event = ?"],
};

const CURRENT: DeliveryQueries = DeliveryQueries {
    unsettled: "SELECT event, event FROM queue WHERE event >= ? ORDER BY event",
    of_event: &[
        "SELECT TRUE, * FROM queue WHERE event = ?",
        "SELECT FALSE, * FROM settled WHERE event = ?",
        "SELECT FALSE, json FROM part_uses LEFT JOIN parts ON id = part WHERE event = ?",
    ],
};

/// Writes nothing, and may run beside a gateway.
pub fn verify(path: &Path) -> Result<Verification> {
    let mut connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    let db = connection.transaction()?;
    Ok(Verification { flaw: first_flaw(&db)?, ..read_events(&db)? })
}

pub fn is_sound(db: &Connection) -> rusqlite::Result<bool> {
    Ok(first_flaw(db)?.is_none() && read_events(db)?.is_sound())
}

impl Verification {
    pub fn is_sound(&self) -> bool {
        self.flaw.is_none() && self.unreadable.is_empty() && !self.has_unknown
    }
}

/// Leaves `flaw` unset.
fn read_events(db: &Connection) -> rusqlite::Result<Verification> {
    let mut found = Verification::default();
    let version: i64 = db.pragma_query_value(None, "user_version", |row| row.get(0))?;
    let queries = if version < 3 { &OLDER } else { &CURRENT };
    for (seq, is_listed_unsent) in positions(db, queries)? {
        let sql = "SELECT id, state, min(coalesce(created, received_at), received_at)
                   FROM events WHERE seq = ?";
        let row: Option<(String, String, i64)> = one(db, sql, seq, |row| row.try_into())?;
        let state = row.as_ref().map(|(_, state, _)| state.as_str());
        if matches!(state, Some("expired" | "erased")) {
            continue;
        }
        let body = one(db, "SELECT body FROM bodies WHERE seq = ?", seq, |row| row.get(0))?;
        let body = body.and_then(|body: String| Event::from_store(&body, None));
        // A routed event has deliveries.
        let unsent =
            unsent(db, queries, seq)?.filter(|each| !each.is_empty() || state != Some("routed"));
        let is_unsent = is_listed_unsent || unsent.as_ref().is_none_or(|each| each.contains(&true));

        let is_whole = row.as_ref().zip(body.as_ref()).is_some_and(|(row, body)| row.0 == body.id);
        let (id, created) = match (row, body) {
            (Some((id, _, created)), _) => (Some(id), Some(Time(created))),
            (None, Some(body)) => (Some(body.id), body.created),
            (None, None) => (None, None),
        };
        found.unreadable.extend(id.filter(|_| !is_whole || unsent.is_none()));
        if is_unsent {
            found.unsent_since = found.unsent_since.into_iter().chain(created).min();
            found.has_unknown |= created.is_none();
        }
    }
    Ok(found)
}

/// Where there may be an event, and whether the table of deliveries has an unsettled one for it.
fn positions(db: &Connection, queries: &DeliveryQueries) -> rusqlite::Result<BTreeMap<i64, bool>> {
    let mut all = BTreeMap::new();
    for sql in [
        "SELECT seq FROM events WHERE seq >= ? AND state IS NOT 'expired' ORDER BY seq",
        "SELECT seq FROM bodies WHERE seq >= ? ORDER BY seq",
    ] {
        scan(db, sql, 0, |seq, _| all.extend([(seq, false)]))?;
    }
    scan(db, queries.unsettled, 0, |_, row| {
        all.extend(row.and_then(|row| Some((row.get(1).ok()?, true))))
    })?;
    Ok(all)
}

/// Missing if there is no such row, or it cannot be read.
fn one<T>(
    db: &Connection,
    sql: &str,
    seq: i64,
    read: impl FnOnce(&Row) -> rusqlite::Result<T>,
) -> rusqlite::Result<Option<T>> {
    let row = db.prepare_cached(sql)?.query_row([seq], |row| Ok(read(row).ok())).optional();
    Ok(if_readable(row)?.flatten().flatten())
}

/// For each delivery of the event, whether it is pending or dead. Missing if one cannot be read.
fn unsent(
    db: &Connection,
    queries: &DeliveryQueries,
    seq: i64,
) -> rusqlite::Result<Option<Vec<bool>>> {
    let of_table = |sql: &&str| -> rusqlite::Result<Vec<_>> {
        db.prepare_cached(sql)?.query_map([seq], |row| row.get(0))?.collect()
    };
    let tables = queries.of_event.iter().map(of_table).collect::<rusqlite::Result<Vec<_>>>();
    Ok(if_readable(tables)?.map(|tables| tables.concat()))
}
