//! Fetched parts. Each is stored once, and kept for as long as any event that it was fetched for.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use anyhow::Result;

use super::id::{NeedId, RowKey, keys};
use super::reads::Read;
use super::transitions;
use crate::rules::Part;
use crate::store::engine::{Lock, Session, args, each, statements};
use crate::store::names::Seq;

statements!("deliveries.sql": TAKE_NEEDS, ADD_PARTS, GIVE_PARTS, DROP_USES, DROP_UNUSED_PARTS);

/// What came of one fetch. Its clones are the same part, even in different transactions.
#[derive(Clone, Debug)]
pub struct StoredPart {
    id: i64,
    read: Option<Read>,
    pub json: Arc<str>,
}

impl StoredPart {
    /// `read` is given if the part tells the state of a related object.
    pub fn new(json: String, read: Option<Read>) -> Self {
        Self { id: fastrand::i64(1..), read, json: json.into() }
    }
}

/// Gives each need that is still there its part. A delivery that needs nothing more moves on.
pub fn fulfil(db: &mut dyn Session, given: &[(NeedId, StoredPart)]) -> Result<()> {
    let needs = each(given, |(need, _)| *need);
    db.lock(Lock::Event, each(&needs, |need| need.row.event))?;
    db.lock(Lock::Part, each(given, |(_, part)| part.id))?;
    let by_need = given.iter().map(|(need, part)| ((need.row, need.part != Part::Event), part));
    let by_need = HashMap::<_, _>::from_iter(by_need);
    for (kind, rows) in NeedId::by_kind(&needs) {
        let rows = db.all(&TAKE_NEEDS, keys(rows, args! { kind }), RowKey::read)?;
        let (rows, parts): (Vec<_>, Vec<_>) =
            rows.into_iter().filter_map(|row| Some((row, *by_need.get(&(row, kind))?))).unzip();
        let distinct = BTreeMap::from_iter(parts.iter().map(|part| (part.id, *part)));
        let distinct = Vec::from_iter(distinct.into_values());
        let columns = args! {
            part: each(&distinct, |part| part.id),
            object: each(&distinct, |part| part.read.map(|read| read.object)),
            version: each(&distinct, |part| part.read.map(|read| read.version)),
            is_gone: each(&distinct, |part| part.read.map(|read| read.is_gone)),
            json: each(&distinct, |part| &*part.json),
        };
        db.execute(&ADD_PARTS, columns)?;
        let part = each(&parts, |part| part.id);
        db.execute(&GIVE_PARTS, keys(rows.iter().copied(), args! { kind, part }))?;
        transitions::move_on(db, rows)?;
    }
    Ok(())
}

/// Removes the parts that only these events have used. The caller holds the lock on the events.
pub fn release(db: &mut dyn Session, events: &[Seq]) -> Result<()> {
    let parts =
        db.all(&DROP_USES, args! { event: events.to_vec() }, |row| row.get::<i64>("part"))?;
    let part = Vec::from_iter(BTreeSet::from_iter(parts));
    db.lock(Lock::Part, part.clone())?;
    db.execute(&DROP_UNUSED_PARTS, args! { part })
}
