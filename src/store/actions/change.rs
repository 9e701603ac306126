//! What an action is about, and what it has changed.

use std::collections::{BTreeMap, HashSet};

use serde::{Deserialize, Serialize};

use crate::store::deliveries::Deliveries;
use crate::store::names::{EventRef, Seq};

/// The deliveries of some events that meet some conditions.
#[derive(Clone, Debug)]
pub struct Scope {
    pub events: Vec<EventRef>,
    pub deliveries: Deliveries,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    pub events: usize,
    pub deliveries: usize,
}

/// What an action has changed, or would change.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Change {
    #[serde(flatten)]
    pub tally: Tally,
    /// The deliveries that a move has replaced.
    #[serde(default)]
    pub superseded: usize,
    /// The ids of the events that the action has had to leave, wholly or in part.
    #[serde(default)]
    pub left: Vec<String>,
    /// The events that an erasure could not judge, since they wait for a fetch.
    #[serde(default)]
    pub unfetched: usize,
    /// The deliveries of a replay that a condition may yet filter.
    #[serde(default)]
    pub undecided: usize,
    /// The dead letters beside which a replay has made new deliveries.
    #[serde(default)]
    pub still_dead: usize,
    /// How many of the deliveries are each sink's. An erasure does not say.
    #[serde(default)]
    pub sinks: BTreeMap<String, usize>,
}

impl Tally {
    pub fn less(self, used: Self) -> Self {
        Self {
            events: self.events.saturating_sub(used.events),
            deliveries: self.deliveries.saturating_sub(used.deliveries),
        }
    }
}

impl Change {
    /// Counts deliveries, each given by its event and its sink.
    pub(super) fn of<'a>(deliveries: impl Iterator<Item = (Seq, &'a String)>) -> Self {
        let (mut change, mut events) = (Self::default(), HashSet::new());
        for (event, sink) in deliveries {
            change.tally.events += usize::from(events.insert(event));
            change.tally.deliveries += 1;
            *change.sinks.entry(sink.clone()).or_default() += 1;
        }
        change
    }
}

impl From<Tally> for Change {
    fn from(tally: Tally) -> Self {
        Self { tally, ..Self::default() }
    }
}

impl std::ops::AddAssign for Change {
    fn add_assign(&mut self, other: Self) {
        self.tally.events += other.tally.events;
        self.tally.deliveries += other.tally.deliveries;
        self.superseded += other.superseded;
        self.unfetched += other.unfetched;
        self.undecided += other.undecided;
        self.still_dead += other.still_dead;
        self.left.extend(other.left);
        for (sink, count) in other.sinks {
            *self.sinks.entry(sink).or_default() += count;
        }
    }
}
