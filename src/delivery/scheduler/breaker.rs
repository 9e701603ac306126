//! A circuit breaker for a whole target. While it is open, no delivery is read or written, so a
//! dead broker costs nothing however long its backlog.

use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::base::seeded_backoff;
use crate::sink::Failure;

/// The longest wait before something that has failed as a whole is tried again.
pub const MAX_PROBE_PAUSE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum State {
    /// Until it is probed at this time.
    Down(Instant),
    /// Since this time.
    Probing(Instant),
    /// The probe has passed, but it does not show whether a publish is allowed. One message goes.
    Trial,
    /// That message is in flight.
    Trying,
    Up,
}

pub struct Breaker {
    pub state: State,
    pub failure: Option<Failure>,
    failures: u32,
}

impl Breaker {
    pub fn new(now: Instant) -> Self {
        Self { state: State::Down(now), failure: None, failures: 0 }
    }

    pub fn is_down(&self) -> bool {
        matches!(self.state, State::Down(_) | State::Probing(_))
    }

    pub fn probe_passed(&mut self) {
        self.state = if self.failure.is_some() { State::Trial } else { State::Up };
    }

    pub fn probe_failed(&mut self, failure: Failure, now: Instant, rng: &mut Rng) {
        self.failures = self.failures.saturating_add(1);
        self.state = State::Down(now + seeded_backoff(self.failures, MAX_PROBE_PAUSE, rng));
        self.failure = Some(failure);
    }

    /// All the messages that were in flight fail together, and count as one failure.
    pub fn publish_failed(&mut self, failure: Failure, now: Instant, rng: &mut Rng) {
        if !self.is_down() {
            self.probe_failed(failure, now, rng);
        }
    }

    /// The target has answered a message, or there is none left to try it with.
    pub fn close(&mut self) {
        if !self.is_down() {
            *self = Self { state: State::Up, failure: None, failures: 0 };
        }
    }

    /// The trial's message may be stuck on its shard, and must not hold up the others.
    pub fn stop_waiting(&mut self) {
        if self.state == State::Trying {
            self.state = State::Up;
        }
    }
}
