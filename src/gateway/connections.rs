//! The open connections of one listener, and what each is doing. hyper has one timeout for the wait
//! between requests and for reading a request's head, and these need to differ by minutes.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use crate::base::lock;

#[derive(Clone, Copy)]
enum Phase {
    /// A request's head, since this time.
    Reading(Instant),
    Answering,
    Idle(Instant),
}

struct Activity {
    phase: Mutex<Phase>,
    closing: CancellationToken,
}

type Open = Arc<Mutex<HashMap<u64, Arc<Activity>>>>;

#[derive(Default)]
pub struct Connections {
    open: Open,
    last_id: u64,
}

/// Counts as open until it is dropped.
pub struct Connection {
    id: u64,
    open: Open,
    activity: Arc<Activity>,
}

impl Connections {
    /// At the limit, the connection that has been idle longest makes room, if any is idle.
    pub fn admit(&mut self, limit: usize, closing: CancellationToken) -> Option<Connection> {
        if lock(&self.open).len() >= limit && !self.close_an_idle_one() {
            return None;
        }
        self.last_id += 1;
        let activity = Arc::new(Activity { phase: Phase::Reading(Instant::now()).into(), closing });
        lock(&self.open).insert(self.last_id, activity.clone());
        Some(Connection { id: self.last_id, open: self.open.clone(), activity })
    }

    pub fn close_an_idle_one(&self) -> bool {
        let mut open = lock(&self.open);
        let idle = open.iter().filter_map(|(id, activity)| match *lock(&activity.phase) {
            Phase::Idle(since) => Some((since, *id)),
            _ => None,
        });
        let longest = idle.min().and_then(|(_, id)| open.remove(&id));
        longest.inspect(|activity| activity.closing.cancel()).is_some()
    }
}

impl Connection {
    pub fn received_bytes(&self) {
        let mut phase = lock(&self.activity.phase);
        if let Phase::Idle(_) = *phase {
            *phase = Phase::Reading(Instant::now());
        }
    }

    pub async fn answer<T>(&self, response: impl Future<Output = T>) -> T {
        *lock(&self.activity.phase) = Phase::Answering;
        let response = response.await;
        *lock(&self.activity.phase) = Phase::Idle(Instant::now());
        response
    }

    /// Ends when the connection should finish the answer that it is sending, if any, and close.
    pub async fn closing(&self) {
        self.activity.closing.cancelled().await;
    }

    /// Ends when a request's head is overdue. Until then, it enforces the idle timeout.
    pub async fn watch(&self, read_timeout: Duration, idle_timeout: Duration) {
        loop {
            // No phase that starts from now on ends sooner, so a request need not move the timer.
            let (now, phase) = (Instant::now(), *lock(&self.activity.phase));
            let look_again = now + read_timeout.min(idle_timeout);
            let deadline = match phase {
                Phase::Reading(since) if since + read_timeout <= now => return,
                Phase::Reading(since) => since + read_timeout,
                Phase::Idle(since) if since + idle_timeout <= now => {
                    self.activity.closing.cancel();
                    look_again
                }
                Phase::Idle(since) => since + idle_timeout,
                Phase::Answering => look_again,
            };
            sleep_until(deadline.min(look_again)).await;
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        lock(&self.open).remove(&self.id);
    }
}
