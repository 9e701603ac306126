//! Warnings about keys, targets, routing keys and sinks that depend on the object.

use std::collections::BTreeSet;

use super::RuleInPlace;
use super::rule_in_place::in_place;
use crate::base::Fault;
use crate::config::addresses::{is_late, needs_object, reads_object, templates};
use crate::config::problem::Report;
use crate::config::sharing::{can_share, is_same_place, take_the_same_event};
use crate::rules::{Choice, Part, Template, To};
use crate::stripe::Payload;

pub fn lint(placed: &RuleInPlace, report: &mut Report) {
    let RuleInPlace { config, rule, .. } = *placed;
    let waits = |to: &&To| is_late(config, rule, to);
    report.warn_if(
        rule.order_wait.is_some() && !rule.to.iter().any(|to| waits(&to)),
        &placed.at("order_wait"),
        "has no effect, as nothing in the rule waits for a fetched object to give it a key or route",
        "Remove it, or use `{object.PATH}` with `hydrate: related_object`.",
    );
    report.warn_if(
        placed.sees(Payload::Thin)
            && !rule.hydrate.contains(&Part::RelatedObject)
            && rule.to.iter().any(|to| reads_object(config, rule, to)),
        &placed.path,
        "`{object.PATH}` has no value for its thin events, whose objects it does not fetch",
        "Add `related_object` to `hydrate`, or `when: {payload: snapshot}`.",
    );
    if let Some(to) = rule.to.iter().find(|to| needs_object(config, to))
        && let Some(known) = placed.reaching().find(|known| {
            known.has_no_object() || !rule.fetches(Part::RelatedObject, known.payload)
        })
    {
        let cause = format!(
            "the sink `{}` needs a fetched object, so events such as `{}` will be dead letters",
            to.sink(),
            known.name
        );
        let advice = if known.has_no_object() {
            "Narrow `types`, or add `except`."
        } else {
            "Add `refetch: true`, or `when: {payload: thin}`."
        };
        report.warn(&placed.path, Fault::new(cause, advice));
    }
    if let Some(fault) = rule.to.iter().filter(waits).find_map(|to| overtaken(placed, to)) {
        report.warn(&placed.path, fault);
    }
    for other in placed.earlier.iter().filter(|other| other.condition.is_none()) {
        let pairs =
            || other.to.iter().flat_map(|theirs| rule.to.iter().map(move |own| (theirs, own)));
        report.warn_if(
            pairs().any(|(theirs, own)| is_same_place(config, theirs, own))
                && take_the_same_event(config, other, rule)
                && !can_share(config, other, rule),
            &placed.path,
            &format!(
                "sends some events to the same place as `{}`, and they go out twice",
                other.name
            ),
            "Rules with `{object.PATH}` share a delivery only if they have the same templates and \
             fetch alike. Make them so, or keep them apart with `except` or `stop`.",
        );
    }
}

/// Finds deliveries that can have the same keys and target as these, and that do not wait.
fn overtaken(placed: &RuleInPlace, to: &To) -> Option<Fault> {
    let (config, keys) = (placed.config, keys_of(placed));
    let target = |to: &To| {
        let field = config.sinks.get(to.sink())?.described().addressing.target.as_ref()?;
        field.template(to).constant()
    };
    let is_same_target = |theirs: &To| {
        theirs.sink() == to.sink()
            && target(theirs).zip(target(to)).is_none_or(|(one, other)| one == other)
    };
    in_place(config, placed.known).find_map(|other| {
        let shares_source = placed.sources().any(|(name, _)| other.rule.applies_to_source(name));
        let has_unfetched =
            other.names_snapshots() && other.sees(Payload::Snapshot) && !other.rule.refetch;
        let goes_ahead = |theirs: &To| {
            is_same_target(theirs) && (has_unfetched || !is_late(config, other.rule, theirs))
        };
        if !shares_source
            || !other.rule.to.iter().any(goes_ahead)
            || keys.is_disjoint(&keys_of(&other))
        {
            return None;
        }
        let name = &other.rule.name;
        let what = if has_unfetched { "snapshot events" } else { "events" };
        Some(Fault::new(
            format!(
                "waits for its objects, and the {what} of `{name}` can have the same keys on that \
                 target without waiting, so they can overtake"
            ),
            if has_unfetched {
                "Give that rule `refetch: true`, and a `key` with `{object.PATH}`."
            } else {
                "Give that rule `hydrate: related_object`, and a `key` with `{object.PATH}`, such as \
                 `{object.id}`."
            },
        ))
    })
}

/// What a rule's keys are the ids or the values of, such as `customer`.
fn keys_of(placed: &RuleInPlace) -> BTreeSet<String> {
    let kinds =
        || Vec::from_iter(placed.reaching().filter_map(|known| Some(known.related?.0.to_owned())));
    let name = |choice: &Choice| {
        let text = choice.to_string();
        let starts = ["object.", "event.data.object.", "related_object.", "event.related_object."];
        match starts.iter().find_map(|start| text.strip_prefix(start)) {
            Some("id") => kinds(),
            Some(field) => vec![field.trim_end_matches(".id").to_owned()],
            None => vec![text],
        }
    };
    match &placed.rule.key {
        Some(key) => key.choices().flat_map(name).chain(key.constant()).collect(),
        None => kinds().into_iter().collect(),
    }
}

/// The paths within the object that a rule's templates read.
pub fn object_paths(placed: &RuleInPlace) -> BTreeSet<String> {
    let all = placed.rule.to.iter().flat_map(|to| templates(placed.config, placed.rule, to));
    let paths = |template: Template| {
        Vec::from_iter(template.choices().filter_map(|choice| match choice {
            Choice::InObject(path) => Some(path.clone()),
            _ => None,
        }))
    };
    all.flat_map(|(_, template)| paths(template)).collect()
}
