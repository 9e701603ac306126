//! What the gateway would do with one event, worked out with no store and no call to Stripe.

use serde::Serialize;
use serde_json::json;

use super::sample::Sample;
use crate::base::{Fault, Time, json};
use crate::delivery::{adopt_settings, before_trimming, decide};
use crate::hydrate::Fetched;
use crate::rules::{Condition, Facts, Incoming, Route, Rule, Template, Verdict, has_field};
use crate::shared::Setup;
use crate::store::{Decision, Delivery, Precedent};
use crate::stripe::{ApiError, Payload};

pub struct Preview<'a> {
    pub setup: &'a Setup,
    pub source: &'a str,
    pub sample: &'a Sample,
    /// The JSON that stands for the fetched related object.
    pub object: Option<&'a str>,
    /// Whether Stripe is taken to have deleted it.
    pub is_deleted: bool,
}

/// A delivery once it has been fetched and decided, and its route with what that has given it.
pub struct Previewed {
    pub route: Route,
    pub delivery: Delivery,
    pub fate: Fate,
    /// Which parts of its address need an object that was not given.
    pub not_known: Vec<String>,
}

#[derive(PartialEq, Serialize)]
#[serde(tag = "outcome", content = "error", rename_all = "lowercase")]
pub enum Fate {
    Sent,
    Filtered,
    Dead(String),
    /// A condition reads the fetched object, and none was given.
    Undecided,
}

/// What became of one rule.
pub struct RuleResult<'a> {
    pub rule: &'a Rule,
    pub matched: bool,
    /// Whether its `if` was reached.
    pub by_condition: bool,
    pub reason: String,
}

impl<'a> Preview<'a> {
    pub fn routes(&self) -> Vec<Route> {
        self.setup
            .router
            .route(self.incoming(&Facts::new(&self.sample.body, self.sample.received_at)))
    }

    pub fn delivery(&self, route: &Route) -> Previewed {
        let (mut delivery, mut route) = (self.fetched(route), route.clone());
        let mut conditions = route.candidates.iter().filter_map(|own| own.condition.as_ref());
        let fate = if conditions.any(|condition| self.lacks_object(&route, condition)) {
            let first = route.candidates.iter().find_map(|candidate| candidate.plan.as_ref());
            delivery.plan = route.plan.decided_for(first.unwrap_or(&route.plan));
            Fate::Undecided
        } else if route.candidates.is_empty() {
            Fate::Sent
        } else {
            match decide(self.setup, &route.sink, &delivery, &route.candidates, &Precedent::None) {
                Decision::Send { rule, plan, address } => {
                    if !self.makes_up_object(&route) {
                        route = route.with_address(address);
                    }
                    (delivery.rule, delivery.plan) = (rule, plan);
                    Fate::Sent
                }
                Decision::Filtered => Fate::Filtered,
                Decision::Dead { reason, .. } => Fate::Dead(reason),
            }
        };
        adopt_settings(self.setup, &(&route).into(), &mut delivery);
        let late = route.plan.address.clone().unwrap_or_default();
        let not_known = late.unknown(&route.key, &route.target, &route.routing_key);
        Previewed { route, delivery, fate, not_known }
    }

    pub fn rules(&self) -> Vec<RuleResult<'a>> {
        let facts = Facts::new(&self.sample.body, self.sample.received_at);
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
            RuleResult { rule, matched, by_condition, reason: reason + stops }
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
            Ok(message) => condition.trace(&Facts::new(message.get(), self.sample.received_at)),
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
        let (facts, name) = (Facts::new(&self.sample.body, self.sample.received_at), &rule.name);
        let incoming = self.incoming(&facts);
        let mut misses = Vec::new();
        let route = self.setup.router.routes_of(rule, incoming).pop().unwrap_or_default();
        let fetched = self.object.filter(|_| route.object_url.is_some());
        let is_known = |key: &&Template| !(key.reads_object() && self.makes_up_object(&route));
        if rule
            .key
            .as_ref()
            .filter(is_known)
            .is_some_and(|key| key.key(incoming, fetched).is_none())
        {
            misses.push(format!(
                "The `key` of `{name}` has a missing value, so the default key is used."
            ));
        }
        let delivery = self.fetched(&route);
        let (Some(_), Ok(message)) =
            (self.object, before_trimming(self.setup, &delivery, &route.plan))
        else {
            return misses;
        };
        for path in rule.keep.iter().flatten() {
            if !has_field(message.get(), self.sample.event.payload, path) {
                misses.push(format!("`{path}`, in the `keep` of `{name}`, matches nothing here."));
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
            && !self.is_deleted
            && route.object_url.is_some()
            && self.sample.event.payload == Payload::Thin
    }

    fn lacks_object(&self, route: &Route, condition: &Condition) -> bool {
        self.makes_up_object(route)
            && (condition.reads("object") || condition.reads("event.hydration"))
    }

    /// The event stands for the fetched one, and a snapshot's object for its current state.
    fn fetched(&self, route: &Route) -> Delivery {
        let Sample { body, event, received_at, full } = self.sample;
        let source = self.setup.config.sources.get(self.source);
        let version = source.and_then(|source| source.api_version.as_deref()).unwrap_or_default();
        let part = |json, version| {
            let part = Fetched::found(serde_json::from_str(json).ok()?, Time::now(), version);
            serde_json::to_string(&part).ok()
        };
        let made_up =
            json!({"id": event.related.id, "object": event.related.object_type}).to_string();
        let in_snapshot =
            json::at(body, "data.object").filter(|_| event.payload == Payload::Snapshot);
        let version_of_object = route.plan.api_version.as_deref().unwrap_or(version);
        let stub =
            json!({"id": event.related.id, "object": "customer", "deleted": true}).to_string();
        let object = match event.related.object_type.as_deref() {
            _ if !self.is_deleted => {
                part(self.object.or(in_snapshot).unwrap_or(&made_up), version_of_object)
            }
            // Stripe answers for a deleted customer, and for most other kinds gives a 404.
            Some("customer") => part(&stub, version_of_object),
            _ => {
                let error = ApiError::permanent(Some(404), "Stripe answered 404");
                serde_json::to_string(&Fetched::missing(error, Some(Time::now()))).ok()
            }
        };
        Delivery {
            plan: route.plan.clone(),
            event_part: route
                .event_url
                .as_ref()
                .and_then(|_| part(full.as_ref().unwrap_or(body), version)),
            object_part: object.filter(|_| route.object_url.is_some()),
            rule: route.rule.clone(),
            routing_key: route.routing_key.clone(),
            source: self.source.into(),
            event_id: event.id.clone(),
            event_type: event.event_type.clone(),
            context: event.context.clone(),
            object_id: event.related.id.clone(),
            created: event.created,
            received_at: *received_at,
            body: body.clone(),
            ..Delivery::default()
        }
    }
}
