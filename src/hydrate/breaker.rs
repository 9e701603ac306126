//! A circuit breaker for Stripe's API. It slows fetching during an outage, and does not mistake a
//! few bad objects for one.

use std::time::Duration;

use tokio::time::Instant;

use crate::base::{Fault, backoff};
use crate::store::FetchQueue;
use crate::stripe::ApiError;

/// This many failures in a row are reported, and slow things down.
const FAILURES: u32 = 5;
const MAX_PAUSE: Duration = Duration::from_secs(3);
/// Short, because what has not been tried yet may well work.
const MAX_FIRST_TRY_PAUSE: Duration = Duration::from_millis(500);
/// How lately another fetch must have worked for a failure to be a fetch's own.
const RECENT: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub struct ApiBreaker {
    failures: u32,
    retries_paused_until: Option<Instant>,
    first_tries_paused_until: Option<Instant>,
    last_success: Option<Instant>,
}

impl ApiBreaker {
    pub fn holds(&self, queue: FetchQueue) -> bool {
        let until = if queue == FetchQueue::Retries {
            self.retries_paused_until
        } else {
            self.first_tries_paused_until
        };
        until.is_some_and(|until| Instant::now() < until)
    }

    pub fn others_work(&self) -> bool {
        self.last_success.is_some_and(|at| at.elapsed() < RECENT)
    }

    /// Whether nothing has failed for longer than any need waits to be tried, so that none is left.
    pub fn is_idle(&self) -> bool {
        self.retries_paused_until.is_none_or(|until| until.elapsed() > Duration::from_secs(60))
    }

    /// Says whether this ends an outage.
    pub fn succeeded(&mut self) -> bool {
        let fresh = Self { last_success: Some(Instant::now()), ..Self::default() };
        std::mem::replace(self, fresh).failures >= FAILURES
    }

    /// Returns the trouble, once there is one, and whether an operator has to fix it.
    pub fn failed(&mut self, queue: FetchQueue, error: ApiError) -> Option<(bool, Fault)> {
        let key_refused = error.status == Some(401);
        self.failures = self.failures.saturating_add(1).max(if key_refused { FAILURES } else { 0 });
        let beyond = self.failures.checked_sub(FAILURES)?;
        let pause = |most| Some(Instant::now() + backoff(beyond + 1, most));
        self.retries_paused_until = pause(MAX_PAUSE);
        let advice = if key_refused {
            self.first_tries_paused_until = self.retries_paused_until;
            "Give the source a working API key. Hydrator then resumes by itself."
        } else {
            if queue != FetchQueue::Retries {
                self.first_tries_paused_until = pause(MAX_FIRST_TRY_PAUSE);
            }
            "If this lasts, check the network, Stripe's status page and `rate_limit`."
        };
        Some((key_refused, Fault::new(error.message, advice)))
    }
}
