//! Warnings about conditions and templates that read what the rule's events do not have.

use super::RuleInPlace;
use crate::base::Fault;
use crate::config::conditions::can_share;
use crate::config::problem::Report;
use crate::rules::{Part, Rule};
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
    if let Some(fault) = reads_what_is_not_fetched(placed) {
        report.warn(&placed.at("if"), fault);
    }
    templates(placed, report);

    // The delivery's key is fixed before it is known whose message it carries.
    let rule = placed.rule;
    let shares = |other: &&Rule| {
        (other.condition_after_fetch().or(rule.condition_after_fetch()).is_some())
            && can_share(placed.config, other, rule)
    };
    for other in placed.earlier.iter().filter(shares) {
        let name = &other.name;
        report.warn_if(
            other.keep != rule.keep,
            &placed.at("keep"),
            &format!("differs from that of `{name}`, with which it can share a delivery"),
            "The first rule whose condition holds gives the message, so consumers get two shapes. \
             Use the same `keep`, or another target.",
        );
        report.warn_if(
            other.key != rule.key,
            &placed.at("key"),
            &format!("gives way to that of `{name}` where they share a delivery, whichever holds"),
            "Give both the same `key`.",
        );
    }
}

fn reads_what_is_not_fetched(placed: &RuleInPlace) -> Option<Fault> {
    let rule = placed.rule;
    let condition = rule.condition.as_ref().filter(|_| placed.sees(Payload::Thin))?;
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

fn templates(placed: &RuleInPlace, report: &mut Report) {
    let rule = placed.rule;
    let mut all = Vec::from_iter(rule.key.iter().map(|key| ("key", key.clone())));
    for to in &rule.to {
        let addressing = placed.config.sinks.get(to.sink()).map(|sink| sink.kind().addressing());
        let fields = addressing.iter().flat_map(|addressing| addressing.fields());
        all.extend(fields.map(|field| ("to", field.template(to).clone())));
    }
    let only_thin = placed.sees(Payload::Thin) && !placed.sees(Payload::Snapshot);
    for (key, template) in &all {
        for path in template.paths() {
            let (cause, advice) = match path.split('.').next().unwrap_or_default() {
                "data" | "changes" if only_thin => (
                    "is filled in before anything is fetched, and a thin event lacks it then",
                    "Use `{related_object.id}` or `{context}`, or route with `if`.",
                ),
                root if !ROOT.contains(&root) => (
                    "names no field of an event as it arrives",
                    "Start at the event's root, as in `{event.data.object.customer}`.",
                ),
                _ => continue,
            };
            report.warn(&placed.at(key), Fault::new(format!("`{{event.{path}}}` {cause}"), advice));
        }
    }
}
