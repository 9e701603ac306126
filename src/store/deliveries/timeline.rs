//! What has happened to a delivery, in order.
//!
//! Only failures and operators' actions are stored, as JSON in the delivery's row. The rest is worked
//! out from the row when it is read, so a delivery that succeeds first time costs no write.

use std::collections::BTreeMap;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::id::{RowKey, keys};
use crate::base::{Time, shortened};
use crate::rules::Part;
use crate::store::engine::{Row, Session, args, statements};

statements!("deliveries.sql": READ_TIMELINES, WRITE_TIMELINES);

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
    /// It has given up its place among those that wait for their addresses.
    SteppedAside,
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
    pub(in crate::store) fn new(kind: Occurrence, at: Time) -> Self {
        Self { kind, at, times: 1, last_at: None, part: None, cause: None, by: None }
    }

    pub(in crate::store) fn failure(kind: Occurrence, cause: &str, at: Time) -> Self {
        Self { cause: Some(shortened(cause, MAX_CAUSE)), ..Self::new(kind, at) }
    }

    pub(in crate::store) fn action(kind: Occurrence, by: &str) -> Self {
        Self { by: Some(by.to_owned()), ..Self::new(kind, Time::now()) }
    }

    fn absorb(&mut self, later: &Self) {
        self.times = self.times.saturating_add(later.times);
        self.last_at = self.last_at.max(later.last_at.or(Some(later.at)));
    }
}

/// The stored entries, oldest first.
#[derive(Debug, Default)]
pub struct Timeline(pub Vec<TimelineEntry>);

impl Timeline {
    /// From a row's `timeline`. One that is damaged reads as empty, since it must not hold up its
    /// delivery.
    pub fn of(row: &Row) -> Self {
        let json: String = row.get("timeline").unwrap_or_default();
        Self(serde_json::from_str(&json).unwrap_or_default())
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
}

/// Adds entries to the timelines of deliveries, unless they have settled.
pub fn note(db: &mut dyn Session, entries: Vec<(RowKey, TimelineEntry)>) -> Result<()> {
    let rows = keys(entries.iter().map(|(row, _)| *row), Vec::new());
    let stored =
        db.all(&READ_TIMELINES, rows, |row| Ok((RowKey::read(row)?, Timeline::of(row))))?;
    let mut timelines = BTreeMap::from_iter(stored);
    for (row, entry) in entries {
        timelines.entry(row).and_modify(|timeline| timeline.push(entry));
    }
    let timeline = Vec::from_iter(timelines.values().map(Timeline::json));
    db.execute(&WRITE_TIMELINES, keys(timelines.into_keys(), args! { timeline }))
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
            let all: Vec<TimelineEntry> = serde_json::from_str(&timeline.json().unwrap()).unwrap();
            prop_assert!(all.len() <= MAX_ENTRIES);
            prop_assert_eq!(all.iter().map(|entry| entry.times as usize).sum::<usize>(), choices.len());
            prop_assert_eq!(&all[0].cause, &entry(choices[0], 0).cause);
            let last = all.iter().max_by_key(|entry| entry.last_at.unwrap_or(entry.at)).unwrap();
            prop_assert_eq!(&last.cause, &entry(choices[choices.len() - 1], 0).cause);
            prop_assert!(last.kind != Occurrence::Omitted);
        }
    }
}
