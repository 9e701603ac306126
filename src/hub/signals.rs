//! How one stage tells the next that there is work. A lost signal costs time and nothing else,
//! because every stage also polls the store.

use std::collections::HashSet;
use std::sync::Mutex;

use tokio::sync::{Notify, watch};

use crate::base::lock;
use crate::store::Target;

#[derive(Default)]
pub struct Signals {
    /// There is something new to fetch.
    pub needs: watch::Sender<()>,
    /// Deliveries became ready, for targets that only the store knows.
    pub rescan: Notify,
    /// Deliveries may be waiting for their conditions to be evaluated.
    pub undecided: Notify,
    /// An operator has discarded or replaced deliveries, which a lane may be holding.
    pub given_up: watch::Sender<()>,
    targets: Mutex<HashSet<Target>>,
    targets_added: Notify,
}

impl Signals {
    /// Says that these targets have new deliveries.
    pub fn wake(&self, targets: impl IntoIterator<Item = Target>) {
        lock(&self.targets).extend(targets);
        self.targets_added.notify_one();
    }

    pub async fn woken(&self) -> HashSet<Target> {
        self.targets_added.notified().await;
        std::mem::take(&mut lock(&self.targets))
    }

    /// Says that some deliveries have all their parts.
    pub fn fetched(&self) {
        self.rescan.notify_one();
        self.undecided.notify_one();
    }

    /// Says that anything may have changed.
    pub fn wake_all(&self) {
        self.needs.send_replace(());
        self.fetched();
    }
}
