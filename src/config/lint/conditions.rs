//! Doubts about a rule's `if` and templates: parts that cannot work, and fields that Stripe's SDK does not know.

use super::addresses::object_paths;
use super::{Doubt, RuleInPlace};
use crate::base::Fault;
use crate::rules::{Condition, Pattern, SeenEvents};
use crate::stripe::fields::Content;
use crate::stripe::{Payload, catalogue};

pub fn doubts(placed: &RuleInPlace) -> Vec<Doubt> {
    let Some(condition) = &placed.rule.condition else { return Vec::new() };
    let seen = seen_by(placed);
    let review = condition.review(&seen);
    let doubt = |fault, is_warning| Doubt { path: placed.at("if"), fault, is_warning };
    let broken = review.fault.map(|Fault { cause, advice }| {
        doubt(Fault::new(format!("has a part that can never work: {cause}"), advice), true)
    });
    // A snapshot is in its destination's API version, which the config does not show.
    let is_version_known = placed.fetches_in_known_version() && !seen.sees_snapshots;
    let unknown = review.unknown.into_iter().map(|(field, meant)| {
        let version = catalogue::api_version();
        let cause = format!("reads `{field}`, which API version {version} is not known to have");
        let advice = match &meant {
            Some(meant) => format!("Did you mean `{meant}`?"),
            None => "Try it with `explain TYPE --object FILE`, or ask `has()` first.".to_owned(),
        };
        // Stripe sends some fields that its SDK leaves out, so only a near miss is sure.
        doubt(Fault::new(cause, advice), is_version_known && meant.is_some())
    });
    broken.into_iter().chain(unknown).collect()
}

/// A path in a template is reviewed as the condition that reads the same field. One that finds nothing
/// is no error when it runs, and may be one of several choices, so only a likely slip is a warning.
pub fn of_templates(placed: &RuleInPlace) -> Vec<Doubt> {
    let paths = object_paths(placed);
    if paths.is_empty() {
        return Vec::new();
    }
    let seen = seen_by(placed);
    let is_version_known = placed.fetches_in_known_version() && !seen.sees_snapshots;
    let doubts = paths.into_iter().filter_map(|path| {
        let step =
            |key: &str| key.parse().map_or(format!(".{key}"), |index: u32| format!("[{index}]"));
        let field = String::from_iter(path.split('.').map(step));
        let review = Condition::from(format!("type(object{field}) == string")).review(&seen);
        let (Fault { cause, advice }, is_warning) = match (review.fault, review.unknown.first()) {
            (Some(fault), _) => (fault, false),
            (None, Some((field, Some(meant)))) => (
                Fault::new(
                    format!("`{field}` is not a known field"),
                    format!("Did you mean `{meant}`?"),
                ),
                is_version_known,
            ),
            (None, Some((field, None))) => {
                let advice = "Try it with `explain TYPE --object FILE`.";
                (Fault::new(format!("`{field}` is not a known field"), advice), false)
            }
            (None, None) => return None,
        };
        let fault =
            Fault::new(format!("`{{object.{path}}}` seems never to have a value: {cause}"), advice);
        Some(Doubt { path: placed.path.clone(), fault, is_warning })
    });
    doubts.collect()
}

fn seen_by(placed: &RuleInPlace) -> SeenEvents {
    let rule = placed.rule;
    let is_known = |pattern| placed.known.iter().any(|known| Pattern::matches(pattern, known.name));
    let mut kinds = Vec::from_iter(
        // A thin event with no related object has no fields to get wrong.
        (placed.reaching())
            .filter(|known| known.related.is_some() || known.payload == Payload::Snapshot)
            .map(|known| known.related.map_or("", |(object, _)| object)),
    );
    kinds.sort_unstable();
    kinds.dedup();
    let objects = kinds.into_iter().map(|kind| Content::of(kind).unwrap_or(Content::Unknown));
    let object = objects.reduce(Content::or).filter(|_| rule.types.iter().all(is_known));
    let object = object.unwrap_or(Content::Unknown);
    let needed = rule.complete.iter().filter_map(|list| object.expansion_for(list));
    SeenEvents {
        types: rule.types.clone(),
        expanded: rule.expand.iter().cloned().chain(needed).collect(),
        object,
        sees_thin: placed.sees(Payload::Thin),
        sees_snapshots: placed.sees(Payload::Snapshot),
    }
}
