//! Stripe's rate limits, over a sliding second.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::Call;

const LIVE: usize = 100;
const SANDBOX: usize = 25;
const PER_ENDPOINT: usize = 25;
const AT_ONCE: usize = 50;

#[derive(Default)]
pub struct Limits {
    /// The calls that were let through in the last second: when, in which mode, to which endpoint.
    recent: VecDeque<(Instant, bool, String)>,
}

impl Limits {
    /// Counts the call, or names the limit that it is over. Every call takes `latency` to answer.
    pub fn admit(&mut self, call: &Call, latency: Duration) -> Result<(), &'static str> {
        self.recent.retain(|(at, ..)| at.elapsed() < latency.max(Duration::from_secs(1)));
        // Every id has an underscore and a short prefix, which no resource's name does.
        let is_id = |part: &str| part.split_once('_').is_some_and(|(prefix, _)| prefix.len() <= 4);
        let endpoint: String =
            call.path().split('/').map(|part| if is_id(part) { "{id}" } else { part }).collect();
        let live = call.livemode();
        let within = |span| {
            self.recent.iter().filter(move |(at, mode, _)| *mode == live && at.elapsed() < span)
        };
        let last_second = || within(Duration::from_secs(1));
        if last_second().count() >= if live { LIVE } else { SANDBOX } {
            Err("global-rate")
        } else if last_second().filter(|(.., other)| *other == endpoint).count() >= PER_ENDPOINT {
            Err("endpoint-rate")
        } else if within(latency).count() >= AT_ONCE {
            Err("global-concurrency")
        } else {
            self.recent.push_back((call.at, live, endpoint));
            Ok(())
        }
    }
}
