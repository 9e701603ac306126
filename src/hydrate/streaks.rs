//! Noticing when fetches fail for good as a rule. With `if_unavailable: forward`, no dead letter
//! would show it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::base::{Fault, Time};

const FAILURES_IN_A_ROW: u32 = 3;
/// A trouble ends this long after its last failure, since no success may come to end it.
const REPORTED_FOR: Duration = Duration::from_secs(3600);
const REMEMBERED_FOR: Duration = Duration::from_secs(86_400);

/// For each endpoint of the API, its final failures since it last worked.
#[derive(Default)]
pub struct Streaks {
    by_endpoint: BTreeMap<String, Streak>,
    config_loaded_at: Time,
}

struct Streak {
    failures: u32,
    latest: (Instant, Fault),
}

impl Streaks {
    pub fn note(&mut self, endpoint: String, outcome: Result<(), Fault>) {
        let before = self.by_endpoint.remove(&endpoint).map_or(0, |streak| streak.failures);
        if let Err(fault) = outcome {
            let (failures, latest) = (before.saturating_add(1), (Instant::now(), fault));
            self.by_endpoint.insert(endpoint, Streak { failures, latest });
        }
    }

    /// A new config may have brought the fix, so it starts every count again.
    pub fn trouble(&mut self, config_loaded_at: Time) -> Option<Fault> {
        let is_same =
            std::mem::replace(&mut self.config_loaded_at, config_loaded_at) == config_loaded_at;
        self.by_endpoint.retain(|_, streak| is_same && streak.latest.0.elapsed() < REMEMBERED_FOR);
        let (endpoint, Streak { latest: (_, fault), .. }) =
            self.by_endpoint.iter().find(|(_, streak)| {
                streak.failures >= FAILURES_IN_A_ROW && streak.latest.0.elapsed() < REPORTED_FOR
            })?;
        Some(Fault::new(
            format!("every fetch from {endpoint} fails: {}", fault.cause),
            &fault.advice,
        ))
    }
}
