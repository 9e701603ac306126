//! Errors in a rule's `if`, and in how rules with one share a delivery.

use super::Config;
use super::addresses::is_late;
use super::problem::Report;
use crate::base::Fault;
use crate::rules::{Part, Rule, Template, To};
use crate::stripe::catalogue;

pub fn validate(config: &Config, index: usize, report: &mut Report) {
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

pub fn fetch_alike(one: &Rule, other: &Rule) -> bool {
    let fetching = |rule: &Rule| {
        let parts = [Part::Event, Part::RelatedObject].map(|part| rule.hydrate.contains(&part));
        // In their own order, because deliveries share a fetch only if its URL is the same.
        let lists = [&rule.include, &rule.expand, &rule.complete].map(Clone::clone);
        (parts, rule.refetch, lists, rule.api_version.clone())
    };
    fetching(one) == fetching(other)
}

/// Whether some event of a known type would match both rules, and get one delivery from the two.
pub fn can_share(config: &Config, earlier: &Rule, later: &Rule) -> bool {
    let late_key = |rule: &Rule| rule.key.clone().filter(Template::reads_object);
    let merges = |one: &To, other: &To| match [(earlier, one), (later, other)]
        .map(|(rule, to)| is_late(config, rule, to))
    {
        [true, true] => fetch_alike(earlier, later) && late_key(earlier) == late_key(later),
        [one, other] => one == other,
    };
    let shares =
        |one| later.to.iter().any(|other| is_same_place(config, one, other) && merges(one, other));
    earlier.to.iter().any(shares) && take_the_same_event(config, earlier, later)
}

pub fn take_the_same_event(config: &Config, earlier: &Rule, later: &Rule) -> bool {
    let both = |holds: &dyn Fn(&Rule) -> bool| holds(earlier) && holds(later);
    let in_mode = |live| both(&|r| r.when.livemode.is_empty() || r.when.livemode.contains(&live));
    let (one, other) = (&earlier.when.context, &later.when.context);
    let are_for_other_accounts = !one.is_empty()
        && !other.is_empty()
        && one.iter().chain(other).all(|account| account.exact().is_some())
        && one.iter().all(|account| !other.contains(account));
    !earlier.stop
        && (in_mode(true) || in_mode(false))
        && !are_for_other_accounts
        && config.sources.keys().any(|source| both(&|r| r.applies_to_source(source)))
        && catalogue::all().any(|known| {
            both(&|r| r.takes_type(known.name).is_ok() && r.applies_to_payload(known.payload))
        })
}

pub fn is_same_place(config: &Config, one: &To, other: &To) -> bool {
    let addressing = config.sinks.get(one.sink()).map(|sink| &sink.described().addressing);
    let mut fields = addressing.iter().flat_map(|addressing| addressing.fields());
    one.sink() == other.sink() && fields.all(|field| field.template(one) == field.template(other))
}
