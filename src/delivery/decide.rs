//! Evaluating the conditions that intake left open: those on fetched data, and those that failed.
//!
//! This is a stage of its own, so that what is filtered settles whatever state its sink is in.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::guard::guarded;
use super::render::{Unsendable, before_trimming};
use crate::base::{blocking, count, json};
use crate::rules::{Candidate, Facts, Plan, Rule};
use crate::shared::{CurrentSetup, Metrics, Setup, Shutdown, Signals, Troubles};
use crate::store::{Decided, Decision, Delivery, Leases, Queues, Undecided};
use crate::stripe::Event;

/// Rules take turns of about this length, so that a costly condition does not hold up the others.
const TURN: Duration = Duration::from_millis(25);
const REPLAY: &str = "replay the event with `--move`";

pub struct Decider {
    pub queues: Queues,
    pub leases: Leases,
    pub setup: CurrentSetup,
    pub signals: Signals,
    pub troubles: Troubles,
    pub metrics: Metrics,
    pub shutdown: Shutdown,
}

impl Decider {
    pub async fn run(self) -> Result<()> {
        while self
            .shutdown
            .stopping
            .run_until_cancelled(self.signals.undecided.notified())
            .await
            .is_some()
        {
            let worked = self.leases.exclusively("decide", self.work()).await;
            if let Err(error) = worked.and_then(Option::transpose) {
                self.troubles.store_failed(&error);
            }
        }
        Ok(())
    }

    async fn work(&self) -> Result<()> {
        let mut last_rule = String::new();
        while !self.shutdown.stopping.is_cancelled() {
            let batch = self.queues.undecided(&last_rule).await?;
            match batch.first() {
                Some(first) => last_rule.clone_from(&first.delivery.rule),
                None if std::mem::take(&mut last_rule).is_empty() => break,
                None => continue,
            }
            let setup = self.setup.get();
            let decisions = blocking(move || take_turn(&setup, batch)).await;
            self.queues.decide(decisions.clone()).await?;
            self.report(&decisions);
        }
        Ok(())
    }

    fn report(&self, decisions: &[Decided]) {
        let mut dead = Vec::new();
        for Decided { target, decision, .. } in decisions {
            match decision {
                Decision::Send { .. } => {}
                Decision::Filtered => self.metrics.attempts(&target.sink, "filtered", 1),
                Decision::Dead { reason, .. } => {
                    self.metrics.attempts(&target.sink, "rejected", 1);
                    dead.push((target, reason));
                }
            }
        }
        if let Some((target, reason)) = dead.first() {
            tracing::warn!(
                target = target.to_string(),
                reason,
                "{}",
                count(dead.len(), "dead letter")
            );
        }
        // Whatever was decided, the next delivery on its key may now be free.
        self.signals.survey.notify_one();
    }
}

fn take_turn(setup: &Setup, batch: Vec<Undecided>) -> Vec<Decided> {
    let (started, mut decisions) = (Instant::now(), Vec::new());
    for undecided in batch {
        let decision = match serde_json::from_str::<Vec<_>>(&undecided.candidates) {
            Ok(candidates) => guarded(|| decide(setup, &undecided.delivery, &candidates))
                .unwrap_or_else(Decision::from),
            Err(unreadable) => Unsendable::from(unreadable).into(),
        };
        decisions.push(undecided.decided(decision));
        if started.elapsed() > TURN {
            break;
        }
    }
    decisions
}

/// The first candidate whose condition holds gives the message.
pub fn decide(setup: &Setup, delivery: &Delivery, candidates: &[Candidate]) -> Decision {
    for candidate in candidates {
        match (holds(setup, delivery, candidate), &candidate.plan) {
            (Ok(false), _) => {}
            (Ok(true), None) => break,
            (Ok(true), Some(own)) => {
                let plan = delivery.plan.decided_for(own);
                return Decision::Send { rule: candidate.rule.clone(), plan };
            }
            (Err(unsendable), _) => return unsendable.into(),
        }
    }
    Decision::Filtered
}

fn holds(setup: &Setup, delivery: &Delivery, candidate: &Candidate) -> Result<bool, Unsendable> {
    let dead = |reason| Unsendable { reason, refetch: Vec::new() };
    let name = &candidate.rule;
    if candidate.fetches_differently {
        return Err(dead(format!(
            "`{name}` shares this delivery with a rule that fetches differently. Make them fetch \
             alike, then {REPLAY}."
        )));
    }
    let Some(condition) = &candidate.condition else { return Ok(true) };
    let plan = candidate.plan.clone().unwrap_or_default();
    let message = before_trimming(setup, delivery, &plan)?;
    let facts = Facts::new(message.get());
    let is_the_same = |rule: &&Rule| {
        rule.name == *name && !rule.named_by_position && rule.hydrate == plan.hydrate
    };
    let today = setup.config.rules.iter().find(is_the_same);
    let result = match (condition.holds(&facts), today) {
        // A rule that fails gives way to today's, so that correcting it and retrying is enough.
        (Err(_), Some(rule)) if !still_applies(rule, delivery, candidate) => return Ok(false),
        (Err(_), Some(rule)) if rule.condition != candidate.condition => {
            rule.condition.as_ref().map_or(Ok(true), |corrected| corrected.holds(&facts))
        }
        (result, _) => result,
    };
    // `if_unavailable: forward` can send an event without its data. It must not drop one for that.
    if plan.forward && result != Ok(true) && condition.reads_fetched_data() {
        before_trimming(setup, delivery, &Plan { forward: false, ..plan })?;
    }
    result.map_err(|fault| {
        let status = json::at(message.get(), "hydration.related_object.status");
        let when =
            if status == Some(r#""not_found""#) { ", as Stripe has no such object" } else { "" };
        let next = if today.is_some() { "retry" } else { REPLAY };
        dead(format!("the `if` of `{name}` failed{when}: {fault} Then {next}."))
    })
}

/// Whether today's version of a candidate's rule takes the event, its `if` aside.
fn still_applies(rule: &Rule, delivery: &Delivery, candidate: &Candidate) -> bool {
    let event = Event::from_store(&delivery.body, delivery.context.clone());
    event.is_some_and(|event| rule.takes(&delivery.source, &event).is_ok())
        && (rule.stop || candidate.plan.is_some())
}

impl From<Unsendable> for Decision {
    fn from(Unsendable { reason, refetch }: Unsendable) -> Self {
        Self::Dead { reason, refetch }
    }
}
