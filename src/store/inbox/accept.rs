//! Storing a batch of events with their deliveries, less the duplicates.

use std::collections::{HashMap, HashSet};

use anyhow::{Context, Result};
use indexmap::IndexMap;

use super::arrival::{Admission, Arrival};
use crate::base::{Time, digest};
use crate::rules::Part;
use crate::store::deliveries::{
    Delivery, DeliveryId, Fresh, NeedId, NewDelivery, Stage, parts, targets, transitions,
};
use crate::store::engine::{Arguments, Dialect, Lock, Session, args, each, statements};
use crate::store::names::{EventRef, Seq};

statements!("inbox.sql": IDENTIFY, ADD_EVENTS, ADMIT);

/// The stored events with these hashes, by source and id.
pub fn seen(db: &mut dyn Session, hashes: Vec<i64>) -> Result<HashMap<(String, String), Seq>> {
    let seq = db.seen(hashes)?;
    let events = db.all(&IDENTIFY, args! { seq }, EventRef::read)?.into_iter();
    Ok(events.map(|event| ((event.source, event.id), event.seq)).collect())
}

pub fn is_full(db: &mut dyn Session, max_size: Option<u64>) -> Result<bool> {
    max_size.map_or(Ok(false), |max| Ok(db.size()? > max))
}

pub fn accept(
    db: &mut dyn Session,
    arrivals: &[Arrival],
    max_size: Option<u64>,
    fresh: &Fresh,
    job: Option<i64>,
    now: Time,
) -> Result<Vec<Admission>> {
    let mut firsts = IndexMap::new();
    let copy_of = each(arrivals, |arrival| {
        let first = firsts.entry((&arrival.source, &arrival.event.id));
        (first.index(), first.or_insert(arrival)).0
    });
    let arrivals = Vec::from_iter(firsts.into_values());
    let hashes = each(&arrivals, |arrival| digest(&arrival.event.id));
    db.lock(Lock::EventId, hashes.clone())?;
    let batch = Batch { is_full: is_full(db, max_size)?, arrivals, hashes, job, now };
    let (admissions, deliveries) = match db.dialect() {
        Dialect::Sqlite => batch.store_in_steps(db)?,
        Dialect::Postgres => batch.store_at_once(db)?,
    };
    ask_for_parts(db, &deliveries)?;
    let ready = deliveries.iter().filter(|(_, new)| new.stage() == Stage::Ready);
    fresh.offer(ready.map(|(arrival, new)| Delivery {
        id: DeliveryId { row: new.row, ..DeliveryId::default() },
        queued_at: now,
        received_at: now,
        ..arrival.delivery(new.route)
    }));

    let mut answered = HashSet::new();
    Ok(each(&copy_of, |first| match admissions[*first] {
        Admission::New(seq) if !answered.insert(seq) => Admission::Duplicate(seq),
        admission => admission,
    }))
}

/// Events of which no two are the same.
struct Batch<'a> {
    arrivals: Vec<&'a Arrival>,
    hashes: Vec<i64>,
    is_full: bool,
    /// The digest of the id of the job that has made them. Its transaction goes on afterwards.
    job: Option<i64>,
    now: Time,
}

/// What became of each event, and the deliveries of the new ones.
type Stored<'a> = (Vec<Admission>, Vec<(&'a Arrival, NewDelivery<'a>)>);

impl<'a> Batch<'a> {
    fn store_in_steps(&self, db: &mut dyn Session) -> Result<Stored<'a>> {
        let seen = seen(db, self.hashes.clone())?;
        let mut ids = db.next_ids(self.arrivals.len())?.into_iter();
        let (mut admissions, mut new, mut marks) = (Vec::new(), Vec::new(), Vec::new());
        for (arrival, hash) in self.arrivals.iter().zip(&self.hashes) {
            let identity = || (arrival.source.clone(), arrival.event.id.clone());
            let first = if seen.is_empty() { None } else { seen.get(&identity()).copied() };
            let seq = ids.next().filter(|_| first.is_none() && !self.is_full);
            admissions.push(admission(first, seq));
            new.extend(seq.map(|seq| (seq, *arrival)));
            marks.extend(seq.map(|seq| (*hash, seq)));
        }
        db.execute(&ADD_EVENTS, event_columns(&new, self.now)?)?;
        db.mark_seen(marks);
        let (owners, deliveries) = deliveries(db, &new, self.job)?;
        transitions::enqueue(db, &deliveries, None, self.now)?;
        Ok((admissions, owners.into_iter().zip(deliveries).collect()))
    }

    /// The statement finds the duplicates and numbers the rest, so that there is one round trip.
    fn store_at_once(&self, db: &mut dyn Session) -> Result<Stored<'a>> {
        let numbered = Vec::from_iter((1..).zip(self.arrivals.iter().copied()));
        let (owners, deliveries) =
            deliveries(db, if self.is_full { &[] } else { &numbered }, self.job)?;
        let mut columns = event_columns(&numbered, self.now)?;
        columns.extend(NewDelivery::columns(&deliveries, None, self.now)?);
        columns.extend(args! { hash: self.hashes.clone(), is_full: self.is_full });
        if self.job.is_none() && deliveries.iter().all(|new| new.stage() != Stage::Hydrating) {
            db.commit_with_next_read()?;
        }
        let admissions =
            db.all(&ADMIT, columns, |row| Ok(admission(row.get("first")?, row.get("seq")?)))?;
        let stored = owners.into_iter().zip(deliveries).filter_map(|(arrival, mut new)| {
            let Admission::New(seq) = *admissions.get(new.row.event as usize - 1)? else {
                return None;
            };
            (new.row.event, new.place) = (seq, seq);
            Some((arrival, new))
        });
        let stored = stored.collect();
        Ok((admissions, stored))
    }
}

fn admission(first_copy: Option<Seq>, own: Option<Seq>) -> Admission {
    first_copy.map(Admission::Duplicate).or(own.map(Admission::New)).unwrap_or(Admission::Full)
}

fn event_columns<'a>(events: &'a [(Seq, &Arrival)], now: Time) -> Result<Arguments<'a>> {
    let bodies = events.iter().map(|(_, arrival)| str::from_utf8(&arrival.body));
    let mut columns = args! {
        now,
        seq: each(events, |(seq, _)| *seq),
        source: each(events, |(_, own)| &own.source),
        id: each(events, |(_, own)| &own.event.id),
        livemode: each(events, |(_, own)| own.event.livemode),
        context: each(events, |(_, own)| own.event.context.as_ref()),
        object_id: each(events, |(_, own)| own.event.related.id.as_ref()),
        created: each(events, |(_, own)| own.event.created),
        origin: each(events, |(_, own)| own.origin.name()),
        routing: each(events, |(_, own)| if own.routes.is_empty() { "unrouted" } else { "routed" }),
        why: each(events, |(_, own)| own.why_unrouted.as_ref()),
        body: bodies.collect::<Result<Vec<_>, _>>().context("a body is not UTF-8")?,
    };
    columns.push(("type", each(events, |(_, own)| &own.event.event_type).into()));
    Ok(columns)
}

/// Adds the events' targets to the list. Returns their deliveries, and the event of each.
fn deliveries<'a>(
    db: &mut dyn Session,
    events: &[(Seq, &'a Arrival)],
    job: Option<i64>,
) -> Result<(Vec<&'a Arrival>, Vec<NewDelivery<'a>>)> {
    let (owners, mut deliveries): (Vec<_>, Vec<_>) = (events.iter())
        .flat_map(|&(seq, arrival)| {
            (0..).zip(&arrival.routes).map(move |(number, route)| {
                let new = NewDelivery::new(seq, route, arrival.body.len());
                (
                    arrival,
                    NewDelivery {
                        number,
                        job,
                        is_background: arrival.origin.is_background(),
                        ..new
                    },
                )
            })
        })
        .unzip();
    let refused = targets::add(db, &each(&deliveries, |new| new.route.into()))?;
    deliveries.iter_mut().zip(refused).for_each(|(new, is_refused)| new.is_refused = is_refused);
    Ok((owners, deliveries))
}

/// An event that came from a list brings a part of its own.
fn ask_for_parts(db: &mut dyn Session, deliveries: &[(&Arrival, NewDelivery)]) -> Result<()> {
    let hydrating = || deliveries.iter().filter(|(_, new)| new.stage() == Stage::Hydrating);
    transitions::add_needs(db, hydrating().map(|(_, new)| new.row).collect())?;
    let brought = hydrating().flat_map(|(arrival, new)| {
        let parts =
            [(Part::Event, &arrival.event_part), (Part::RelatedObject, &arrival.object_part)];
        parts.into_iter().filter_map(|(part, own)| {
            Some((NeedId { place: new.place, row: new.row, part }, own.clone()?))
        })
    });
    parts::fulfil(db, &Vec::from_iter(brought))
}
