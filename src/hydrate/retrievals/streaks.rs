//! Noticing when fetches fail for good as a rule. With `if_unavailable: forward`, no dead letter
//! would show it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::base::Fault;

const FAILURES_IN_A_ROW: u32 = 3;
/// A trouble ends this long after its last failure, since no success may come to end it.
const REPORTED_FOR: Duration = Duration::from_secs(3600);
const REMEMBERED_FOR: Duration = Duration::from_secs(86_400);

/// For each endpoint of the API, its final failures since it last worked.
#[derive(Default)]
pub struct Streaks {
    by_endpoint: BTreeMap<String, Streak>,
}

struct Streak {
    failures: u32,
    latest: (Instant, Fault),
}

impl Streaks {
    pub fn note(&mut self, endpoint: String, outcome: Result<(), Fault>, now: Instant) {
        let before = self.by_endpoint.remove(&endpoint).map_or(0, |streak| streak.failures);
        if let Err(fault) = outcome {
            let (failures, latest) = (before.saturating_add(1), (now, fault));
            self.by_endpoint.insert(endpoint, Streak { failures, latest });
        }
    }

    pub fn trouble(&mut self, now: Instant) -> Option<Fault> {
        self.by_endpoint.retain(|_, streak| now - streak.latest.0 < REMEMBERED_FOR);
        let (endpoint, Streak { latest: (_, fault), .. }) =
            self.by_endpoint.iter().find(|(_, streak)| {
                streak.failures >= FAILURES_IN_A_ROW && now - streak.latest.0 < REPORTED_FOR
            })?;
        Some(Fault::new(
            format!("every fetch from {endpoint} fails: {}", fault.cause),
            &fault.advice,
        ))
    }
}
