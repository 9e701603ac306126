//! What has happened to a delivery, in order.
//!
//! Only failures and operators' actions are stored, as JSON in the delivery's row. The rest is worked
//! out from the row when it is read, so a delivery that succeeds first time costs no write.

use std::collections::HashMap;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::engine::{Session, each, params};
use super::{DeliveryId, DeliveryRecord, State};
use crate::base::{Time, shortened};
use crate::rules::Part;

/// Past this many stored entries, those after the first few are replaced by a count.
const MAX_ENTRIES: usize = 20;
const FIRST_KEPT: usize = 4;
const MAX_CAUSE: usize = 500;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Occurrence {
    Received,
    Replayed,
    Fetched,
    FetchFailed,
    Failed,
    Dead,
    Retried,
    Discarded,
    Superseded,
    Filtered,
    Confirmed,
    Erased,
    /// Stands for entries that were dropped to keep the timeline short.
    Omitted,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TimelineEntry {
    pub kind: Occurrence,
    pub at: Time,
    /// Identical failures are counted in one entry.
    pub times: u32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_at: Option<Time>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub part: Option<Part>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
    /// Who took the action.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub by: Option<String>,
}

impl TimelineEntry {
    fn new(kind: Occurrence, at: Time) -> Self {
        Self { kind, at, times: 1, last_at: None, part: None, cause: None, by: None }
    }

    pub(super) fn failure(kind: Occurrence, cause: &str, at: Time) -> Self {
        Self { cause: Some(shortened(cause, MAX_CAUSE)), ..Self::new(kind, at) }
    }

    pub(super) fn action(kind: Occurrence, by: &str) -> Self {
        Self { by: Some(by.to_owned()), ..Self::new(kind, Time::now()) }
    }

    fn absorb(&mut self, later: &Self) {
        self.times = self.times.saturating_add(later.times);
        self.last_at = self.last_at.max(later.last_at.or(Some(later.at)));
    }
}

/// The stored entries, oldest first.
#[derive(Debug, Default)]
pub(super) struct Timeline(pub Vec<TimelineEntry>);

impl Timeline {
    /// One that is damaged reads as empty, since it must not hold up its delivery.
    pub fn read(json: &str) -> Self {
        Self(serde_json::from_str(json).unwrap_or_default())
    }

    pub fn json(&self) -> Option<String> {
        serde_json::to_string(&self.0).ok()
    }

    pub fn push(&mut self, new: TimelineEntry) {
        let mut since_last_action = self.0.iter_mut().rev().take_while(|old| old.cause.is_some());
        let is_the_same = |old: &&mut TimelineEntry| {
            (old.kind, old.part, &old.cause) == (new.kind, new.part, &new.cause)
        };
        if let Some(same) = since_last_action.find(is_the_same) {
            return same.absorb(&new);
        }
        self.0.push(new);
        if self.0.len() > MAX_ENTRIES {
            let dropped = self.0.remove(FIRST_KEPT + 1);
            let gap = &mut self.0[FIRST_KEPT];
            (gap.kind, gap.part, gap.cause, gap.by) = (Occurrence::Omitted, None, None, None);
            gap.absorb(&dropped);
        }
    }

    /// The whole timeline: the stored entries, and those that the delivery's row implies.
    pub fn complete(self, received_at: Time, delivery: &DeliveryRecord) -> Vec<TimelineEntry> {
        let parts =
            [(Part::Event, &delivery.event), (Part::RelatedObject, &delivery.related_object)];
        let mut all = self.0;
        all.extend(parts.into_iter().filter_map(|(part, json)| fetch(part, json.as_deref()?)));
        let end = match delivery.state {
            State::Delivered => Some(Occurrence::Confirmed),
            State::Filtered => Some(Occurrence::Filtered),
            // Format 1 did not record who.
            State::Discarded => Some(Occurrence::Discarded),
            _ => None,
        };
        let end = end.filter(|end| all.iter().all(|entry| entry.kind != *end));
        all.extend(end.zip(delivery.settled_at).map(|(end, at)| TimelineEntry::new(end, at)));
        // A fetch comes before whatever else its millisecond holds.
        all.sort_by_key(|entry| (entry.at, entry.kind != Occurrence::Fetched));
        all.insert(0, TimelineEntry::new(Occurrence::Received, received_at));
        all
    }
}

fn fetch(part: Part, json: &RawValue) -> Option<TimelineEntry> {
    #[derive(Deserialize)]
    struct Stored {
        fetched_at: Time,
        error: Option<Error>,
    }
    #[derive(Deserialize)]
    struct Error {
        message: String,
    }
    let Stored { fetched_at, error } = serde_json::from_str(json.get()).ok()?;
    let entry = match error {
        Some(error) => TimelineEntry::failure(Occurrence::FetchFailed, &error.message, fetched_at),
        None => TimelineEntry::new(Occurrence::Fetched, fetched_at),
    };
    Some(TimelineEntry { part: Some(part), ..entry })
}

/// Adds entries to the timelines of deliveries, unless they have settled.
pub(super) fn note(db: &mut dyn Session, entries: Vec<(DeliveryId, TimelineEntry)>) -> Result<()> {
    let read = "SELECT id, nonce, timeline FROM deliveries WHERE id = $1";
    let stored = db.all_for_each(read, &each(entries.iter().map(|(id, _)| id.row)), |row| {
        (DeliveryId::read(row), Timeline::read(&row.string()))
    })?;
    let mut timelines = HashMap::<_, _>::from_iter(stored);
    for (id, entry) in entries {
        timelines.entry(id).and_modify(|timeline| timeline.push(entry));
    }
    let write =
        "UPDATE deliveries SET timeline = $3 WHERE id = $1 AND nonce = $2 AND settled_at IS NULL";
    let mut timelines = Vec::from_iter(timelines);
    // Transactions that lock rows in one order cannot deadlock.
    timelines.sort_by_key(|(id, _)| *id);
    let rows = timelines.iter().map(|(id, timeline)| params![id.row, id.nonce, timeline.json()]);
    db.execute_each(write, &Vec::from_iter(rows))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn entry(choice: u8, at: i64) -> TimelineEntry {
        match choice {
            0 => TimelineEntry { at: Time(at), ..TimelineEntry::action(Occurrence::Retried, "a") },
            cause => TimelineEntry::failure(Occurrence::Failed, &cause.to_string(), Time(at)),
        }
    }

    #[test]
    fn identical_failures_are_counted_together_until_someone_acts() {
        let mut timeline = Timeline::default();
        (0..).zip([1, 2, 1, 1, 0, 1]).for_each(|(at, choice)| timeline.push(entry(choice, at)));
        let counts = Vec::from_iter(timeline.0.iter().map(|entry| (entry.times, entry.last_at)));
        assert_eq!(counts, [(3, Some(Time(3))), (1, None), (1, None), (1, None)]);
    }

    proptest! {
        #![proptest_config(crate::seeded(128))]

        #[test]
        fn it_stays_short_counts_everything_and_keeps_both_ends(
            choices in prop::collection::vec(0..8u8, 1..200),
        ) {
            let mut timeline = Timeline::default();
            (0..).zip(&choices).for_each(|(at, choice)| timeline.push(entry(*choice, at)));
            let all = Timeline::read(&timeline.json().unwrap()).0;
            prop_assert!(all.len() <= MAX_ENTRIES);
            prop_assert_eq!(all.iter().map(|entry| entry.times as usize).sum::<usize>(), choices.len());
            prop_assert_eq!(&all[0].cause, &entry(choices[0], 0).cause);
            let last = all.iter().max_by_key(|entry| entry.last_at.unwrap_or(entry.at)).unwrap();
            prop_assert_eq!(&last.cause, &entry(choices[choices.len() - 1], 0).cause);
            prop_assert!(last.kind != Occurrence::Omitted);
        }
    }
}
