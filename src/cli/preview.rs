//! What the gateway would do with one event, worked out with no store and no call to Stripe.

use serde_json::json;

use super::sample::Sample;
use crate::base::{Fault, Time, json};
use crate::delivery::before_trimming;
use crate::delivery::decide;
use crate::hydrate::Fetched;
use crate::rules::{Condition, Facts, Incoming, Route, Rule, Verdict, trim};
use crate::shared::Setup;
use crate::store::{Decision, Delivery};
use crate::stripe::Payload;

pub struct Preview<'a> {
    pub setup: &'a Setup,
    pub source: &'a str,
    pub sample: &'a Sample,
    /// The JSON that stands for the fetched related object.
    pub object: Option<&'a str>,
}

pub enum Fate {
    Sent,
    Filtered,
    Dead(String),
    /// A condition reads the fetched object, and none was given.
    Undecided,
}

/// What became of one rule.
pub struct Outcome<'a> {
    pub rule: &'a Rule,
    pub matched: bool,
    /// Whether its `if` was reached.
    pub by_condition: bool,
    pub reason: String,
}

impl<'a> Preview<'a> {
    pub fn routes(&self) -> Vec<Route> {
        self.setup.router.route(self.incoming(&Facts::new(&self.sample.body)))
    }

    /// The delivery as it would be once it has been fetched and decided.
    pub fn delivery(&self, route: &Route) -> (Delivery, Fate) {
        let mut delivery = self.fetched(route);
        let mut conditions = route.candidates.iter().filter_map(|own| own.condition.as_ref());
        if conditions.any(|condition| self.lacks_object(route, condition)) {
            let first = route.candidates.iter().find_map(|candidate| candidate.plan.as_ref());
            delivery.plan = route.plan.decided_for(first.unwrap_or(&route.plan));
            return (delivery, Fate::Undecided);
        }
        if route.candidates.is_empty() {
            return (delivery, Fate::Sent);
        }
        match decide(self.setup, &delivery, &route.candidates) {
            Decision::Send { rule, plan } => (Delivery { rule, plan, ..delivery }, Fate::Sent),
            Decision::Filtered => (delivery, Fate::Filtered),
            Decision::Dead { reason, .. } => (delivery, Fate::Dead(reason)),
        }
    }

    pub fn rules(&self) -> Vec<Outcome<'a>> {
        let facts = Facts::new(&self.sample.body);
        let verdicts = self.setup.router.verdicts(self.incoming(&facts));
        let outcomes = verdicts.zip(&self.setup.config.rules).map(|((_, verdict), rule)| {
            let by_condition = rule.condition.is_some()
                && !matches!(verdict, Verdict::Missed(_) | Verdict::Stopped(_));
            let (matched, reason) = match (verdict, &rule.condition) {
                (Verdict::Missed(miss), _) => (false, miss.to_string()),
                (Verdict::Stopped(earlier), _) => {
                    (false, format!("not tried, because `{}` stops the search", earlier.name))
                }
                (Verdict::Matched(pattern), None) => (true, format!("`{pattern}` matches")),
                (_, Some(condition)) => self.evaluate(rule, condition, &facts),
                (Verdict::Unmet | Verdict::InDoubt, None) => (false, String::new()),
            };
            let stops = if matched && rule.stop { ", and the rule stops the search" } else { "" };
            Outcome { rule, matched, by_condition, reason: reason + stops }
        });
        outcomes.collect()
    }

    fn evaluate(&self, rule: &Rule, condition: &Condition, arrived: &Facts) -> (bool, String) {
        let route =
            self.setup.router.routes_of(rule, self.incoming(arrived)).pop().unwrap_or_default();
        if self.lacks_object(&route, condition) {
            return (true, "`if` is decided after the fetch, by the object".into());
        }
        let delivery = self.fetched(&route);
        let (result, reads) = match before_trimming(self.setup, &delivery, &route.plan) {
            Ok(message) => condition.trace(&Facts::new(message.get())),
            Err(unsendable) => (Err(Fault::new(unsendable.reason, "")), Vec::new()),
        };
        let reads =
            if reads.is_empty() { String::new() } else { format!(": {}", reads.join(", ")) };
        match result {
            Ok(holds) => (holds, format!("`if` is {holds}{reads}")),
            Err(fault) => (false, format!("`if` fails: {}", fault.cause)),
        }
    }

    /// The rule's `key` and its paths to keep, where they find nothing in real data that was given.
    pub fn misses(&self, rule: &Rule) -> Vec<String> {
        let (facts, name) = (Facts::new(&self.sample.body), &rule.name);
        let incoming = self.incoming(&facts);
        let mut misses = Vec::new();
        if rule.key.as_ref().is_some_and(|key| key.key(incoming).is_none()) {
            misses.push(format!(
                "The `key` of `{name}` has a missing value, so the default key is used."
            ));
        }
        let route = self.setup.router.routes_of(rule, incoming).pop().unwrap_or_default();
        let delivery = self.fetched(&route);
        let (Some(_), Ok(message)) =
            (self.object, before_trimming(self.setup, &delivery, &route.plan))
        else {
            return misses;
        };
        for path in rule.keep.iter().flatten().map(std::slice::from_ref) {
            let left = |redact| trim(message.get(), self.sample.event.payload, Some(path), redact);
            if left(&[]) == left(path) {
                misses.push(format!(
                    "`{}`, in the `keep` of `{name}`, matches nothing here.",
                    path[0]
                ));
            }
        }
        misses
    }

    fn incoming<'b, 'body>(&'b self, body: &'b Facts<'body>) -> Incoming<'b, 'body> {
        Incoming { source: self.source, event: &self.sample.event, body }
    }

    /// Whether a route's object has to be made up from the event's `related_object`.
    pub fn makes_up_object(&self, route: &Route) -> bool {
        self.object.is_none()
            && route.object_url.is_some()
            && self.sample.event.payload == Payload::Thin
    }

    fn lacks_object(&self, route: &Route, condition: &Condition) -> bool {
        self.makes_up_object(route)
            && (condition.reads("object") || condition.reads("event.hydration"))
    }

    /// The event stands for the fetched one, and a snapshot's object for its current state.
    fn fetched(&self, route: &Route) -> Delivery {
        let Sample { body, event } = self.sample;
        let source = self.setup.config.sources.get(self.source);
        let version = source.and_then(|source| source.api_version.as_deref()).unwrap_or_default();
        let part = |json| {
            let part = Fetched::found(serde_json::from_str(json).ok()?, Time::now(), version);
            serde_json::to_string(&part).ok()
        };
        let made_up =
            json!({"id": event.related.id, "object": event.related.object_type}).to_string();
        let in_snapshot =
            json::at(body, "data.object").filter(|_| event.payload == Payload::Snapshot);
        Delivery {
            plan: route.plan.clone(),
            event_part: route.event_url.as_ref().and_then(|_| part(body)),
            object_part: (route.object_url.as_ref())
                .and_then(|_| part(self.object.or(in_snapshot).unwrap_or(&made_up))),
            rule: route.rule.clone(),
            routing_key: route.routing_key.clone(),
            source: self.source.into(),
            event_id: event.id.clone(),
            event_type: event.event_type.clone(),
            context: event.context.clone(),
            object_id: event.related.id.clone(),
            created: event.created,
            body: body.clone(),
            ..Delivery::default()
        }
    }
}
