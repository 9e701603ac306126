//! Warnings about hydration that would do nothing, or that Stripe would refuse.

use std::collections::BTreeSet;

use super::RuleInPlace;
use crate::base::{Fault, did_you_mean};
use crate::config::problem::Report;
use crate::config::{Config, Source};
use crate::rules::{IfUnavailable, Part, Rule};
use crate::stripe::catalogue::{self, EventType};
use crate::stripe::{Payload, Version};

/// The starts of types that are mostly about connected accounts.
const CONNECT_TYPES: [&str; 4] = ["v1.account.", "v1.capability.", "v1.person.", "v2.core.account"];

pub fn lint(placed: &RuleInPlace, report: &mut Report) {
    let rule = placed.rule;
    if !rule.hydrate.contains(&Part::RelatedObject) {
        report.warn_if(
            !rule.include.is_empty() || !rule.expand.is_empty(),
            &placed.path,
            "`include` and `expand` have no effect",
            "Add `related_object` to `hydrate`.",
        );
        let advice =
            "Add `related_object` to `hydrate`. A snapshot is in its destination's version.";
        let cause = "has no effect, as the rule fetches no related object";
        report.warn_if(rule.api_version.is_some(), &placed.at("api_version"), cause, advice);
    }
    refetch(placed, report);
    for (position, field) in rule.expand.iter().enumerate() {
        let (at, advice) = (placed.at(&format!("expand[{position}]")), "Write a list: `[a, b]`.");
        report.warn_if(field.contains([',', ' ']), &at, "is not one field's name", advice);
    }
    if rule.hydrate.is_empty() {
        let is_set = rule.if_unavailable != IfUnavailable::default();
        let (cause, advice) =
            ("has no effect, as nothing is fetched", "Add `hydrate`, or remove it.");
        return report.warn_if(is_set, &placed.at("if_unavailable"), cause, advice);
    }
    if !placed.sees(Payload::Thin) && !rule.refetch {
        return report.warn_if(
            placed.sees(Payload::Snapshot),
            &placed.at("hydrate"),
            "has no effect, nor has `expand`: the rule sees only snapshot events",
            "Add `refetch: true` for their current objects, or match thin events, whose types start \
             with `v1.` or `v2.`.",
        );
    }
    let is_fetched = |known: &&EventType| known.payload == Payload::Thin || rule.refetch;
    let fetched: Vec<_> = placed.taken.iter().filter(is_fetched).collect();
    if rule.hydrate.contains(&Part::RelatedObject) {
        lists(placed, &fetched, report);
    }
    for (name, source) in placed.sources() {
        if let Some(fault) = version_fault(placed, name, source, &fetched) {
            report.warn(&placed.at("hydrate"), fault);
        }
    }
}

fn refetch(placed: &RuleInPlace, report: &mut Report) {
    if !placed.rule.refetch {
        return;
    }
    let at = placed.at("refetch");
    report.warn_if(
        placed.sees(Payload::Thin) && !placed.sees(Payload::Snapshot),
        &at,
        "is for snapshot events, and the rule sees none",
        "`hydrate: related_object` is enough for thin events.",
    );
    let is_named =
        |known: &&EventType| placed.rule.types.iter().any(|own| own.exact() == Some(known.name));
    let lacks_url = |known: &&EventType| {
        known.payload == Payload::Snapshot && known.related.is_some_and(|(_, url)| url == "-")
    };
    if let Some(known) = placed.taken.iter().filter(is_named).find(lacks_url) {
        let cause = format!("no URL is known for the object of `{}`", known.name);
        report.warn(&at, Fault::new(cause, "Its message will say so, and hold only the snapshot."));
    }
}

/// `include` goes to v2 objects, each of which takes its own values, and `expand` to v1 objects.
fn lists(placed: &RuleInPlace, fetched: &[&EventType], report: &mut Report) {
    let objects = |api| {
        let is_in_api =
            move |known: &&&EventType| known.related.is_some_and(|(_, url)| url.starts_with(api));
        let allowed = &placed.rule.when.object_type;
        fetched.iter().filter(is_in_api).filter(move |known| {
            let object = known.related.map_or("", |(object, _)| object);
            allowed.is_empty() || allowed.iter().any(|pattern| pattern.matches(object))
        })
    };
    let Rule { include, expand, .. } = placed.rule;
    for (key, values, own, others, meant) in [
        ("include", include, "/v2/", "/v1/", "expand"),
        ("expand", expand, "/v1/", "/v2/", "include"),
    ] {
        report.warn_if(
            !values.is_empty() && objects(own).next().is_none() && objects(others).next().is_some(),
            &placed.at(key),
            &format!("has no effect: it is for objects under `{own}`, and the rule has none"),
            &format!("Use `{meant}`."),
        );
    }
    for (position, field) in include.iter().enumerate() {
        let takes_it = |known: &&&EventType| known.includes().any(|own| own == field);
        let Some(refusing) = objects("/v2/").find(|known| !takes_it(known)) else { continue };
        let advice =
            match objects("/v2/").flat_map(|known| known.includes()).collect::<BTreeSet<_>>() {
                others if others.is_empty() => "Remove `include`.".to_owned(),
                others if others.contains(field.as_str()) => {
                    "Give such types a rule of their own.".to_owned()
                }
                others => did_you_mean(field, others),
            };
        let cause = format!("Stripe refuses `{field}` for the object of `{}`", refusing.name);
        report.warn(&placed.at(&format!("include[{position}]")), Fault::new(cause, advice));
    }
}

fn version_fault(
    placed @ RuleInPlace { rule, .. }: &RuleInPlace,
    name: &str,
    source: &Source,
    fetched: &[&EventType],
) -> Option<Fault> {
    let (version, setting) = (source.version()?, format!("`sources.{name}.api_version`"));
    if rule.hydrate.contains(&Part::Event) && version.is_before(Version::FIRST_WITH_V2) {
        let advice = format!("Raise it to {} or later.", Version::FIRST_WITH_V2);
        return Some(Fault::new(format!("{setting} is too old to fetch thin events"), advice));
    }
    let (version, setting) = match rule.api_version {
        Some(_) => (placed.version_at(source)?, "the rule's `api_version`".to_owned()),
        None => (version, setting),
    };
    let is_v2 = |known: &&EventType| known.related.is_some_and(|(_, url)| url.starts_with("/v2/"));
    if rule.api_version.is_some()
        && version.is_before(Version::FIRST_WITH_V2)
        && fetched.iter().any(is_v2)
    {
        let advice = "Give the `v2.` types a rule of their own.";
        return Some(Fault::new(
            format!("{setting} is too old to fetch objects of API v2"),
            advice,
        ));
    }
    // An endpoint that some generally available type uses is in the stable API.
    let needs_preview = |known: &&&EventType| {
        let is_stable = |other: EventType| !other.preview && other.related == known.related;
        known.preview && known.related.is_some() && !catalogue::all().any(is_stable)
    };
    let only_previews = rule.types.iter().find(|pattern| {
        let mut own = fetched.iter().filter(|known| pattern.matches(known.name)).peekable();
        own.peek().is_some() && own.all(|known| needs_preview(&known))
    });
    let pattern = only_previews
        .filter(|_| !version.is_preview() && rule.hydrate.contains(&Part::RelatedObject))?;
    Some(Fault::new(
        format!(
            "`{pattern}` is in preview, and {setting} is a stable version that cannot fetch it"
        ),
        "Use a version that ends in `.preview`.",
    ))
}

/// Warns of the sources that the config shows to be Connect endpoints.
pub fn lint_sources(config: &Config, report: &mut Report) {
    for (path, _) in lacking_test_key(config).filter(|(_, is_connect)| *is_connect) {
        report.warn(&path, Source::lacks_test_key());
    }
}

/// The same for the sources that may be.
pub fn notes(config: &Config) -> impl Iterator<Item = (String, Fault)> {
    lacking_test_key(config)
        .filter(|(_, is_connect)| !is_connect)
        .map(|(path, _)| (path, Source::lacks_test_key()))
}

fn lacking_test_key(config: &Config) -> impl Iterator<Item = (String, bool)> {
    let lacking = config.sources.iter().filter(|(name, _)| config.cannot_hydrate_tests(name));
    lacking.map(|(name, source)| {
        let is_for_connect = |rule: &Rule| {
            let mut types = rule.types.iter().map(ToString::to_string);
            !rule.when.context.is_empty()
                || types.any(|name| CONNECT_TYPES.iter().any(|start| name.starts_with(start)))
        };
        let mut rules = config.rules.iter().filter(|rule| rule.applies_to_source(name));
        (format!("sources.{name}"), !source.contexts.is_empty() || rules.any(is_for_connect))
    })
}
