//! Warnings about `complete`.

use std::collections::BTreeSet;

use super::RuleInPlace;
use crate::base::{Fault, did_you_mean, is_within};
use crate::config::problem::Report;
use crate::rules::Part;
use crate::stripe::fields::Content;

pub fn lint(placed: &RuleInPlace, report: &mut Report) {
    for (position, list) in placed.rule.complete.iter().enumerate() {
        if let Some(fault) = fault(placed, list).filter(|_| !placed.taken.is_empty()) {
            report.warn(&placed.at(&format!("complete[{position}]")), fault);
        }
    }
}

fn fault(placed: &RuleInPlace, list: &str) -> Option<Fault> {
    let rule = placed.rule;
    if !placed.taken.iter().any(|known| rule.fetches(Part::RelatedObject, known.payload)) {
        let advice = "Add `hydrate: related_object`, or `refetch: true` for snapshots.";
        return Some(Fault::new("has no effect, as no object is fetched", advice));
    }
    let objects = Vec::from_iter(placed.fetched_objects().into_iter().map(|(_, object)| object));
    if objects.iter().any(|object| object.way_to_list(list).is_some()) {
        return None;
    }
    let lists: BTreeSet<_> = objects.iter().flat_map(Content::lists).collect();
    let (cause, advice) = match list.rsplit_once('.') {
        Some((outer, last)) if last == "data" || outer.ends_with("object") => (
            "is not a path from the object to a list".into(),
            did_you_mean(if last == "data" { outer } else { last }, lists),
        ),
        Some(_) if list.contains(".data.") => (
            "is within the items of another list, where nothing is completed".into(),
            "Complete it in a rule for those items' own events.".into(),
        ),
        // Another API version may have it, and the user has taken care of the expansion.
        Some(_) if rule.expand.iter().any(|own| is_within(own, list)) => return None,
        Some(_) => (
            format!("no list is known at `{list}`, so it is not expanded, and would be left out"),
            "Check the spelling. If the source's API version has it, add the whole path to `expand`."
                .into(),
        ),
        None => (
            format!("none of the rule's objects is known to have a list named `{list}`"),
            did_you_mean(list, lists),
        ),
    };
    Some(Fault { cause, advice })
}
