//! What a lane tells the rest of the gateway: troubles, metrics, log lines and confirms.

use std::sync::Arc;

use super::publish::{Made, Sent};
use super::scheduler::Verdict;
use crate::base::{Fault, Time, count};
use crate::shared::{Confirms, Metrics, Subject, Trouble, Troubles};
use crate::sink::{Failure, Nature};
use crate::store::{DeliveryId, Settlement, Target};

/// How many failing shards a trouble names.
const CAUSES_SHOWN: usize = 3;

#[derive(Clone)]
pub struct Reporting {
    pub troubles: Troubles,
    pub metrics: Metrics,
    pub confirms: Confirms,
}

pub struct LaneReport {
    to: Reporting,
    target: Arc<Target>,
    reported: Vec<Failure>,
}

impl LaneReport {
    pub fn new(to: Reporting, target: Arc<Target>) -> Self {
        Self { to, target, reported: Vec::new() }
    }

    /// Makes the target's troubles those given.
    pub fn troubles<'a>(&mut self, failures: impl Iterator<Item = &'a Failure>, hanging: bool) {
        let hung = hanging
            .then(|| Failure::retry("the sink is not answering", "Check what it writes to."));
        let mut failures: Vec<&Failure> = failures.collect();
        failures.extend(&hung);
        if failures.iter().copied().eq(&self.reported) {
            return;
        }
        self.reported = failures.iter().copied().cloned().collect();

        let (target, mut troubles) = (&*self.target, Vec::new());
        failures.retain(|failure| {
            let Nature::Orphaned(source) = &failure.nature else { return true };
            let subject = Subject::RemovedSource(source.into(), Some(target.clone()));
            troubles.push((subject, true, Trouble::removed_source()));
            false
        });
        troubles.extend(
            summary(failures)
                .map(|(blocked, fault)| (Subject::Target(target.clone()), blocked, fault)),
        );
        self.to.troubles.clear_if(|subject| {
            subject.target() == Some(target) && troubles.iter().all(|(own, ..)| own != subject)
        });
        for (subject, blocked, fault) in troubles {
            self.to.troubles.report(subject, blocked, fault);
        }
    }

    pub fn attempts<'a>(&self, all: impl Iterator<Item = &'a Sent>) {
        let (sink, now, mut ages) = (&self.target.sink, Time::now(), Vec::new());
        for Sent { verdict, message, .. } in all {
            let outcome = match (verdict, message) {
                (Verdict::Sent(Ok(_)), Some(Made { message, queued_at, .. })) => {
                    ages.push(now.since(*queued_at));
                    self.to.confirms.announce(&self.target, message);
                    continue;
                }
                (Verdict::Unsendable { .. }, _) => "rejected",
                (Verdict::Sent(Err(failure)), _) if failure.nature == Nature::Rejected => {
                    "rejected"
                }
                (Verdict::Sent(Err(failure)), _) if failure.is_blocked() => "blocked",
                (Verdict::Sent(_), _) => "retry",
            };
            self.to.metrics.attempts(sink, outcome, 1);
        }
        if !ages.is_empty() {
            self.to.metrics.confirmed(sink, &ages);
        }
    }

    pub fn dead_letters(&self, settlements: &[(DeliveryId, Settlement)]) {
        let mut reasons = settlements.iter().filter_map(|(_, settlement)| match settlement {
            Settlement::Dead { reason, .. } => Some(reason),
            _ => None,
        });
        if let Some(reason) = reasons.next() {
            let letters = count(reasons.count() + 1, "dead letter");
            tracing::warn!(target = self.target.to_string(), reason, "{letters}");
        }
    }
}

/// One fault for a target's failures, and whether an operator has to fix any of them.
fn summary(mut failures: Vec<&Failure>) -> Option<(bool, Fault)> {
    failures.sort_by_key(|failure| (!failure.is_blocked(), &failure.fault.cause));
    failures.dedup_by_key(|failure| &failure.fault.cause);
    let worst = failures.first()?;
    let shown = failures.iter().take(CAUSES_SHOWN).map(|failure| failure.fault.cause.as_str());
    let mut cause = Vec::from_iter(shown).join("; ");
    if failures.len() > CAUSES_SHOWN {
        cause += &format!("; and {} more", failures.len() - CAUSES_SHOWN);
    }
    Some((worst.is_blocked(), Fault::new(cause, &worst.fault.advice)))
}
