//! Warnings: things that a config may do, but probably does not mean to.

mod conditions;
mod content;
mod credentials;
mod expansions;
mod fetching;
mod lists;
mod overrides;
mod paths;
mod rules;
mod settings;
mod voided;

use std::collections::BTreeSet;

use super::problem::Report;
use super::{Config, Source};
use crate::base::Fault;
use crate::rules::{Part, Pattern, Rule};
use crate::stripe::Payload;
use crate::stripe::catalogue::{self, EventType};
use crate::stripe::fields::Content;

pub fn lint(config: &Config, report: &mut Report) {
    let unexpanded =
        report.unexpanded.iter().map(|(path, found)| report.problem(path, found.fault()));
    report.warnings.extend(unexpanded.collect::<Vec<_>>());
    credentials::lint(config, report);
    settings::lint(config, report);
    overrides::lint(config, report);
    super::access::lint(config, report);
    #[cfg(feature = "sqs")]
    super::queue::lint(config, report);
    let known: Vec<_> = catalogue::all().collect();
    for rule in in_place(config, &known) {
        rules::lint(&rule, report);
        fetching::lint(&rule, report);
        lists::lint(&rule, report);
        content::lint(&rule, report);
        paths::lint(&rule, report);
        voided::lint(&rule, report);
        for doubt in doubts(&rule).filter(|doubt| doubt.is_warning) {
            report.warn(&doubt.path, doubt.fault);
        }
    }
    fetching::lint_sources(config, report);
}

/// What the config cannot show to be right or wrong.
pub fn notes(config: &Config) -> impl Iterator<Item = (String, Fault)> {
    let known: Vec<_> = catalogue::all().collect();
    let doubts = Vec::from_iter(in_place(config, &known).flat_map(|rule| doubts(&rule)));
    let notes = doubts.into_iter().filter(|doubt| !doubt.is_warning);
    fetching::notes(config).chain(notes.map(|Doubt { path, fault, .. }| (path, fault)))
}

/// A finding that rests on Stripe's SDK. It is only a note where the API itself may differ.
struct Doubt {
    path: String,
    fault: Fault,
    is_warning: bool,
}

fn doubts(rule: &RuleInPlace) -> impl Iterator<Item = Doubt> + use<> {
    [expansions::doubts(rule), conditions::doubts(rule)].into_iter().flatten()
}

fn in_place<'a>(
    config: &'a Config,
    known: &'a [EventType],
) -> impl Iterator<Item = RuleInPlace<'a>> {
    config.rules.iter().enumerate().map(move |(index, rule)| {
        let takes = |known: &&EventType| {
            rule.takes_type(known.name).is_ok() && rule.applies_to_payload(known.payload)
        };
        RuleInPlace {
            config,
            rule,
            path: format!("rules[{index}]"),
            earlier: &config.rules[..index],
            known,
            taken: known.iter().filter(takes).copied().collect(),
        }
    })
}

/// A rule, and what its warnings depend on.
struct RuleInPlace<'a> {
    config: &'a Config,
    rule: &'a Rule,
    path: String,
    earlier: &'a [Rule],
    known: &'a [EventType],
    /// The known types that it takes.
    taken: Vec<EventType>,
}

impl RuleInPlace<'_> {
    fn at(&self, key: &str) -> String {
        format!("{}.{key}", self.path)
    }

    fn sources(&self) -> impl Iterator<Item = (&String, &Source)> {
        self.config.sources.iter().filter(|(name, _)| self.rule.applies_to_source(name))
    }

    /// Whether it fetches in an API version that has no field beyond those of the tables.
    fn fetches_in_known_version(&self) -> bool {
        let mut versions = self.sources().filter_map(|(_, source)| source.version());
        versions.any(|version| version.is_part_of(catalogue::api_version()))
    }

    /// The earlier rules that leave it no event of the types that they take.
    fn stoppers(&self) -> impl Iterator<Item = &Rule> {
        let stopping = self.earlier.iter().filter(|other| other.stop && other.condition.is_none());
        stopping.filter(|other| other.when == Default::default() || other.when == self.rule.when)
    }

    /// The known types whose events can get to it and match.
    fn reaching(&self) -> impl Iterator<Item = &EventType> {
        let allowed = &self.rule.when.object_type;
        self.taken.iter().filter(move |known| {
            let is_allowed = |(object, _)| allowed.iter().any(|pattern| pattern.matches(object));
            (allowed.is_empty() || known.related.is_none_or(is_allowed))
                && self.stoppers().all(|other| other.takes_type(known.name).is_err())
        })
    }

    /// Each kind of v1 object that some of its types are about, with the first such type.
    fn objects(&self, is_wanted: impl Fn(&EventType) -> bool) -> Vec<(&'static str, Content)> {
        let mut seen = BTreeSet::new();
        let objects = self.reaching().filter(|known| is_wanted(known)).filter_map(|known| {
            let (object, _) = known.related.filter(|(object, _)| seen.insert(*object))?;
            Some((known.name, Content::of(object)?))
        });
        objects.collect()
    }

    fn fetched_objects(&self) -> Vec<(&'static str, Content)> {
        self.objects(|known| {
            self.rule.fetches(Part::RelatedObject, known.payload)
                && known.related.is_some_and(|(_, url)| url.starts_with("/v1/"))
        })
    }

    /// Whether it can match events of this kind, of a known type or a newer one.
    fn sees(&self, payload: Payload) -> bool {
        let is_new =
            |pattern: &&_| !self.known.iter().any(|known| Pattern::matches(pattern, known.name));
        let mut new = self.rule.types.iter().filter(is_new).map(ToString::to_string);
        self.taken.iter().any(|known| known.payload == payload)
            || self.rule.applies_to_payload(payload)
                && new.any(|name| name.starts_with('*') || Payload::of_type(&name) == payload)
    }
}
