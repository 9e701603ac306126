//! Turning an event into the deliveries that the rules ask for.

use std::collections::BTreeMap;

use super::rule::{IfUnavailable, Miss};
use super::{Alphabet, Candidate, Incoming, Part, Pattern, Plan, Route, Rule, Template, To};
use crate::base::Fault;
use crate::stripe::fields::Content;
use crate::stripe::objects::ObjectUrl;
use crate::stripe::{Event, Payload, event_url, resources, with_lists};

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
    /// The characters that a placeholder's value may bring.
    pub alphabet: Alphabet,
    /// Those that only the template's own text may hold.
    pub punctuation: &'static str,
    /// What is wrong with a template here, beyond its characters.
    pub fault: fn(&Template) -> Option<Fault>,
    /// The part of a template that chooses the server. A sink has one, so no rule may change it.
    pub server: fn(&Template) -> Option<String>,
}

impl Addressing {
    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        self.target.iter().chain(&self.routing_key)
    }
}

impl Field {
    /// One that must not be empty.
    #[cfg_attr(not(feature = "default"), allow(dead_code, reason = "only brokers have fields"))]
    pub fn new(name: &'static str, template: &Template, alphabet: Alphabet) -> Self {
        let (template, fault) = (template.clone(), Template::fault_if_empty);
        Self { name, template, alphabet, punctuation: "", fault, server: |_| None }
    }

    pub fn template<'a>(&'a self, to: &'a To) -> &'a Template {
        to.overrides().find(|(name, _)| *name == self.name).map_or(&self.template, |(_, own)| own)
    }
}

/// What became of one rule for one event.
pub enum Verdict<'a> {
    Matched(&'a Pattern),
    Missed(Miss<'a>),
    /// It would match, but its `if` is false.
    Unmet,
    /// Evaluating its `if` has failed. Whatever depends on that will be a dead letter.
    InDoubt,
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
        incoming: Incoming<'a, '_>,
    ) -> impl Iterator<Item = (&'a Rule, Verdict<'a>)> {
        let mut stopped_by = None;
        self.rules.iter().map(move |rule| {
            let verdict = stopped_by.map_or_else(|| verdict(rule, incoming), Verdict::Stopped);
            if rule.stop && matches!(verdict, Verdict::Matched(_)) {
                stopped_by = Some(rule);
            }
            (rule, verdict)
        })
    }

    pub fn route(&self, incoming: Incoming) -> Vec<Route> {
        let (mut routes, mut stops_in_doubt) = (Vec::<Route>::new(), Vec::new());
        for (rule, verdict) in self.verdicts(incoming) {
            let undecided = match verdict {
                Verdict::Matched(_) => rule.condition_after_fetch(),
                Verdict::InDoubt => rule.condition.as_ref(),
                _ => continue,
            };
            for to in &rule.to {
                let mut route = self.route_to(rule, to, incoming);
                route.depend_on(&stops_in_doubt, undecided);
                match routes.iter_mut().find(|earlier| earlier.is_same_delivery(&route)) {
                    Some(earlier) => earlier.merge(route),
                    None => routes.push(route),
                }
            }
            if rule.stop && undecided.is_some() {
                let (rule, condition) = (rule.name.clone(), undecided.cloned());
                stops_in_doubt.push(Candidate {
                    rule,
                    condition,
                    plan: None,
                    fetches_differently: false,
                });
            }
        }
        routes
    }

    /// The deliveries that one rule asks for if it matches.
    pub fn routes_of(&self, rule: &Rule, incoming: Incoming) -> Vec<Route> {
        rule.to.iter().map(|to| self.route_to(rule, to, incoming)).collect()
    }

    /// Every sink and target that the rules name whatever the event, each once.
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

    /// Whether any rule names this sink's targets or routing keys by fields of the event.
    pub fn names_from_body(&self, sink: &str) -> bool {
        let fields = || self.sinks.get(sink).into_iter().flat_map(Addressing::fields);
        let mut own = self.rules.iter().flat_map(|rule| &rule.to).filter(|to| to.sink() == sink);
        own.any(|to| fields().any(|field| field.template(to).reads_body()))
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
            let certain = rule.condition.is_none()
                && when.livemode.is_empty()
                && when.context.is_empty()
                && when.object_type.is_empty();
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

    fn route_to(&self, rule: &Rule, to: &To, incoming: Incoming) -> Route {
        let name = |field: Option<&Field>| {
            let name = field.map(|field| field.template(to).name(incoming, field.alphabet));
            let mut name = name.unwrap_or_default();
            name.truncate(name.floor_char_boundary(MAX_NAME));
            name
        };
        let (event, addressing) = (incoming.event, self.sinks.get(to.sink()));
        let target = addressing.and_then(|sink| sink.target.as_ref());
        let routing_key = addressing.and_then(|sink| sink.routing_key.as_ref());
        let reads_body = |field: &Field| field.template(to).reads_body();
        let wants_object = rule.fetches(Part::RelatedObject, event.payload);
        let object_url = wants_object.then(|| object_url(rule, incoming)).flatten();
        let key = rule.key.as_ref().and_then(|key| key.key(incoming));
        Route {
            rule: rule.name.clone(),
            sink: to.sink().to_owned(),
            target: name(target),
            target_from_body: target.is_some_and(reads_body),
            routing_key: name(routing_key),
            routing_key_from_body: routing_key.is_some_and(reads_body),
            key_from_body: key.is_some() && rule.key.as_ref().is_some_and(Template::reads_body),
            key: key.unwrap_or_else(|| event.ordering_key()),
            plan: Plan {
                hydrate: rule.hydrate.clone(),
                forward: rule.if_unavailable == IfUnavailable::Forward,
                lacks_url: wants_object
                    && event.payload == Payload::Snapshot
                    && object_url.is_none(),
                keep: rule.keep.clone(),
                redact: rule.redact.clone(),
                ..Plan::default()
            },
            candidates: Vec::new(),
            event_url: rule.fetches(Part::Event, event.payload).then(|| event_url(&event.id)),
            object_url,
        }
    }
}

fn verdict<'a>(rule: &'a Rule, incoming: Incoming<'a, '_>) -> Verdict<'a> {
    let pattern = match rule.takes(incoming.source, incoming.event) {
        Ok(pattern) => pattern,
        Err(miss) => return Verdict::Missed(miss),
    };
    let condition = rule.condition.as_ref().filter(|_| rule.hydrate.is_empty());
    match condition.map_or(Ok(true), |condition| condition.holds(incoming.body)) {
        Ok(true) => Verdict::Matched(pattern),
        Ok(false) => Verdict::Unmet,
        Err(_) => Verdict::InDoubt,
    }
}

fn object_url(rule: &Rule, incoming: Incoming) -> Option<String> {
    let related = &incoming.event.related;
    let resource = || resources::find(related.object_type.as_deref()?);
    let url = match incoming.event.payload {
        Payload::Thin => related.url.clone()?,
        Payload::Snapshot => resource()?.url_of_snapshot(incoming.body.json())?,
    };
    // Stripe leaves out some lists, and the objects that hold them, unless they are expanded.
    let needed = rule
        .complete
        .iter()
        .filter_map(|list| Content::of(related.object_type.as_deref()?)?.expansion_for(list));
    let expand = Vec::from_iter(rule.expand.iter().cloned().chain(needed));
    let url = with_lists(&url, &includes(rule, incoming.event), &expand);
    Some(ObjectUrl::write(url, &rule.complete))
}

/// `v2.core.account[X].*` reports on a field that is null unless it is included.
fn includes(rule: &Rule, event: &Event) -> Vec<String> {
    let bracketed = event.event_type.strip_prefix("v2.core.account[");
    let implied =
        bracketed.and_then(|rest| rest.split_once(']')).map(|(field, _)| field.to_owned());
    rule.include.iter().cloned().chain(implied).collect()
}
