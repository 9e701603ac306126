//! What an action is about, and what it has changed.

use std::collections::HashSet;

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
    /// The ids of the events that a move or an erasure has had to leave, wholly or in part.
    #[serde(default)]
    pub left: Vec<String>,
    /// The events that an erasure could not judge, since they wait for a fetch.
    #[serde(default)]
    pub unfetched: usize,
}

impl Tally {
    /// Counts deliveries, each given by its event.
    pub(super) fn of(events: impl Iterator<Item = Seq> + Clone) -> Self {
        Self { events: events.clone().collect::<HashSet<_>>().len(), deliveries: events.count() }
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
        self.left.extend(other.left);
    }
}
