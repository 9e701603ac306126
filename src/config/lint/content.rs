//! Warnings about conditions and templates that read what the rule's events do not have.

use super::RuleInPlace;
use crate::base::Fault;
use crate::config::addresses::settings;
use crate::config::problem::Report;
use crate::config::sharing::can_share;
use crate::rules::{Choice, Condition, Part};
use crate::stripe::Payload;

/// The fields at the root of an event as it arrives, of either kind.
const ROOT: [&str; 13] = [
    "account",
    "api_version",
    "context",
    "created",
    "data",
    "id",
    "livemode",
    "object",
    "pending_webhooks",
    "reason",
    "related_object",
    "request",
    "type",
];

pub fn lint(placed: &RuleInPlace, report: &mut Report) {
    let condition = placed.rule.condition.as_ref();
    let faults = [
        reads_what_is_not_fetched(placed),
        condition.and_then(|condition| misreads_a_list(placed, condition)),
    ];
    faults.into_iter().flatten().for_each(|fault| report.warn(&placed.at("if"), fault));
    templates(placed, report);

    let rule = placed.rule;
    for other in placed.earlier {
        let name = &other.name;
        let is_decided_late =
            other.condition_after_fetch().or(rule.condition_after_fetch()).is_some();
        report.warn_if(
            other.keep != rule.keep && can_share(placed.config, other, rule),
            &placed.at("keep"),
            &format!("differs from that of `{name}`, with which it can share a delivery"),
            "The first rule that holds gives the message, so consumers get the fields that either \
             keeps. Use the same `keep`, another target, or `stop` on the earlier rule.",
        );
        // The delivery's key is fixed before it is known whose message it carries.
        report.warn_if(
            is_decided_late && other.key != rule.key && can_share(placed.config, other, rule),
            &placed.at("key"),
            &format!("gives way to that of `{name}` where they share a delivery, whichever holds"),
            "Give both the same `key`.",
        );
    }
}

fn misreads_a_list(placed: &RuleInPlace, condition: &Condition) -> Option<Fault> {
    let objects = placed.objects(|_| true);
    objects.iter().flat_map(|(_, object)| object.lists()).find_map(|list| {
        let items = format!("object.{list}.data");
        if condition.uses_all_of(&format!("object.{list}")) && !condition.reads(&items) {
            let cause = format!("`object.{list}` is an object with paging fields, and not a list");
            return Some(Fault::new(cause, format!("Its items are in `{items}`.")));
        }
        (condition.uses_all_of(&items) && !placed.rule.complete.iter().any(|own| own == list)).then(
            || {
                Fault::new(
                    format!(
                        "sees only the first items of `{items}`, as Stripe cuts the list short"
                    ),
                    format!("Add `complete: [{list}]`, and for snapshots `refetch: true`."),
                )
            },
        )
    })
}

fn reads_what_is_not_fetched(placed: &RuleInPlace) -> Option<Fault> {
    let rule = placed.rule;
    let condition = rule.condition.as_ref().filter(|_| placed.sees(Payload::Thin))?;
    if condition.reads("event.data.object") {
        let cause = "reads `event.data.object`, which only a snapshot has";
        return Some(Fault::new(cause, "Write `object`, and add `related_object` to `hydrate`."));
    }
    let (field, part) = [
        ("object", "related_object", Part::RelatedObject),
        ("event.data", "event", Part::Event),
        ("event.changes", "event", Part::Event),
    ]
    .into_iter()
    .find_map(|(field, name, part)| {
        (condition.reads(field) && !rule.hydrate.contains(&part)).then_some((field, name))
    })?;
    Some(Fault::new(
        format!("reads `{field}`, which a thin event does not have until it is fetched"),
        format!("Add `{part}` to `hydrate`, or `when: {{payload: snapshot}}`."),
    ))
}

/// Whether a field at the root can hold the rest of a path.
fn can_hold(root: &str, path: &str) -> bool {
    match root {
        "related_object" => [".id", ".type", ".url"].iter().any(|end| path.ends_with(end)),
        _ => ["data", "reason", "request"].contains(&root),
    }
}

fn templates(placed: &RuleInPlace, report: &mut Report) {
    let rule = placed.rule;
    let mut all = Vec::from_iter(rule.key.iter().map(|key| ("key", key.clone())));
    for to in &rule.to {
        all.extend(settings(placed.config, to).map(|setting| ("to", setting.template(to).clone())));
    }
    let only_thin = placed.sees(Payload::Thin) && !placed.sees(Payload::Snapshot);
    for (key, template) in &all {
        for choice in template.choices() {
            let Choice::InEvent(path) = choice else { continue };
            let (cause, advice) = match path.split('.').next().unwrap_or_default() {
                "data" | "changes" if only_thin => (
                    "reads the event before anything is fetched, and a thin event lacks it then",
                    "For a field of the fetched object, write `{object.PATH}`.",
                ),
                root if !ROOT.contains(&root) || root != path && !can_hold(root, path) => (
                    "names no field of an event as it arrives",
                    "Start at the event's root, as in `{event.data.object.customer}`.",
                ),
                _ => continue,
            };
            report.warn(&placed.at(key), Fault::new(format!("`{{event.{path}}}` {cause}"), advice));
        }
    }
}
