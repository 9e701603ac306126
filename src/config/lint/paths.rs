//! Warnings about paths that match nothing, so that a field goes out or is lost against the intent.

use super::RuleInPlace;
use crate::base::{Fault, is_within};
use crate::config::problem::Report;
use crate::rules::{FieldPath, Part, Reach, Rule};
use crate::stripe::Payload;

pub const FETCHED_OBJECT: &str = "hydration.related_object.object";
/// Consumers deduplicate by these, and Stripe's SDKs need them to parse the event.
const NEEDED: [&str; 3] = ["id", "object", "type"];

// The fields of each part of a message. Anything may be inside one that ends in a dot.
const EVERY_EVENT: &[&str] = &["id", "object", "type", "created", "livemode", "context"];
const THIN: &[&str] =
    &["reason.", "related_object.id", "related_object.type", "related_object.url"];
const FULL_THIN: &[&str] = &["data.", "changes.", "snapshot_event"];
const SNAPSHOT: &[&str] = &[
    "account",
    "api_version",
    "data.object.",
    "data.previous_attributes.",
    "pending_webhooks",
    "reason.",
    "request.",
];
const HYDRATION: &[&str] = &[
    "hydration.api_version",
    "hydration.event.status",
    "hydration.event.fetched_at",
    "hydration.event.error.",
    "hydration.related_object.status",
    "hydration.related_object.fetched_at",
    "hydration.related_object.version",
    "hydration.related_object.deleted",
    "hydration.related_object.error.",
];

pub fn lint(placed: &RuleInPlace, report: &mut Report) {
    let rule = placed.rule;
    // Where rules share a delivery, the message is the earlier one's.
    let shares =
        |other: &&Rule| other.to.iter().any(|to| rule.to.iter().any(|own| own.sink() == to.sink()));
    let sharing = placed.earlier.iter().filter(|other| !other.stop).filter(shares).chain([rule]);
    let refetch = sharing.clone().any(|rule| rule.refetch);
    let parts: Vec<_> = sharing.flat_map(|rule| rule.hydrate.iter().copied()).collect();
    let seen: Vec<_> =
        [Payload::Thin, Payload::Snapshot].into_iter().filter(|p| placed.sees(*p)).collect();
    let fetches_object = seen.iter().any(|payload| rule.fetches(Part::RelatedObject, *payload));
    let matches = |path: &FieldPath| {
        seen.is_empty() || seen.iter().any(|payload| can_match(path, *payload, &parts, refetch))
    };
    let keep = rule.keep.as_deref().unwrap_or_default();
    for (position, path) in keep.iter().enumerate() {
        let text = path.to_string();
        if let Some(fault) = is_several(&text).or((!matches(path)).then(|| matches_nothing(&text)))
        {
            report.warn(&placed.at(&format!("keep[{position}]")), fault);
        }
    }
    report.warn_if(
        placed.names_snapshots()
            && seen.len() == 2
            && keep.iter().any(matches)
            && !keep.iter().any(|path| can_match(path, Payload::Snapshot, &[], false) || refetch),
        &placed.at("keep"),
        "leaves nothing of a snapshot's object, which is at `data.object`",
        "Start the paths with `$object`, which covers both, or add `refetch: true`.",
    );

    for (position, path) in rule.redact.iter().enumerate() {
        let text = path.to_string();
        let in_object =
            text.strip_prefix("data.object").map(|rest| format!("{FETCHED_OBJECT}{rest}"));
        let is_covered =
            |field: &str| rule.redact.iter().any(|own| own.reach(field) == Reach::Covers);
        let fault = match in_object.filter(|field| fetches_object && !is_covered(field)) {
            Some(field) => Fault::new(
                format!("`{text}` does not reach the fetched object, so the field goes out"),
                format!(
                    "A fetched object has it at `{field}`. A path that starts with `$object` covers both."
                ),
            ),
            None if let Some(field) =
                NEEDED.iter().find(|own| path.reach(own) == Reach::Covers) =>
            {
                Fault::new(
                    format!("`{text}` removes the event's own `{field}`, which consumers need"),
                    "Make the path narrower.",
                )
            }
            None if text.starts_with("*.")
                && path.reach("data.object") == Reach::Misses
                && path.reach(FETCHED_OBJECT) == Reach::Misses =>
            {
                Fault::new(
                    format!("`{text}` does not reach into the object: `*` is one key deep"),
                    format!("Write `*{text}` for any depth."),
                )
            }
            None if let Some(fault) = is_several(&text) => fault,
            None if matches(path) => continue,
            None => matches_nothing(&text),
        };
        report.warn(&placed.at(&format!("redact[{position}]")), fault);
    }
}

/// A key may hold a space, as those of metadata do, but a mistake in the YAML is more likely.
fn is_several(path: &str) -> Option<Fault> {
    let has_stray_space = path.contains(' ') && !path.contains("metadata.");
    (has_stray_space || path.contains([',', '{']))
        .then(|| Fault::new(format!("`{path}` is not one path"), "Write a list: `[a.b, a.c]`."))
}

fn matches_nothing(path: &str) -> Fault {
    Fault::new(
        format!("`{path}` matches nothing in this rule's messages"),
        format!(
            "Paths start at the message's root, which `explain TYPE --body` shows. `**.{}` matches \
             at any depth.",
            path.rsplit('.').next().unwrap_or_default()
        ),
    )
}

fn can_match(path: &FieldPath, payload: Payload, parts: &[Part], refetch: bool) -> bool {
    let is_thin = payload == Payload::Thin;
    // A thin event's `data` holds facts about the change, and never the object.
    if is_thin
        && ["data.object.", "data.hydration."]
            .iter()
            .any(|start| format!("{path}.").starts_with(start))
    {
        return false;
    }
    let has_object = !is_thin || !parts.is_empty();
    if is_within(&path.to_string(), "$object") {
        return has_object;
    }
    let object = format!("{FETCHED_OBJECT}.");
    let groups = [
        (true, EVERY_EVENT),
        (is_thin, THIN),
        (!is_thin, SNAPSHOT),
        (!parts.is_empty(), HYDRATION),
        (is_thin && parts.contains(&Part::Event), FULL_THIN),
        ((is_thin || refetch) && parts.contains(&Part::RelatedObject), &[object.as_str()]),
    ];
    let mut fields =
        groups.into_iter().filter(|(is_there, _)| *is_there).flat_map(|(_, fields)| fields);
    fields.any(|field| match field.strip_suffix('.') {
        Some(open) => path.reach(open) != Reach::Misses,
        None => path.reach(field) == Reach::Covers,
    })
}
