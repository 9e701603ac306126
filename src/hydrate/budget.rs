//! One key's share of Stripe's rate limits, spent evenly and in order of asking.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{Mutex as Turnstile, OwnedMutexGuard, OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::{Instant, sleep, sleep_until};

use crate::base::lock;

/// Stripe allows about 50 for the whole account, most of which the user's application may need.
pub const REQUESTS_AT_ONCE: usize = 16;
/// Stripe allows 25 a second. The rest is room for requests that the network bunches up.
pub const PER_ENDPOINT: f64 = 22.0;
const MAX_SLOWDOWN: f64 = 16.0;
/// What each success takes off the slowdown. Undoing one halving takes about 14 of them.
const RECOVERY: f64 = 0.95;

#[derive(Clone, Copy, PartialEq)]
pub enum Priority {
    Fresh,
    /// Goes only while no fresh request is waiting.
    Background,
}

/// Holds the time before which the next request may not start. Its lock serves waiters in order.
type Gate = Turnstile<Instant>;

pub struct Budget {
    all: Arc<Gate>,
    endpoints: Mutex<HashMap<String, Arc<Gate>>>,
    in_flight: Arc<Semaphore>,
    fresh_waiting: watch::Sender<usize>,
    background: Turnstile<()>,
    /// How many times slower than allowed to go, and when that last rose.
    slowdown: Mutex<(f64, Option<Instant>)>,
}

/// Permission to make one request. Nobody else gets any until it is started or dropped, so requests
/// that are held up after their turn cannot all go at once.
pub struct Turn {
    /// Each gate, and for how long to close it.
    gates: [(OwnedMutexGuard<Instant>, Duration); 2],
    in_flight: Option<OwnedSemaphorePermit>,
}

impl Turn {
    /// Returns what to hold until the request ends.
    pub fn start(self) -> Option<OwnedSemaphorePermit> {
        for (mut gate, interval) in self.gates {
            *gate = Instant::now() + interval;
        }
        self.in_flight
    }
}

impl Default for Budget {
    fn default() -> Self {
        Self {
            all: Arc::new(Gate::new(Instant::now())),
            endpoints: Mutex::default(),
            in_flight: Arc::new(Semaphore::new(REQUESTS_AT_ONCE)),
            fresh_waiting: watch::Sender::new(0),
            background: Turnstile::default(),
            slowdown: Mutex::new((1.0, None)),
        }
    }
}

impl Budget {
    /// Waits for a turn. `book` is given the interval between requests, and says how much longer
    /// to wait for the sake of other replicas.
    pub async fn turn<F: Future<Output = Duration>>(
        &self,
        endpoint: String,
        rate: u32,
        priority: Priority,
        book: impl FnOnce(Duration) -> F,
    ) -> Turn {
        let (_fresh, _background);
        match priority {
            Priority::Fresh => _fresh = FreshWaiter::new(&self.fresh_waiting),
            Priority::Background => {
                _background = self.background.lock().await;
                let _ = self.fresh_waiting.subscribe().wait_for(|waiting| *waiting == 0).await;
            }
        }
        let in_flight = self.in_flight.clone().acquire_owned().await.ok();
        let endpoint = self.endpoint(endpoint).lock_owned().await;
        sleep_until(*endpoint).await;
        let all = self.all.clone().lock_owned().await;
        sleep_until(*all).await;

        let slowdown = lock(&self.slowdown).0;
        let interval = Duration::from_secs_f64(slowdown / f64::from(rate));
        let wait = book(interval).await;
        if !wait.is_zero() {
            sleep(wait).await;
        }
        let endpoint_interval = Duration::from_secs_f64(slowdown / PER_ENDPOINT);
        Turn { gates: [(all, interval), (endpoint, endpoint_interval)], in_flight }
    }

    /// Halves the pace on a 429, and regains it bit by bit.
    pub fn observe(&self, status: Option<u16>) {
        let (slowdown, raised) = &mut *lock(&self.slowdown);
        match status {
            // Requests that were under way together are refused together, and count once.
            Some(429) if raised.is_none_or(|at| at.elapsed() > Duration::from_secs(1)) => {
                (*slowdown, *raised) = ((*slowdown * 2.0).min(MAX_SLOWDOWN), Some(Instant::now()));
            }
            Some(429) | None => {}
            Some(_) => *slowdown = (*slowdown * RECOVERY).max(1.0),
        }
    }

    fn endpoint(&self, name: String) -> Arc<Gate> {
        let mut endpoints = lock(&self.endpoints);
        let is_open = |gate: &Gate| gate.try_lock().is_ok_and(|at| *at <= Instant::now());
        endpoints.retain(|_, gate| Arc::strong_count(gate) > 1 || !is_open(gate));
        endpoints.entry(name).or_insert_with(|| Arc::new(Gate::new(Instant::now()))).clone()
    }
}

/// Counts as one fresh request waiting, until it is dropped.
struct FreshWaiter<'a>(&'a watch::Sender<usize>);

impl<'a> FreshWaiter<'a> {
    fn new(count: &'a watch::Sender<usize>) -> Self {
        count.send_modify(|count| *count += 1);
        Self(count)
    }
}

impl Drop for FreshWaiter<'_> {
    fn drop(&mut self) {
        self.0.send_modify(|count| *count -= 1);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;

    /// When each request, all asked for at once, gets its turn, in milliseconds.
    async fn starts(budget: &Budget, rate: u32, requests: &[(&str, Priority)]) -> Vec<u128> {
        let begun = Instant::now();
        join_all(requests.iter().map(async |(endpoint, priority)| {
            budget
                .turn((*endpoint).into(), rate, *priority, async |_| Duration::ZERO)
                .await
                .start();
            begun.elapsed().as_millis()
        }))
        .await
    }

    #[tokio::test(start_paused = true)]
    async fn requests_are_spaced_evenly_and_the_first_goes_at_once() {
        let requests = ["a", "b", "c", "d"].map(|endpoint| (endpoint, Priority::Fresh));
        assert_eq!(starts(&Budget::default(), 20, &requests).await, [0, 50, 100, 150]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_busy_endpoint_is_held_to_its_own_limit_and_holds_up_no_other() {
        let requests = ["a", "a", "a", "b"].map(|endpoint| (endpoint, Priority::Fresh));
        assert_eq!(starts(&Budget::default(), 100, &requests).await, [0, 46, 92, 10]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_stall_after_a_turn_does_not_bunch_the_next_requests() {
        let (budget, requests) = (Budget::default(), [("b", Priority::Fresh); 2]);
        let turn = budget.turn("a".into(), 10, Priority::Fresh, async |_| Duration::ZERO).await;
        let stall = async {
            sleep(Duration::from_secs(1)).await;
            turn.start();
        };
        assert_eq!(tokio::join!(starts(&budget, 10, &requests), stall).0, [1100, 1200]);
    }

    #[tokio::test(start_paused = true)]
    async fn background_requests_give_way() {
        let (fresh, background) = (("a", Priority::Fresh), ("b", Priority::Background));
        let requests = [fresh, fresh, background, fresh, fresh];
        assert_eq!(starts(&Budget::default(), 10, &requests).await, [0, 100, 400, 200, 300]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_429_halves_the_pace_until_successes_restore_it() {
        let (budget, two) = (Budget::default(), [("a", Priority::Fresh); 2]);
        (0..5).for_each(|_| budget.observe(Some(429)));
        assert_eq!(starts(&budget, 10, &two).await, [0, 200]);
        (0..14).for_each(|_| budget.observe(Some(200)));
        sleep(Duration::from_secs(1)).await;
        assert_eq!(starts(&budget, 10, &two).await, [0, 100]);
    }
}
