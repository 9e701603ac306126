//! Doubts about `expand`: paths that Stripe's SDK does not know.

use std::collections::BTreeSet;

use super::{Doubt, RuleInPlace};
use crate::base::{Fault, did_you_mean};
use crate::stripe::catalogue;
use crate::stripe::fields::Content;

pub fn doubts(placed: &RuleInPlace) -> Vec<Doubt> {
    // Several names in one have a warning of their own.
    let paths = placed.rule.expand.iter().enumerate().filter(|(_, own)| !own.contains([',', ' ']));
    let doubts = paths.filter_map(|(position, path)| {
        Some(Doubt {
            path: placed.at(&format!("expand[{position}]")),
            fault: fault(&placed.fetched_objects(), path)?,
            is_warning: placed.fetches_in_known_version(),
        })
    });
    doubts.collect()
}

fn fault(objects: &[(&str, Content)], path: &str) -> Option<Fault> {
    let keys = Vec::from_iter(path.split('.'));
    let ways = objects.iter().map(|(event_type, object)| (event_type, object, object.along(path)));
    let (knowing, lacking): (Vec<_>, Vec<_>) =
        ways.partition(|(.., steps)| steps.len() == keys.len());
    // The object that has most of the path is the one that was meant.
    let (event_type, object, steps) = lacking.iter().rev().max_by_key(|(.., steps)| steps.len())?;
    let cause = format!(
        "in API version {}, the object of `{event_type}` is not known to have `{}`",
        catalogue::api_version(),
        keys[..=steps.len()].join(".")
    );
    if !knowing.is_empty() {
        let advice = "Stripe refuses a field that an object lacks. Give such types a rule of their \
                      own.";
        return Some(Fault::new(cause, advice));
    }
    let (outer, key) = (steps.last().unwrap_or(object), keys[steps.len()]);
    let in_items = matches!(outer, Content::List { .. }).then(|| format!("data.{key}"));
    let advice = match in_items.or_else(|| outer.meant_by(key)) {
        Some(meant) => {
            let meant =
                [&keys[..steps.len()], &[meant.as_str()], &keys[steps.len() + 1..]].concat();
            format!("Did you mean `{}`?", meant.join("."))
        }
        None => {
            did_you_mean(key, BTreeSet::from_iter(outer.expandable()).iter().map(String::as_str))
        }
    };
    Some(Fault::new(cause, advice))
}
