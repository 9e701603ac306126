//! How one stage tells the next that there is work. A lost signal costs time and nothing else,
//! because the survey of the store finds all work too.

use std::collections::HashSet;
use std::hash::Hash;
use std::sync::{Arc, Mutex};

use tokio::sync::{Notify, watch};

use crate::base::lock;
use crate::store::{SourceMode, Target};

#[derive(Clone, Default)]
pub struct Signals {
    /// These targets have deliveries to publish.
    pub lanes: Arc<Wakeups<Target>>,
    /// These have something to fetch.
    pub fetching: Arc<Wakeups<SourceMode>>,
    /// The jobs with these ids are running, here or on another replica.
    pub jobs: Arc<Wakeups<String>>,
    /// Deliveries are waiting for their conditions to be evaluated, or for their addresses.
    pub undecided: Arc<Notify>,
    /// There is new work, and only the store knows whose.
    pub survey: Arc<Notify>,
    /// An operator has discarded, replaced or paused deliveries, which a lane may be holding.
    pub given_up: watch::Sender<()>,
}

/// Who has been woken since the one task that listens last asked.
pub struct Wakeups<T> {
    woken: Mutex<HashSet<T>>,
    added: Notify,
}

impl<T> Default for Wakeups<T> {
    fn default() -> Self {
        Self { woken: Mutex::default(), added: Notify::new() }
    }
}

impl<T: Eq + Hash> Wakeups<T> {
    pub fn wake(&self, more: impl IntoIterator<Item = T>) {
        let mut woken = lock(&self.woken);
        woken.extend(more);
        if !woken.is_empty() {
            self.added.notify_one();
        }
    }

    pub async fn next(&self) -> HashSet<T> {
        self.added.notified().await;
        std::mem::take(&mut lock(&self.woken))
    }
}
