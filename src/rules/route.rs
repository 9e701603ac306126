//! Turning an event into the deliveries that the rules ask for.

use std::collections::BTreeMap;

use super::address::{self, Addressing, FilledAddress, LateAddress, Lobby, TemplateSetting};
use super::rule::{IfUnavailable, Miss};
use super::{Candidate, Incoming, Part, Pattern, Plan, Route, Rule, Template, To};
use crate::stripe::{Event, Payload, event_url, resources};

/// How many are given for an event that is unrouted.
const REASONS: usize = 3;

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
                Verdict::Matched(_) => {
                    rule.condition.as_ref().filter(|_| rule.hydrates(incoming.event))
                }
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

    /// For an event that has got no route: what kept the nearest rules from sending it. It names
    /// nothing of the event's own.
    pub fn why_unrouted(&self, incoming: Incoming) -> String {
        let mut reasons = Vec::new();
        for rule @ Rule { name, .. } in &self.rules {
            let taken = rule.takes(incoming.source, incoming.event);
            if rule.to.is_empty() {
                if taken.is_ok() && !matches!(verdict(rule, incoming), Verdict::Unmet) {
                    reasons.truncate(REASONS - 1);
                    reasons
                        .push(format!("the rule `{name}` matched, and it has `stop` and no `to`"));
                    break;
                }
                continue;
            }
            reasons.extend(match taken {
                Ok(_) => Some(format!("the `if` of `{name}` was false")),
                Err(Miss::Excepted(pattern)) => {
                    Some(format!("`{name}` has `{pattern}` in `except`"))
                }
                Err(Miss::Condition { name: key, .. }) => {
                    Some(format!("`when.{key}` of `{name}` did not hold"))
                }
                Err(Miss::Type | Miss::Synced) => None,
            });
        }
        reasons.truncate(REASONS);
        if reasons.is_empty() {
            "no rule has a pattern for its type".into()
        } else {
            reasons.join("; ")
        }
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
            let setting = self.sinks.get(to.sink())?.target.as_ref();
            Some((to.sink(), setting.map_or(Some(String::new()), |f| f.template(to).constant())))
        })
    }

    /// Whether any rule names this sink's targets or routing keys by fields of the event.
    pub fn names_from_body(&self, sink: &str) -> bool {
        let settings = || self.sinks.get(sink).into_iter().flat_map(Addressing::settings);
        let mut own = self.rules.iter().flat_map(|rule| &rule.to).filter(|to| to.sink() == sink);
        own.any(|to| settings().any(|setting| setting.template(to).reads_body()))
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

    /// Fills in what a delivery to this sink has been waiting for. `fetched` is its object's JSON.
    pub fn address(
        &self,
        sink: &str,
        late: &LateAddress,
        incoming: Incoming,
        fetched: Option<&str>,
    ) -> FilledAddress {
        late.fill(self.sinks.get(sink), incoming, fetched)
    }

    fn route_to(&self, rule: &Rule, to: &To, incoming: Incoming) -> Route {
        let (event, addressing) = (incoming.event, self.sinks.get(to.sink()));
        let wants_object = rule.fetches_for(Part::RelatedObject, event);
        let object_url = wants_object.then(|| object_url(rule, incoming)).flatten();
        let is_late = |template: &&Template| object_url.is_some() && template.reads_object();
        // The name, whether it holds a field of the body, and its template if it has to wait.
        let name =
            |setting: Option<&TemplateSetting>| match setting.map(|setting| setting.template(to)) {
                None => (String::new(), false, None),
                Some(own) if is_late(&own) => (address::stand_in(own), false, Some(own.clone())),
                Some(own) => (address::name(own, setting, incoming, None), own.reads_body(), None),
            };
        let (target, target_from_body, late_target) =
            name(addressing.and_then(|sink| sink.target.as_ref()));
        let (routing_key, routing_key_from_body, late_routing_key) =
            name(addressing.and_then(|sink| sink.routing_key.as_ref()));
        let late = LateAddress {
            key: rule.key.as_ref().filter(is_late).cloned(),
            target: late_target,
            routing_key: late_routing_key,
            order_wait_ms: rule.order_wait().as_millis() as u64,
        };
        let key = match &late.key {
            Some(template) => Some((address::stand_in(template), false)),
            None => {
                rule.key.as_ref().and_then(|own| Some((own.key(incoming, None)?, own.reads_body())))
            }
        };
        let (key, key_from_body) = key.unwrap_or_else(|| (event.ordering_key(), false));
        let is_late = late.parts().next().is_some();
        Route {
            rule: rule.name.clone(),
            sink: to.sink().to_owned(),
            target,
            target_from_body,
            routing_key,
            routing_key_from_body,
            key,
            key_from_body,
            plan: Plan {
                hydrate: rule.parts_for(event),
                forward: rule.if_unavailable == IfUnavailable::Forward,
                lacks_url: wants_object
                    && event.payload == Payload::Snapshot
                    && object_url.is_none(),
                keep: rule.keep.clone(),
                redact: rule.redact.clone(),
                api_version: rule.api_version.clone().filter(|_| wants_object),
                address: is_late.then(|| late.into()),
                ..Plan::default()
            },
            lobby: (object_url.as_ref().filter(|_| is_late))
                .map(|url| Lobby::new(incoming, to.sink(), url)),
            candidates: Vec::new(),
            untried: Vec::new(),
            event_url: rule.fetches_for(Part::Event, event).then(|| event_url(&event.id)),
            object_url,
        }
    }
}

fn verdict<'a>(rule: &'a Rule, incoming: Incoming<'a, '_>) -> Verdict<'a> {
    let pattern = match rule.takes(incoming.source, incoming.event) {
        Ok(pattern) => pattern,
        Err(miss) => return Verdict::Missed(miss),
    };
    let condition = rule.condition.as_ref().filter(|_| !rule.hydrates(incoming.event));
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
    Some(rule.asking_for(&url, related.object_type.as_deref(), &includes(rule, incoming.event)))
}

/// `v2.core.account[X].*` reports on a field that is null unless it is included.
fn includes(rule: &Rule, event: &Event) -> Vec<String> {
    let bracketed = event.event_type.strip_prefix("v2.core.account[");
    let implied =
        bracketed.and_then(|rest| rest.split_once(']')).map(|(field, _)| field.to_owned());
    rule.include.iter().cloned().chain(implied).collect()
}
