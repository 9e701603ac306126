//! Asking the store who has work, and waking them. This finds what no signal announces: a retry
//! that has fallen due, another replica's event, or a backlog from before a restart.

use std::time::Duration;

use anyhow::Result;
use tokio::time::{Instant, timeout};

use crate::shared::{Rest, Signals, Troubles};
use crate::store::{Queues, Work};

const REST: Rest =
    Rest { times: 20, least: Duration::from_millis(200), most: Duration::from_secs(2) };
/// How often to look for deliveries that were parked by another replica, or before a restart.
const PARKED_EVERY: Duration = Duration::from_secs(5);

pub async fn run(queues: Queues, signals: Signals, troubles: Troubles) -> Result<()> {
    let mut parked_due = Instant::now();
    loop {
        let started = Instant::now();
        let parked = started >= parked_due;
        if parked {
            parked_due = started + PARKED_EVERY;
        }
        match queues.survey(parked, queues.now()).await {
            Ok(Work { targets, has_undecided, has_unaddressed, fetching, jobs }) => {
                signals.lanes.wake(targets);
                signals.fetching.wake(fetching);
                signals.jobs.wake(jobs);
                if has_undecided || has_unaddressed {
                    signals.undecided.notify_one();
                }
            }
            Err(error) => troubles.store_failed(&error),
        }
        let _ = timeout(REST.after(started.elapsed()), signals.survey.notified()).await;
    }
}
