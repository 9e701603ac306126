//! Warnings about a rule's settings that another setting, or an earlier rule, overrides or voids.

use super::RuleInPlace;
use super::addresses::object_paths;
use super::paths::FETCHED_OBJECT;
use crate::base::{Fault, Time, is_within};
use crate::config::problem::Report;
use crate::config::sharing::{can_share, is_same_place};
use crate::rules::{Facts, FieldPath, IfUnavailable, Part, Pattern, Reach, Rule};
use crate::stripe::Payload;

pub fn lint(placed: &RuleInPlace, report: &mut Report) {
    let rule = placed.rule;
    let idle = Vec::from_iter(rule.types.iter().map(|pattern| idle_type(placed, pattern)));
    // A rule with no type left mostly has a warning of its own.
    let is_told = (report.warnings.iter())
        .any(|own| own.path == placed.path || is_within(&own.path, &placed.at("when")));
    if (idle.contains(&None) || !is_told) && !report.has_stand_in(&placed.at("when")) {
        for (position, fault) in idle.into_iter().enumerate() {
            if let Some(fault) = fault {
                report.warn(&placed.at(&format!("types[{position}]")), fault);
            }
        }
    }
    if rule.to.is_empty() {
        return sends_nothing(placed, report);
    }
    fetching(placed, report);
    trimming(placed, report);
    for other in placed.earlier.iter().filter(|other| other.condition.is_none()) {
        sharing(placed, other, report);
    }
}

fn idle_type(placed: &RuleInPlace, pattern: &Pattern) -> Option<Fault> {
    let rule = placed.rule;
    let own = Vec::from_iter(placed.known.iter().filter(|known| pattern.matches(known.name)));
    let by = if rule.except.iter().any(|except| except.covers(pattern)) {
        "`except` leaves it out".to_owned()
    } else if own.is_empty() || placed.reaching().any(|known| pattern.matches(known.name)) {
        return None;
    } else if own.iter().all(|known| !rule.applies_to_payload(known.payload)) {
        "`when.payload` leaves it out".to_owned()
    } else {
        let stops = |other: &&Rule| own.iter().any(|known| other.takes_type(known.name).is_ok());
        match placed.stoppers().find(stops) {
            Some(other) => format!("`{}` takes its events and stops", other.name),
            None => "`except` or `when.related_object.type` leaves it out".to_owned(),
        }
    };
    Some(Fault::new(format!("`{pattern}` has no effect: {by}"), "Remove one of the two."))
}

fn sends_nothing(placed: &RuleInPlace, report: &mut Report) {
    let rule = placed.rule;
    for (key, is_set) in [
        (if rule.refetch { "refetch" } else { "hydrate" }, !rule.hydrate.is_empty()),
        ("key", rule.key.is_some()),
        ("keep", rule.keep.is_some()),
        ("redact", !rule.redact.is_empty()),
    ] {
        let cause = "has no effect, as the rule has no `to`, and it does not apply to other rules";
        report.warn_if(is_set, &placed.at(key), cause, "Move it to a rule that sends the events.");
    }
}

fn fetching(placed: &RuleInPlace, report: &mut Report) {
    let rule = placed.rule;
    let (thin, snapshots) = (placed.sees(Payload::Thin), placed.sees(Payload::Snapshot));
    report.warn_if(
        rule.refetch && rule.hydrate.contains(&Part::Event) && snapshots && !thin,
        &placed.at("hydrate"),
        "`event` has no effect: the rule sees only snapshot events, which are whole already",
        "Remove it.",
    );
    let needs_object = rule.condition.as_ref().is_some_and(|condition| {
        condition.reads("object")
            && !condition.reads("event")
            && condition.holds(&Facts::new("{}", Time::now())) != Ok(true)
    });
    report.warn_if(
        rule.if_unavailable == IfUnavailable::Forward
            && rule.hydrate == [Part::RelatedObject]
            && !snapshots
            && needs_object,
        &placed.at("if_unavailable"),
        "has no effect: `if` is never true without the object, so the delivery is a dead letter",
        "Start the condition with `object == null ||` to send such events.",
    );
}

fn trimming(placed: &RuleInPlace, report: &mut Report) {
    let rule = placed.rule;
    let redacting = |field: &str| rule.redact.iter().find(|own| own.reach(field) == Reach::Covers);
    for (position, path) in rule.keep.iter().flatten().map(FieldPath::to_string).enumerate() {
        // `reach` takes the kept path's stars for keys, and `*` must not pass for any depth.
        let is_sure = |by: &&FieldPath| !path.contains("**") || by.to_string().starts_with("**.");
        if let Some(by) = redacting(&path.replacen("$object", FETCHED_OBJECT, 1)).filter(is_sure) {
            let cause = format!("has no effect, as `redact` removes `{by}` afterwards");
            let at = placed.at(&format!("keep[{position}]"));
            report.warn(&at, Fault::new(cause, "Remove one of the two."));
        }
    }
    // A condition may be what the data is fetched for, also in a rule that has to fetch alike.
    let decides = |other: &Rule| {
        other.condition_after_fetch().is_some()
            && (other.name == rule.name || can_share(placed.config, other, rule))
    };
    if !rule.hydrate.contains(&Part::RelatedObject) || placed.config.rules.iter().any(decides) {
        return;
    }
    let read = object_paths(placed);
    for (key, paths) in [("expand", &rule.expand), ("complete", &rule.complete)] {
        for (position, path) in paths.iter().enumerate() {
            // Past its first key, a path may go through arrays, whose indexes it does not name.
            let field = format!("{FETCHED_OBJECT}.{}", path.split('.').next().unwrap_or_default());
            let misses =
                |keep: &Vec<FieldPath>| keep.iter().all(|own| own.reach(&field) == Reach::Misses);
            let is_read = read.iter().any(|own| is_within(own, path));
            let by = match (rule.keep.as_ref().is_some_and(misses), redacting(&field)) {
                _ if is_read => continue,
                (true, _) => "keep",
                (_, Some(_)) => "redact",
                _ => continue,
            };
            let cause = format!("is fetched for nothing, as `{by}` leaves out `{field}`");
            let at = placed.at(&format!("{key}[{position}]"));
            report.warn(&at, Fault::new(cause, format!("Remove it, or change `{by}`.")));
        }
    }
}

/// Where rules share a delivery, an earlier one with no condition always gives the message.
fn sharing(placed: &RuleInPlace, other: &Rule, report: &mut Report) {
    let (config, rule, name) = (placed.config, placed.rule, &other.name);
    if !can_share(config, other, rule) {
        return;
    }
    let gives_way = format!("gives way to that of `{name}` where they share a delivery");
    // With a condition on fetched data, the key has a warning of its own.
    report.warn_if(
        rule.key.is_some() && rule.key != other.key && rule.condition_after_fetch().is_none(),
        &placed.at("key"),
        &gives_way,
        "Give both the same `key`, or the earlier rule `stop: true`.",
    );
    report.warn_if(
        rule.if_unavailable == IfUnavailable::Forward
            && other.if_unavailable == IfUnavailable::Dead
            && !other.hydrate.is_empty(),
        &placed.at("if_unavailable"),
        &gives_way,
        "Give both the same `if_unavailable`, or the earlier rule `stop: true`.",
    );
    report.warn_if(
        rule.condition.is_some()
            && !rule.stop
            && rule.redact.is_empty()
            && (other.when == Default::default() || other.when == rule.when)
            && placed.taken.iter().all(|known| other.takes_type(known.name).is_ok())
            && rule.to.iter().all(|to| other.to.iter().any(|own| is_same_place(config, own, to))),
        &placed.at("if"),
        &format!("holds nothing back, as `{name}` sends the same events to the same place"),
        "Add these types to that rule's `except`, or use another target.",
    );
}
