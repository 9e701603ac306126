//! A rule as the warnings see it: among the other rules, and with the known types that it takes.

use std::collections::BTreeSet;

use crate::base::Fault;
use crate::config::{Config, Source};
use crate::rules::{Part, Pattern, Rule};
use crate::stripe::catalogue::{self, EventType};
use crate::stripe::fields::Content;
use crate::stripe::{Payload, Version};

/// A finding that rests on Stripe's SDK. It is only a note where the API itself may differ.
pub struct Doubt {
    pub path: String,
    pub fault: Fault,
    pub is_warning: bool,
}

pub fn in_place<'a>(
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
pub struct RuleInPlace<'a> {
    pub config: &'a Config,
    pub rule: &'a Rule,
    pub path: String,
    pub earlier: &'a [Rule],
    pub known: &'a [EventType],
    /// The known types that it takes.
    pub taken: Vec<EventType>,
}

impl RuleInPlace<'_> {
    pub fn at(&self, key: &str) -> String {
        format!("{}.{key}", self.path)
    }

    pub fn sources(&self) -> impl Iterator<Item = (&String, &Source)> {
        self.config.sources.iter().filter(|(name, _)| self.rule.applies_to_source(name))
    }

    /// The API version in which it fetches a source's related objects.
    pub fn version_at<'b>(&'b self, source: &'b Source) -> Option<Version<'b>> {
        self.rule.api_version.as_deref().map_or(source.version(), Version::parse)
    }

    /// Whether it fetches in an API version that has no field beyond those of the tables.
    pub fn fetches_in_known_version(&self) -> bool {
        let mut versions = self.sources().filter_map(|(_, source)| self.version_at(source));
        versions.any(|version| version.is_part_of(catalogue::api_version()))
    }

    /// The earlier rules that leave it no event of the types that they take.
    pub fn stoppers(&self) -> impl Iterator<Item = &Rule> {
        let stopping = self.earlier.iter().filter(|other| other.stop && other.condition.is_none());
        stopping.filter(|other| other.when == Default::default() || other.when == self.rule.when)
    }

    /// The known types whose events can get to it and match.
    pub fn reaching(&self) -> impl Iterator<Item = &EventType> {
        let allowed = &self.rule.when.object_type;
        self.taken.iter().filter(move |known| {
            let is_allowed = |(object, _)| allowed.iter().any(|pattern| pattern.matches(object));
            (allowed.is_empty() || known.related.is_none_or(is_allowed))
                && self.stoppers().all(|other| other.takes_type(known.name).is_err())
        })
    }

    /// Each kind of v1 object that some of its types are about, with the first such type.
    pub fn objects(&self, is_wanted: impl Fn(&EventType) -> bool) -> Vec<(&'static str, Content)> {
        let mut seen = BTreeSet::new();
        let objects = self.reaching().filter(|known| is_wanted(known)).filter_map(|known| {
            let (object, _) = known.related.filter(|(object, _)| seen.insert(*object))?;
            Some((known.name, Content::of(object)?))
        });
        objects.collect()
    }

    pub fn fetched_objects(&self) -> Vec<(&'static str, Content)> {
        self.objects(|known| {
            self.rule.fetches(Part::RelatedObject, known.payload)
                && known.related.is_some_and(|(_, url)| url.starts_with("/v1/"))
        })
    }

    /// Whether its `types` ask for snapshots by name. A `*` takes them too, but there may be none.
    pub fn names_snapshots(&self) -> bool {
        self.rule.types.iter().any(|own| !own.to_string().starts_with(['*', 'v']))
    }

    /// Whether it can match events of this kind, of a known type or a newer one.
    pub fn sees(&self, payload: Payload) -> bool {
        let is_new =
            |pattern: &&_| !self.known.iter().any(|known| Pattern::matches(pattern, known.name));
        let mut new = self.rule.types.iter().filter(is_new).map(ToString::to_string);
        self.taken.iter().any(|known| known.payload == payload)
            || self.rule.applies_to_payload(payload)
                && new.any(|name| name.starts_with('*') || Payload::of_type(&name) == payload)
    }
}
