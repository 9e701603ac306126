//! When to thin out the ready queue.
//!
//! New deliveries all join that queue, so after a burst on a few keys it holds each key many times,
//! and a new key would wait for all of that. Thinning leaves only the first of each line. It costs a
//! write for each of the others, so it is done only while the queue stays longer than the window.

use std::time::{Duration, Instant};

use crate::shared::Rest;

/// How long the queue has to stay long.
const PATIENCE: Duration = Duration::from_millis(500);
/// After a pass through the whole queue.
const REST: Rest = Rest { times: 3, least: PATIENCE, most: Duration::from_secs(30) };
const BETWEEN_STRETCHES: Duration = Duration::from_millis(10);

#[derive(Default)]
pub struct Thinning {
    /// When the next stretch is due. Missing while the queue is short.
    due_at: Option<Instant>,
    /// For a pass that is under way: when it started, and how far it has come.
    pass: Option<(Instant, i64)>,
}

impl Thinning {
    pub fn due_at(&self) -> Option<Instant> {
        self.due_at
    }

    /// The position after which the next stretch starts, if that is due.
    pub fn start(&mut self, now: Instant) -> Option<i64> {
        self.due_at.filter(|at| *at <= now)?;
        Some(self.pass.get_or_insert((now, 0)).1)
    }

    /// `end` is missing if the stretch reached the end of the queue.
    pub fn thinned(&mut self, end: Option<i64>, now: Instant) {
        let Some((started_at, _)) = self.pass.take() else { return };
        let rest = REST.after(now - started_at);
        self.due_at = Some(now + if end.is_some() { BETWEEN_STRETCHES } else { rest });
        self.pass = end.map(|end| (started_at, end));
    }

    /// Whether the queue had more than a visit took.
    pub fn saw(&mut self, is_long: bool, now: Instant) {
        if is_long {
            self.due_at.get_or_insert(now + PATIENCE);
        } else {
            *self = Self::default();
        }
    }
}
