//! Removing all that some events say.
//!
//! An erased event keeps its id, type and times, and the states of its deliveries. So its duplicates
//! are still dropped, and it expires as any other does.

use std::collections::HashSet;

use anyhow::Result;

use super::audit::Actor;
use super::change::{Change, Tally};
use super::recovery::{StoredEvents, counted, give_up};
use crate::store::deliveries::{
    Deliveries, Occurrence, RowKey, Stage, Timeline, TimelineEntry, keys, parts,
};
use crate::store::engine::{Session, args, statements};
use crate::store::names::{EventRef, Seq};

statements!("actions.sql": SETTLED_TIMELINES, ERASE, ERASE_TARGETS);

pub fn erase(
    db: &mut dyn Session,
    events: &[EventRef],
    discard: bool,
    actor: Option<&Actor>,
) -> Result<Change> {
    let found = StoredEvents::read(db, events, actor)?;
    let (mut unsettled, mut spared) = (found.among(&Deliveries::unsettled()), HashSet::new());
    if !discard {
        spared.extend(unsettled.drain(..).map(|delivery| delivery.id.row.event));
    }
    let seqs = Vec::from_iter(found.events.iter().copied().filter(|seq| !spared.contains(seq)));
    let tally = Tally { events: seqs.len(), ..counted(&unsettled).tally };
    if let Some(actor) = actor {
        give_up(db, &unsettled, Stage::Discarded, actor)?;
        clear(db, seqs, actor)?;
        actor.count(db, tally)?;
    }
    let left = events.iter().filter(|event| spared.contains(&event.seq));
    Ok(Change { left: left.map(|event| event.id.clone()).collect(), ..tally.into() })
}

fn clear(db: &mut dyn Session, seq: Vec<Seq>, actor: &Actor) -> Result<()> {
    let timelines = db.all(&SETTLED_TIMELINES, args! { seq: seq.clone() }, |row| {
        let mut timeline = Timeline::of(row);
        timeline.0.iter_mut().for_each(|entry| entry.cause = None);
        timeline.push(TimelineEntry::action(Occurrence::Erased, &actor.name));
        Ok((RowKey::read(row)?, timeline.json()))
    })?;
    let (rows, timeline): (Vec<_>, Vec<_>) = timelines.into_iter().unzip();
    parts::release(db, &seq)?;
    db.execute(&ERASE_TARGETS, args! { seq: seq.clone(), erased: "(erased)" })?;
    db.keep_count_of_ids()?;
    db.execute(&ERASE, keys(rows, args! { seq, timeline }))?;
    db.tidy_up()
}
