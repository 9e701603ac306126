//! Warnings about what a rule matches, and where it sends.

use super::RuleInPlace;
use crate::base::{Fault, closest};
use crate::config::Config;
use crate::config::problem::Report;
use crate::config::sharing::{can_share, fetch_alike};
use crate::rules::{Pattern, Rule};
use crate::stripe::Payload;
use crate::stripe::catalogue::{self, EventType, UNQUEUEABLE};

pub fn lint(placed: &RuleInPlace, report: &mut Report) {
    let RuleInPlace { config, rule, earlier, known, .. } = *placed;
    for (key, patterns) in [("types", &rule.types), ("except", &rule.except)] {
        for (position, pattern) in patterns.iter().enumerate() {
            if let Some(fault) = pattern_fault(config, rule, pattern, known) {
                report.warn(&placed.at(&format!("{key}[{position}]")), fault);
            }
        }
    }
    let faults =
        [never_fires(placed), hydrates_differently(config, rule, earlier), unqueueable(rule)];
    faults.into_iter().flatten().for_each(|fault| report.warn(&placed.path, fault));
    for (position, pattern) in rule.when.object_type.iter().enumerate() {
        if let Some(fault) = object_type_fault(pattern, &placed.taken) {
            report.warn(&placed.at(&format!("when.related_object.type[{position}]")), fault);
        }
    }
    for (position, context) in rule.when.context.iter().enumerate() {
        report.warn_if(
            context.to_string().contains([',', ' ', '@']),
            &placed.at(&format!("when.context[{position}]")),
            "is not shaped like one account's id, so it matches no event",
            "List each account by itself: `context: [acct_1, acct_2]`.",
        );
    }
    let key = rule.key.as_ref().and_then(|key| key.constant()).unwrap_or_default();
    report.warn_if(
        ["id", "context", "customer", "related_object.id"].contains(&key.as_str())
            || key.starts_with("event.data.")
            || key.starts_with("object."),
        &placed.at("key"),
        "is plain text, so every event gets the same key and waits for the one before",
        "Put a placeholder in braces and quotes, such as `\"{context}\"`.",
    );
}

fn object_type_fault(pattern: &Pattern, taken: &[EventType]) -> Option<Fault> {
    let objects = || taken.iter().filter_map(|known| Some(known.related?.0));
    let meant = closest(&pattern.to_string(), objects());
    if objects().any(|object| pattern.matches(object))
        || meant.is_none() && taken.iter().any(EventType::object_varies)
    {
        return None;
    }
    let meant = meant.or(objects().next())?;
    Some(Fault::new(
        format!("none of the rule's types is known to be about `{pattern}`"),
        format!("Name the object as Stripe does in its `object` field, such as `{meant}`."),
    ))
}

fn pattern_fault(
    config: &Config,
    rule: &Rule,
    pattern: &Pattern,
    known: &[EventType],
) -> Option<Fault> {
    let matches = |payload| known.iter().any(|k| k.payload == payload && pattern.matches(k.name));
    if matches(Payload::Thin) {
        return None;
    }
    let thin_twin = Pattern::from(format!("v1.{pattern}"));
    let has_twin = known.iter().any(|known| thin_twin.matches(known.name));
    let names_twin_too = rule.types.iter().any(|own| own.covers(&thin_twin));
    if has_twin && !names_twin_too && !rule.refetch && wants_thin(config, rule) {
        return Some(Fault::new(
            format!("`{pattern}` names snapshot events, and no thin one"),
            format!("Did you mean `{thin_twin}`? If not, add `when: {{payload: snapshot}}`."),
        ));
    }
    if matches(Payload::Snapshot) {
        return None;
    }
    let advice = match nearest(pattern, known) {
        Some(meant) => format!("Did you mean `{meant}`?"),
        None => {
            format!("That is fine for a type newer than API version {}.", catalogue::api_version())
        }
    };
    Some(Fault::new(format!("`{pattern}` matches no known event type"), advice))
}

fn wants_thin(config: &Config, rule: &Rule) -> bool {
    let mut sources = config.sources.iter().filter(|(name, _)| rule.applies_to_source(name));
    match (rule.applies_to_payload(Payload::Thin), rule.applies_to_payload(Payload::Snapshot)) {
        (true, true) => sources.all(|(_, source)| !source.payload.contains(&Payload::Snapshot)),
        (thin, _) => thin,
    }
}

/// The known type closest to an exact name, or the closest start of one to a prefix pattern.
fn nearest(pattern: &Pattern, known: &[EventType]) -> Option<String> {
    let text = pattern.to_string();
    let names = known.iter().map(|known| known.name);
    let Some(start) = text.strip_suffix('*') else {
        return closest(&text, names).map(str::to_owned);
    };
    let lengths = start.len().saturating_sub(1)..=start.len() + 1;
    let starts =
        names.flat_map(|name| lengths.clone().rev().filter_map(|length| name.get(..length)));
    let starts = starts.filter(|known| known.ends_with('.') == start.ends_with('.'));
    closest(start, starts).map(|start| format!("{start}*"))
}

fn never_fires(placed: &RuleInPlace) -> Option<Fault> {
    let RuleInPlace { rule, known, .. } = *placed;
    let never =
        |cause: String, advice| Some(Fault::new(format!("can never fire: {cause}"), advice));
    let covered_by =
        |wide: &[&Pattern]| rule.types.iter().all(|own| wide.iter().any(|w| w.covers(own)));
    if covered_by(&rule.except.iter().collect::<Vec<_>>()) {
        return never("`except` leaves out all of `types`".into(), "Narrow `except`.");
    }
    let mut taken = known.iter().filter(|known| rule.takes_type(known.name).is_ok()).peekable();
    if taken.peek().is_some() && taken.all(|known| !rule.applies_to_payload(known.payload)) {
        return never(
            "none of its types has that `when.payload`".into(),
            "Correct one of the two.",
        );
    }
    let stoppers: Vec<_> = (placed.stoppers())
        .filter(|other| other.except.iter().all(|except| rule.except.contains(except)))
        .filter(|other| {
            other.types.iter().any(|wide| rule.types.iter().any(|own| wide.covers(own)))
        })
        .collect();
    let first = stoppers.first()?;
    covered_by(&stoppers.iter().flat_map(|other| &other.types).collect::<Vec<_>>()).then_some(())?;
    never(format!("`{}` takes its events and stops", first.name), "Move it above that rule.")
}

fn hydrates_differently(config: &Config, rule: &Rule, earlier: &[Rule]) -> Option<Fault> {
    // A rule with a condition is meant to take only some events, and to leave the rest to the next.
    let clashes = |other: &&Rule| {
        other.condition.is_none() && !fetch_alike(other, rule) && can_share(config, other, rule)
    };
    let other = earlier.iter().find(clashes)?;
    Some(Fault::new(
        format!("overlaps `{}`, which hydrates differently for the same target", other.name),
        "An event that matches both is sent once, as the earlier rule says. If that is meant, \
         give the earlier rule `stop: true`, or this one an `except`.",
    ))
}

/// A catch-all is left alone: Stripe sends this type only to an endpoint that is set up for it.
fn unqueueable(rule: &Rule) -> Option<Fault> {
    let named =
        |name: &&str| rule.takes_type(name).is_ok_and(|by| by.to_string().contains("issuing"));
    let name = UNQUEUEABLE.into_iter().find(named).filter(|_| !rule.to.is_empty())?;
    Some(Fault::new(
        format!("`{name}` cannot be queued: Stripe wants a decision in the HTTP reply"),
        "Serve it from an endpoint of its own, and add it to `except`.",
    ))
}
