//! Reading a whole SQLite store, to learn whether it is sound and which events it has lost.

use std::path::Path;

use anyhow::Result;
use rusqlite::{Connection, OpenFlags, OptionalExtension};

use super::sqlite_damage::{first_flaw, if_readable, scan};
use crate::base::Time;

#[derive(Default)]
pub struct Verification {
    /// The first that SQLite's own check finds.
    pub flaw: Option<String>,
    /// The ids of the events that cannot be read whole.
    pub unreadable: Vec<String>,
    /// When the oldest event was created that is not known to be done with.
    pub unsent_since: Option<Time>,
}

/// Writes nothing, and may run beside a gateway.
pub fn verify(path: &Path) -> Result<Verification> {
    let mut connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    let db = connection.transaction()?;
    let mut found = Verification { flaw: first_flaw(&db)?, ..Verification::default() };
    // An event whose own row is unreadable arrived after the one before it.
    let mut created = Time(0);
    let events = "SELECT seq, id, state, min(coalesce(created, received_at), received_at)
                  FROM events WHERE seq >= ? ORDER BY seq";
    scan(&db, events, 0, |seq, event| {
        let (id, is_whole, is_unsent) = match event {
            Some(event) => {
                created = event.get(3).map_or(created, Time);
                let state: String = event.get(2).unwrap_or_default();
                if state == "expired" || state == "erased" {
                    return Ok(());
                }
                let (id, is_unsent) = (event.get(1).ok(), is_unsent(&db, seq)?);
                let is_whole = id.is_some() && id == id_in_body(&db, seq)? && is_unsent.is_some();
                (id, is_whole, is_unsent)
            }
            None => (id_in_body(&db, seq)?, false, is_unsent(&db, seq)?),
        };
        found.unreadable.extend(id.filter(|_| !is_whole));
        if is_unsent != Some(false) {
            found.unsent_since = Some(found.unsent_since.map_or(created, |at| at.min(created)));
        }
        Ok(())
    })?;
    Ok(found)
}

/// Missing unless the whole body can be read as JSON. SQLite does not notice every damaged page.
fn id_in_body(db: &Connection, seq: i64) -> rusqlite::Result<Option<String>> {
    #[derive(serde::Deserialize)]
    struct Body {
        id: String,
    }
    let mut statement = db.prepare_cached("SELECT body FROM bodies WHERE seq = ?")?;
    let body = if_readable(statement.query_row([seq], |row| Ok(row.get(0).ok())).optional())?;
    let body: String = body.flatten().flatten().unwrap_or_default();
    Ok(serde_json::from_str(&body).ok().map(|Body { id }| id))
}

/// Whether any delivery of the event is pending or dead. Missing if one cannot be read.
fn is_unsent(db: &Connection, seq: i64) -> rusqlite::Result<Option<bool>> {
    let mut statement =
        db.prepare_cached("SELECT settled_at IS NULL, * FROM deliveries WHERE event = ?")?;
    let mut each = statement.query_map([seq], |row| row.get::<_, bool>(0))?;
    if_readable(each.try_fold(false, |any, is_unsent| Ok(any | is_unsent?)))
}
