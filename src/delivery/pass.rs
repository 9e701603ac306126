//! Publishing one window, and deciding what each outcome means for its delivery.
//!
//! No broker promises that a message fails if the one before it did. So a window goes out in
//! rounds, each with at most one message for a key, and a failure drops its key from later rounds.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::{Duration, Instant};

use super::render::{Unsendable, render};
use crate::base::{Time, backoff, count};
use crate::hub::{Hub, Setup};
use crate::rules::Part;
use crate::sink::{Failure, Sink};
use crate::store::{Delay, Delivery, DeliveryId, Settlement, Target};

pub const MAX_BACKOFF: Duration = Duration::from_secs(30);
/// How long a message may fail while others on its target confirm.
const GIVE_UP_AFTER: Duration = Duration::from_secs(3600);
/// After this no round is begun, so that a busy key cannot keep results from being recorded.
const TIME_SLICE: Duration = Duration::from_millis(250);

pub struct Pass<'a> {
    hub: &'a Hub,
    setup: &'a Setup,
    target: &'a Target,
    others_confirm: bool,
    stuck_keys: HashSet<String>,
    pub results: Vec<(DeliveryId, Settlement)>,
    pub confirmed: usize,
    /// The worst thing that happened to a delivery that is still pending.
    pub failure: Option<Failure>,
    pub removed_sources: BTreeSet<String>,
}

/// What outlives a delivery's being turned into a message.
#[derive(Clone, Copy)]
struct Attempt {
    id: DeliveryId,
    queued_at: Time,
    earlier_attempts: u32,
    failing: Duration,
}

impl<'a> Pass<'a> {
    pub fn new(hub: &'a Hub, setup: &'a Setup, target: &'a Target, others_confirm: bool) -> Self {
        let (stuck_keys, results, removed_sources) = Default::default();
        Self {
            hub,
            setup,
            target,
            others_confirm,
            stuck_keys,
            results,
            confirmed: 0,
            failure: None,
            removed_sources,
        }
    }

    pub async fn publish(&mut self, sink: &dyn Sink, deliveries: Vec<Delivery>) {
        let started = Instant::now();
        for round in if sink.keeps_batch_order() { vec![deliveries] } else { rounds(deliveries) } {
            self.round(sink, round).await;
            let blocked = matches!(self.failure, Some(Failure::Blocked(_)));
            if blocked || started.elapsed() > TIME_SLICE || self.hub.stopping.is_cancelled() {
                break;
            }
        }
        self.log_dead_letters();
    }

    async fn round(&mut self, sink: &dyn Sink, deliveries: Vec<Delivery>) {
        let (mut attempts, mut messages) = (Vec::new(), Vec::new());
        for delivery in deliveries {
            let Delivery { id, queued_at, attempts: earlier_attempts, failing, .. } = delivery;
            let attempt = Attempt { id, queued_at, earlier_attempts, failing };
            if self.stuck_keys.contains(&delivery.key) {
                continue;
            }
            if !self.setup.config.sources.contains_key(&delivery.source) {
                self.results.push((
                    id,
                    after_failure(attempt, "its source is no longer in the config", false),
                ));
                self.removed_sources.insert(delivery.source);
                self.stuck_keys.insert(delivery.key);
                continue;
            }
            match render(self.setup, self.target, delivery) {
                Ok(message) => {
                    attempts.push(attempt);
                    messages.push(message);
                }
                Err(Unsendable { reason, refetch }) => self.kill(id, reason, refetch),
            }
        }
        if messages.is_empty() {
            return;
        }

        let outcomes = sink.publish(&self.target.name, &messages).await;
        self.others_confirm |= outcomes.iter().any(Result::is_ok);
        let (now, mut ages) = (Time::now(), Vec::with_capacity(messages.len()));
        for ((attempt, message), outcome) in attempts.into_iter().zip(messages).zip(outcomes) {
            match outcome {
                Ok(()) => {
                    ages.push(now.since(attempt.queued_at));
                    self.results.push((attempt.id, Settlement::Delivered));
                }
                Err(failure) => self.failed(attempt, message.key, failure),
            }
        }
        self.confirmed += ages.len();
        self.hub.metrics.confirmed(&self.target.sink, &ages);
    }

    fn failed(&mut self, attempt: Attempt, key: String, failure: Failure) {
        match &failure {
            Failure::Rejected(fault) => self.kill(attempt.id, fault.to_string(), Vec::new()),
            Failure::Blocked(_) => {
                self.hub.metrics.attempts(&self.target.sink, "blocked", 1);
                self.failure = Some(failure);
            }
            Failure::Retry(fault) => {
                self.hub.metrics.attempts(&self.target.sink, "retry", 1);
                if self.stuck_keys.insert(key) {
                    self.results.push((
                        attempt.id,
                        after_failure(attempt, &fault.cause, self.others_confirm),
                    ));
                }
                self.failure.get_or_insert(failure);
            }
        }
    }

    fn kill(&mut self, id: DeliveryId, reason: String, refetch: Vec<Part>) {
        self.hub.metrics.attempts(&self.target.sink, "rejected", 1);
        self.results.push((id, Settlement::Dead { reason, refetch }));
    }

    fn log_dead_letters(&self) {
        let mut reasons = self.results.iter().filter_map(|(_, settlement)| match settlement {
            Settlement::Dead { reason, .. } => Some(reason),
            _ => None,
        });
        if let Some(reason) = reasons.next() {
            let letters = count(reasons.count() + 1, "dead letter");
            tracing::warn!(target = self.target.to_string(), reason, "{letters}");
        }
    }
}

fn after_failure(attempt: Attempt, cause: &str, others_confirm: bool) -> Settlement {
    if others_confirm && attempt.failing >= GIVE_UP_AFTER {
        let reason = format!("failed for an hour while other messages were confirmed: {cause}");
        return Settlement::Dead { reason, refetch: Vec::new() };
    }
    let wait = backoff(attempt.earlier_attempts.saturating_add(1), MAX_BACKOFF);
    let failing = if others_confirm { wait } else { Duration::ZERO };
    Settlement::Deferred(Delay { until: Time::now() + wait, failing, error: cause.to_owned() })
}

/// Each key's first delivery, then each key's second, and so on.
fn rounds(deliveries: Vec<Delivery>) -> Vec<Vec<Delivery>> {
    let mut seen: HashMap<&str, usize> = HashMap::with_capacity(deliveries.len());
    let places: Vec<usize> = (deliveries.iter())
        .map(|delivery| *seen.entry(&delivery.key).and_modify(|place| *place += 1).or_default())
        .collect();
    let mut rounds = vec![Vec::new(); places.iter().max().map_or(0, |last| last + 1)];
    for (place, delivery) in places.into_iter().zip(deliveries) {
        rounds[place].push(delivery);
    }
    rounds
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The time that passes before a message that keeps failing is given up, within a week.
    fn time_to_death(others_confirm: bool) -> Option<Duration> {
        let mut attempt =
            Attempt { id: 1, queued_at: Time(0), earlier_attempts: 0, failing: Duration::ZERO };
        let mut waited = Duration::ZERO;
        while waited < Duration::from_secs(7 * 86_400) {
            let now = Time::now();
            let Settlement::Deferred(delay) = after_failure(attempt, "nack", others_confirm) else {
                return Some(waited);
            };
            waited += delay.failing.max(delay.until.since(now));
            attempt.earlier_attempts += 1;
            attempt.failing += delay.failing;
        }
        None
    }

    #[test]
    fn a_message_that_fails_alone_dies_after_an_hour() {
        assert!((60..70).contains(&(time_to_death(true).unwrap().as_secs() / 60)));
    }

    #[test]
    fn an_outage_kills_nothing() {
        assert_eq!(time_to_death(false), None);
    }
}
