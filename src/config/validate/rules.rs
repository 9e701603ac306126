//! Errors in the rules.

use super::sinks::template;
use super::values::{is_word, lacks_key};
use crate::base::{Fault, did_you_mean};
use crate::config::Config;
use crate::config::addresses::{needs_object, templates};
use crate::config::problem::Report;
use crate::config::sharing::{can_share, fetch_alike};
use crate::rules::{Part, Pattern, Rule, To};
use crate::stripe::{Payload, Version, catalogue};

pub fn validate(config: &Config, report: &mut Report) {
    for (index, rule) in config.rules.iter().enumerate() {
        settings(config, report, &format!("rules[{index}]"), rule, &config.rules[..index]);
        object(config, report, index);
        condition(config, report, index);
    }
}

fn settings(config: &Config, report: &mut Report, path: &str, rule: &Rule, earlier: &[Rule]) {
    let at = |key: &str| format!("{path}.{key}");
    report.error_if(
        earlier.iter().any(|earlier| earlier.name == rule.name),
        &at("name"),
        "an earlier rule has this name",
        "Rename one of them.",
    );
    report.error_if(
        rule.name.len() > 255 || rule.name.contains(char::is_control),
        &at("name"),
        "cannot go in a message header",
        "Use one line of up to 255 bytes.",
    );
    report.error_if(
        rule.to.is_empty() && !rule.stop,
        &at("to"),
        "the rule sends events nowhere",
        "Add `to: [SINK]`, or `stop: true` to keep them from later rules.",
    );
    report.error_if(
        rule.api_version
            .as_deref()
            .is_some_and(|own| !is_word(own) || own.contains('#') || Version::parse(own).is_none())
            && !report.is_stand_in(&at("api_version")),
        &at("api_version"),
        "not an API version",
        &format!("Write its date and its name, such as `{}`.", catalogue::api_version()),
    );
    for (index, to) in rule.to.iter().enumerate() {
        place(config, report, &at(&format!("to[{index}]")), to);
    }
    let sources = || config.sources.keys().map(String::as_str);
    for (key, patterns, choices) in [
        ("when.source", &rule.when.source, sources().collect()),
        ("when.payload", &rule.when.payload, vec!["thin", "snapshot"]),
    ] {
        for pattern in patterns.iter().filter(|_| !choices.is_empty()) {
            let advice = did_you_mean(&pattern.to_string(), choices.iter().copied());
            let known = choices.iter().any(|choice| pattern.matches(choice));
            let unsure = report.is_stand_in(&at(&format!("{key}[0]")));
            report.error_if(
                !known && !unsure,
                &at(key),
                &format!("nothing matches `{pattern}`"),
                &advice,
            );
        }
    }
    for (position, list) in rule.complete.iter().enumerate() {
        let is_key = |key: &str| {
            !key.is_empty() && key.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        };
        if !list.split('.').all(is_key) {
            let advice =
                "Name each list by its keys from the object: `[lines, latest_invoice.lines]`.";
            report.error(
                &at(&format!("complete[{position}]")),
                Fault::new("not a list's name", advice),
            );
        }
    }
    if rule.needs_api_key() {
        for (name, source) in &config.sources {
            report.error_if(
                rule.applies_to_source(name)
                    && lacks_key(report, &format!("sources.{name}"), source),
                &at("hydrate"),
                &format!("the source `{name}` has no API key to fetch with"),
                &format!(
                    "Add `api_key: ${{STRIPE_API_KEY}}` and `api_version` under `sources.{name}`, \
                     or limit the rule with `when.source`."
                ),
            );
        }
    }
}

fn place(config: &Config, report: &mut Report, path: &str, to: &To) {
    if !report.knows_name(path, "sink", to.sink(), config.sinks.keys())
        || report.is_stand_in(&format!("sinks.{}", to.sink()))
    {
        return;
    }
    let addressing = &config.sinks[to.sink()].described().addressing;
    for (name, own) in to.overrides() {
        match addressing.settings().find(|setting| setting.name == name) {
            Some(setting) => template(report, path, to.sink(), setting, own),
            None => {
                let cause = format!("not a target field of the sink `{}`", to.sink());
                let advice = did_you_mean(name, addressing.settings().map(|setting| setting.name));
                report.error(&format!("{path}.{name}"), Fault::new(cause, advice));
            }
        }
    }
}

/// What reads or needs the object must have one.
fn object(config: &Config, report: &mut Report, index: usize) {
    let rule = &config.rules[index];
    let is_fetched = [Payload::Thin, Payload::Snapshot]
        .iter()
        .any(|own| rule.fetches(Part::RelatedObject, *own));
    if let Some(position) =
        rule.to.iter().position(|to| needs_object(config, to)).filter(|_| !is_fetched)
    {
        let cause = format!(
            "the sink `{}` needs a fetched object, and this rule fetches none",
            rule.to[position].sink()
        );
        let advice = "Add `hydrate: related_object` for thin events, or `refetch: true` for snapshot events.";
        report.error(&format!("rules[{index}].to[{position}]"), Fault::new(cause, advice));
    }
    let Some((why, advice)) = why_no_object(rule) else { return };
    for (position, to) in rule.to.iter().enumerate() {
        let mut reading =
            templates(config, rule, to).into_iter().filter(|(_, own)| own.reads_object());
        if let Some((name, template)) = reading.next() {
            let at = if name == "key" { name.to_owned() } else { format!("to[{position}]") };
            let cause = format!("`{template}` can never have an object to read: {why}");
            return report.error(&format!("rules[{index}].{at}"), Fault::new(cause, advice));
        }
    }
}

fn why_no_object(rule: &Rule) -> Option<(&'static str, &'static str)> {
    let is_thin =
        |pattern: &Pattern| ["v1", "v2"].iter().any(|api| pattern.to_string().starts_with(api));
    let lacks_object = |pattern: &Pattern| {
        pattern.exact().and_then(catalogue::find).is_some_and(|known| known.has_no_object())
    };
    if rule.types.is_empty()
        || rule.applies_to_payload(Payload::Snapshot) && !rule.types.iter().all(is_thin)
    {
        None
    } else if rule.types.iter().all(lacks_object) {
        Some((
            "none of the rule's types has a related object",
            "Use `{context}` or `{event.PATH}`.",
        ))
    } else {
        (!rule.hydrate.contains(&Part::RelatedObject)).then_some((
            "a thin event has none until it is fetched",
            "Add `related_object` to `hydrate`.",
        ))
    }
}

fn condition(config: &Config, report: &mut Report, index: usize) {
    let (rule, at) = (&config.rules[index], |key: &str| format!("rules[{index}].{key}"));
    if let Some((text, invalid)) =
        rule.condition.as_ref().and_then(|c| Some((c.to_string(), c.invalid()?)))
    {
        let fault = invalid.fault.clone();
        match invalid.place {
            Some(place) => report.error_within(&at("if"), fault, &text, place),
            None => report.error(&at("if"), fault),
        }
    }
    if rule.stop && rule.condition_after_fetch().is_some() {
        let cause = "cannot depend on a condition that is decided after the fetch";
        let advice = "Remove `stop`, and give the later rules the opposite condition.";
        report.error(&at("stop"), Fault::new(cause, advice));
    }
    let clashes = |other: &&Rule| {
        other.condition_after_fetch().or(rule.condition_after_fetch()).is_some()
            && !fetch_alike(other, rule)
            && can_share(config, other, rule)
    };
    if let Some(other) = config.rules[..index].iter().find(clashes) {
        let cause = format!(
            "can share a delivery with `{}`, and one has a condition on fetched data, so they must \
             fetch alike",
            other.name
        );
        let advice = "Give both the same `hydrate`, `refetch`, `complete`, `include` and `expand`, in \
                      the same order, and the same `api_version`, or keep them apart with `except`.";
        report.error(&format!("rules[{index}]"), Fault::new(cause, advice));
    }
}
