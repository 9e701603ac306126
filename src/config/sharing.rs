//! When two rules give an event one delivery between them.

use super::Config;
use super::addresses::{is_late, settings};
use crate::rules::{Part, Rule, Template, To};
use crate::stripe::catalogue;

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
    one.sink() == other.sink()
        && settings(config, one).all(|own| own.template(one) == own.template(other))
}
