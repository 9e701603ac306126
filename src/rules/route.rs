//! Turning an event into the deliveries that the rules ask for.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::rule::{IfUnavailable, Miss};
use super::{Alphabet, Part, Pattern, RedactPath, Rule, Template, To};
use crate::base::Fault;
use crate::stripe::{Event, Payload, event_url, with_lists};

/// Longer than any broker allows, so a cut name is still refused, and short enough to index.
const MAX_NAME: usize = 512;

/// How a sink says where a message goes.
#[derive(Clone, Debug, Default)]
pub struct Addressing {
    /// The topic, exchange or bus. A sink with one place to write has none.
    pub target: Option<Field>,
    /// What the broker routes by within the target.
    pub routing_key: Option<Field>,
}

/// A setting of a sink that a rule's `to` may override.
#[derive(Clone, Debug)]
pub struct Field {
    pub name: &'static str,
    pub template: Template,
    pub alphabet: Alphabet,
    /// What is wrong with a template here, beyond its characters.
    pub fault: fn(&Template) -> Option<Fault>,
}

impl Addressing {
    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        self.target.iter().chain(&self.routing_key)
    }
}

impl Field {
    fn template<'a>(&'a self, to: &'a To) -> &'a Template {
        to.overrides().find(|(name, _)| *name == self.name).map_or(&self.template, |(_, own)| own)
    }
}

/// One delivery, with all that is fixed about it at intake.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Route {
    pub rule: String,
    pub sink: String,
    pub target: String,
    pub routing_key: String,
    pub key: String,
    pub plan: Plan,
    /// Where to fetch the full event, if it is wanted and there is one.
    pub event_url: Option<String>,
    /// Where to fetch the related object, likewise. Not yet checked to be safe.
    pub object_url: Option<String>,
}

/// How the message is made from the event. Stored as JSON with each delivery.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Plan {
    pub hydrate: Vec<Part>,
    /// Send the message even if a part is denied or failed.
    pub forward: bool,
    pub redact: Vec<RedactPath>,
}

impl Plan {
    pub fn add_redactions(&mut self, paths: &[RedactPath]) {
        for path in paths {
            if !self.redact.contains(path) {
                self.redact.push(path.clone());
            }
        }
    }
}

/// What became of one rule for one event.
pub enum Verdict<'a> {
    Matched(&'a Pattern),
    Missed(Miss<'a>),
    /// Not tried, because this earlier rule matched and has `stop`.
    Stopped(&'a Rule),
}

#[derive(Clone, Debug, Default)]
pub struct Router {
    rules: Vec<Rule>,
    sinks: BTreeMap<String, Addressing>,
}

impl Router {
    pub fn new(rules: Vec<Rule>, sinks: BTreeMap<String, Addressing>) -> Self {
        Self { rules, sinks }
    }

    pub fn verdicts<'a>(
        &'a self,
        source: &'a str,
        event: &'a Event,
    ) -> impl Iterator<Item = (&'a Rule, Verdict<'a>)> {
        let mut stopped_by = None;
        self.rules.iter().map(move |rule| {
            if let Some(earlier) = stopped_by {
                return (rule, Verdict::Stopped(earlier));
            }
            let taken = rule.takes(source, event);
            stopped_by = (taken.is_ok() && rule.stop).then_some(rule);
            (rule, taken.map_or_else(Verdict::Missed, Verdict::Matched))
        })
    }

    pub fn route(&self, source: &str, event: &Event) -> Vec<Route> {
        let mut routes: Vec<Route> = Vec::new();
        for (rule, verdict) in self.verdicts(source, event) {
            if !matches!(verdict, Verdict::Matched(_)) {
                continue;
            }
            for to in &rule.to {
                let route = self.route_to(rule, to, source, event);
                match routes.iter_mut().find(|earlier| earlier.is_same_delivery(&route)) {
                    Some(earlier) => earlier.plan.add_redactions(&rule.redact),
                    None => routes.push(route),
                }
            }
        }
        routes
    }

    /// Every sink and target that the rules name whatever the event, without repeats.
    pub fn constant_targets(&self) -> Vec<(&str, String)> {
        let mut targets: Vec<_> =
            self.targets().filter_map(|(sink, target)| Some((sink, target?))).collect();
        targets.sort();
        targets.dedup();
        targets
    }

    /// The sink and target of each `to`. The target is missing if it depends on the event.
    pub fn targets(&self) -> impl Iterator<Item = (&str, Option<String>)> {
        self.rules.iter().flat_map(|rule| &rule.to).filter_map(|to| {
            let field = self.sinks.get(to.sink())?.target.as_ref();
            Some((to.sink(), field.map_or(Some(String::new()), |f| f.template(to).constant())))
        })
    }

    /// Whether the rules may route this type from this source, given the right event.
    pub fn may_route(&self, source: &str, event_type: &str) -> bool {
        let payload = Payload::of_type(event_type);
        for rule in &self.rules {
            let applies = rule.applies_to_source(source) && rule.applies_to_payload(payload);
            if !applies || rule.takes_type(event_type).is_err() {
                continue;
            }
            let when = &rule.when;
            let certain =
                when.livemode.is_empty() && when.context.is_empty() && when.object_type.is_empty();
            if !rule.to.is_empty() || (rule.stop && certain) {
                return !rule.to.is_empty();
            }
        }
        false
    }

    /// The patterns of the rules that send a source's events of one kind anywhere.
    pub fn patterns(&self, source: &str, payload: Payload) -> Vec<&Pattern> {
        (self.rules.iter())
            .filter(|rule| rule.applies_to_source(source) && rule.applies_to_payload(payload))
            .filter(|rule| !rule.to.is_empty())
            .flat_map(|rule| &rule.types)
            .collect()
    }

    fn route_to(&self, rule: &Rule, to: &To, source: &str, event: &Event) -> Route {
        let name = |field: Option<&Field>| {
            let name = field.map(|field| field.template(to).name(source, event, field.alphabet));
            let mut name = name.unwrap_or_default();
            name.truncate(name.floor_char_boundary(MAX_NAME));
            name
        };
        let addressing = self.sinks.get(to.sink());
        let fetches = |part| event.payload == Payload::Thin && rule.hydrate.contains(&part);
        let object_url = event.related.url.as_ref().filter(|_| fetches(Part::RelatedObject));
        let key = rule.key.as_ref().and_then(|key| key.key(source, event));
        Route {
            rule: rule.name.clone(),
            sink: to.sink().to_owned(),
            target: name(addressing.and_then(|sink| sink.target.as_ref())),
            routing_key: name(addressing.and_then(|sink| sink.routing_key.as_ref())),
            key: key.unwrap_or_else(|| event.ordering_key()),
            plan: Plan {
                hydrate: rule.hydrate.clone(),
                forward: rule.if_unavailable == IfUnavailable::Forward,
                redact: rule.redact.clone(),
            },
            event_url: fetches(Part::Event).then(|| event_url(&event.id)),
            object_url: object_url.map(|url| with_lists(url, &includes(rule, event), &rule.expand)),
        }
    }
}

impl Route {
    pub fn is_same_delivery(&self, other: &Self) -> bool {
        (&self.sink, &self.target, &self.routing_key)
            == (&other.sink, &other.target, &other.routing_key)
    }
}

/// `v2.core.account[X].*` reports on a field that is null unless it is included.
fn includes(rule: &Rule, event: &Event) -> Vec<String> {
    let bracketed = event.event_type.strip_prefix("v2.core.account[");
    let implied =
        bracketed.and_then(|rest| rest.split_once(']')).map(|(field, _)| field.to_owned());
    rule.include.iter().cloned().chain(implied).collect()
}
