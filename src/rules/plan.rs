//! One delivery as the rules ask for it, and what happens when several rules ask for the same.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::address::stand_in;
use super::{Condition, FieldPath, FilledAddress, LateAddress, Lobby, Part, Template};

/// One delivery, with all that is fixed about it at intake. A key or a name that waits for the
/// object is the text of its template.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Route {
    pub rule: String,
    pub sink: String,
    pub target: String,
    /// Whether the target's name holds a field of the event, so that there can be any number.
    pub target_from_body: bool,
    pub routing_key: String,
    pub routing_key_from_body: bool,
    pub key: String,
    pub key_from_body: bool,
    pub plan: Plan,
    /// Set if the plan has an `address`.
    pub lobby: Option<Lobby>,
    /// Empty unless a condition or the address has yet to be decided.
    /// The first that holds then gives the message.
    pub candidates: Vec<Candidate>,
    /// Those of later rules with a condition, which is not tried since an earlier rule is sure to send.
    pub untried: Vec<Route>,
    /// Where to fetch the full event, if it is wanted and there is one.
    pub event_url: Option<String>,
    /// Where to fetch the related object, likewise. Not yet checked to be safe.
    pub object_url: Option<String>,
}

/// Where a stored delivery goes, and by which rule.
#[derive(Clone, Copy)]
pub struct Whereabouts<'a> {
    pub rule: &'a str,
    pub sink: &'a str,
    pub target: &'a str,
    pub routing_key: &'a str,
    pub late: Option<&'a LateAddress>,
}

/// How a message's body is made from the event and its parts. Stored as JSON with each delivery.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Plan {
    pub hydrate: Vec<Part>,
    /// Send the message even if a part is denied or failed.
    pub forward: bool,
    /// The rule asks for a snapshot's current object, and no URL is known for that.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub lacks_url: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keep: Option<Vec<FieldPath>>,
    pub redact: Vec<FieldPath>,
    /// Every rule that asks for the delivery, if several do.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rules: Vec<String>,
    /// The rule's, for the related object.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub api_version: Option<String>,
    /// Set if the fetched object gives the delivery its key, its target or its routing key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<Box<LateAddress>>,
    /// The sink's, as it was when the message was made.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub envelope: Option<Envelope>,
    /// The source's, likewise. A hydrated message names it if none of its parts has a version.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fallback_api_version: Option<String>,
    /// It repeats an earlier message, and so keeps those two whatever the config says now.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub as_sent: bool,
    /// Those of `rules` whose conditions have turned out false. A search relies on this being last.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unmet: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Envelope {
    CloudEvents,
}

/// A rule that may turn out to give a delivery its message.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Candidate {
    pub rule: String,
    pub condition: Option<Condition>,
    /// Missing for a `stop` rule that sends elsewhere or nowhere: if it holds, nothing is sent.
    pub plan: Option<Plan>,
    /// An earlier rule asks for the object in another way. `check` finds most such pairs.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub fetches_differently: bool,
}

impl Plan {
    pub fn add_redactions(&mut self, paths: &[FieldPath]) {
        add_missing(&mut self.redact, paths);
    }

    /// Every rule that asks for the delivery, given the one that it is filed under.
    pub fn all_rules(&self, own: &str) -> Vec<String> {
        if self.rules.is_empty() { vec![own.to_owned()] } else { self.rules.clone() }
    }

    pub fn is_shared_with(&self, rule: &String) -> bool {
        self.rules.contains(rule) && !self.unmet.contains(rule)
    }

    /// The plan of a delivery once `winner` has been chosen for it.
    pub fn decided_for(&self, winner: &Self) -> Self {
        let Self { redact, rules, address, .. } = self.clone();
        Self { redact, rules, address, ..winner.clone() }
    }
}

impl Route {
    pub fn is_same_delivery(&self, other: &Self) -> bool {
        let is_alike = match (&self.plan.address, &other.plan.address) {
            (None, None) => true,
            (Some(own), Some(others)) => {
                own.parts().eq(others.parts())
                    && (&self.event_url, &self.object_url) == (&other.event_url, &other.object_url)
            }
            _ => false,
        };
        is_alike
            && (&self.sink, &self.target, &self.routing_key)
                == (&other.sink, &other.target, &other.routing_key)
    }

    /// The same with what its object has given it.
    pub fn with_address(&self, FilledAddress { key, target, routing_key }: FilledAddress) -> Self {
        let own = self.clone();
        Self {
            key: key.unwrap_or(own.key),
            target: target.unwrap_or(own.target),
            routing_key: routing_key.unwrap_or(own.routing_key),
            ..own
        }
    }

    /// Whether, of all an event's routes, this is the one for a stored delivery. Several can lead to
    /// one place if they wait for the object in different ways, and then its rule tells them apart.
    pub fn leads_to(&self, stored: Whereabouts, all: &[Self]) -> bool {
        let is_its_own = |route: &Self| route.is_of(stored.rule) && route.may_lead_to(stored);
        is_its_own(self) || self.may_lead_to(stored) && !all.iter().any(is_its_own)
    }

    /// Whether this rule is among those that ask for it.
    pub fn is_of(&self, rule: &str) -> bool {
        self.rule == rule || self.plan.rules.iter().any(|own| own == rule)
    }

    /// Whether a condition has yet to say if it is sent.
    pub fn is_conditional(&self) -> bool {
        self.candidates.last().is_some_and(|last| last.condition.is_some())
            || self.candidates.iter().any(|own| own.plan.is_none())
    }

    /// Has it sent only if this one of its rules would send it.
    pub fn narrow_to(&mut self, rule: &str) {
        if self.candidates.iter().any(|own| own.rule == rule) {
            self.candidates.retain(|own| own.rule == rule || own.plan.is_none());
            rule.clone_into(&mut self.rule);
        } else if let Some(own) = self.untried.iter().find(|own| own.rule == rule) {
            *self = Self { plan: self.plan.decided_for(&own.plan), ..own.clone() };
        }
    }

    /// Where an object has the say, the templates are compared, since a route does not know what
    /// they will give.
    fn may_lead_to(
        &self,
        Whereabouts { sink, target, routing_key, late, .. }: Whereabouts,
    ) -> bool {
        let is_same = |own: &str, stored: &str, template: Option<&Template>| {
            own == stored || template.is_some_and(|template| own == stand_in(template))
        };
        let (late_target, late_routing_key) =
            late.map(|late| (late.target.as_ref(), late.routing_key.as_ref())).unwrap_or_default();
        self.sink == sink
            && is_same(&self.target, target, late_target)
            && is_same(&self.routing_key, routing_key, late_routing_key)
    }

    /// Makes it depend on its rule's condition, and on earlier `stop` rules whose own have failed.
    pub(super) fn depend_on(&mut self, stops: &[Candidate], condition: Option<&Condition>) {
        if condition.is_some() || !stops.is_empty() || self.plan.address.is_some() {
            self.candidates = [stops, &[self.as_candidate(condition)]].concat();
        }
    }

    /// Takes in a later rule's route to the same place.
    pub(super) fn merge(&mut self, later: Self) {
        if self.plan.rules.is_empty() {
            self.plan.rules.push(self.rule.clone());
        }
        add_missing(&mut self.plan.rules, std::slice::from_ref(&later.rule));
        self.plan.add_redactions(&later.plan.redact);
        // Otherwise an earlier rule is sure to give the message.
        if self.candidates.last().is_some_and(|last| last.condition.is_some()) {
            let sure = later.candidates.is_empty().then(|| later.as_candidate(None));
            let urls = self.object_url.as_ref().zip(later.object_url.as_ref());
            let differs = urls.is_some_and(|(own, other)| own != other);
            for mut candidate in later.candidates.into_iter().chain(sure) {
                candidate.fetches_differently = differs && candidate.plan.is_some();
                if self.candidates.iter().all(|earlier| earlier.rule != candidate.rule) {
                    self.candidates.push(candidate);
                }
            }
            add_missing(&mut self.plan.hydrate, &later.plan.hydrate);
            self.event_url = self.event_url.take().or(later.event_url);
            self.object_url = self.object_url.take().or(later.object_url);
        } else if later.is_conditional() {
            self.untried.push(later);
        }
    }

    fn as_candidate(&self, condition: Option<&Condition>) -> Candidate {
        let plan = Plan { redact: Vec::new(), address: None, ..self.plan.clone() };
        Candidate {
            rule: self.rule.clone(),
            condition: condition.cloned(),
            plan: Some(plan),
            fetches_differently: false,
        }
    }
}

fn add_missing<T: Clone + PartialEq>(list: &mut Vec<T>, more: &[T]) {
    for item in more {
        if !list.contains(item) {
            list.push(item.clone());
        }
    }
}
