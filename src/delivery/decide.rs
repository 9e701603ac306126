//! Whether a fetched delivery is sent, by which rule, and to what address.

use super::render::{Unsendable, before_trimming, parts};
use crate::base::json;
use crate::hydrate::Fetched;
use crate::rules::{Candidate, Facts, FilledAddress, Incoming, Plan, Rule};
use crate::shared::Setup;
use crate::store::{Decision, Delivery, Precedent};
use crate::stripe::{Event, SYNCED};

const REPLAY: &str = "replay the event with `--move`";

/// The first candidate whose condition holds gives the message.
pub fn decide(
    setup: &Setup,
    sink: &str,
    delivery: &Delivery,
    candidates: &[Candidate],
    precedent: &Precedent,
) -> Decision {
    for (at, candidate) in candidates.iter().enumerate() {
        match (holds(setup, delivery, candidate), &candidate.plan) {
            (Ok(false), _) => {}
            (Ok(true), None) => break,
            (Ok(true), Some(own)) => {
                let (rule, mut plan) = (candidate.rule.clone(), delivery.plan.decided_for(own));
                plan.unmet = unmet(setup, delivery, candidates, at);
                return match address(setup, sink, delivery, &plan, precedent) {
                    Ok(address) => Decision::Send { rule, plan, address },
                    Err(unsendable) => unsendable.into(),
                };
            }
            (Err(unsendable), _) => return unsendable.into(),
        }
    }
    Decision::Filtered
}

/// Of the other rules that share a delivery, those that would not have sent it.
fn unmet(
    setup: &Setup,
    delivery: &Delivery,
    candidates: &[Candidate],
    winner: usize,
) -> Vec<String> {
    let (mut unmet, mut is_stopped) = (Vec::from_iter(&candidates[..winner]), false);
    for later in &candidates[winner + 1..] {
        if is_stopped || !holds(setup, delivery, later).unwrap_or(false) {
            unmet.push(later);
        } else if later.plan.is_none() {
            is_stopped = true;
        }
    }
    unmet.into_iter().filter(|own| own.plan.is_some()).map(|own| own.rule.clone()).collect()
}

fn address(
    setup: &Setup,
    sink: &str,
    delivery: &Delivery,
    plan: &Plan,
    precedent: &Precedent,
) -> Result<FilledAddress, Unsendable> {
    let Some(late) = &plan.address else { return Ok(FilledAddress::default()) };
    let [_, fetched] = parts(delivery, plan)?;
    let object = match (fetched.filter(|own| !own.is_gone()), precedent) {
        (Some(fetched), _) => fetched.object,
        // Its fields are read again, so that a `{type}` beside them is this event's.
        (None, Precedent::LastSeen(part)) => serde_json::from_str::<Fetched>(part)?.object,
        (None, Precedent::Own) => return Ok(FilledAddress::default()),
        (None, Precedent::None) => None,
    };
    let event = Event::from_store(&delivery.body, delivery.context.clone());
    let (event, body) = (
        &event.ok_or_else(Unsendable::unreadable)?,
        &Facts::new(&delivery.body, delivery.received_at),
    );
    let incoming = Incoming { source: &delivery.source, event, body };
    Ok(setup.router.address(sink, late, incoming, object.map(|object| object.get())))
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
    let facts = Facts::new(message.get(), delivery.received_at);
    let is_the_same = |rule: &&Rule| {
        let fetches_alike = rule.hydrate == plan.hydrate || delivery.event_type == SYNCED;
        rule.name == *name && !rule.named_by_position && fetches_alike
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
