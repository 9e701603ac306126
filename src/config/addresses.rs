//! Errors in how a rule's key, targets, routing keys and sinks use the object.

use super::Config;
use super::problem::Report;
use crate::base::Fault;
use crate::rules::{Part, Pattern, Rule, Template, To};
use crate::stripe::{Payload, catalogue};

/// The templates of one of a rule's deliveries, each with its name. Its sink has the defaults.
pub fn templates(config: &Config, rule: &Rule, to: &To) -> Vec<(&'static str, Template)> {
    let addressing = config.sinks.get(to.sink()).map(|sink| &sink.described().addressing);
    let fields = addressing.iter().flat_map(|addressing| addressing.fields());
    let names = fields.map(|field| (field.name, field.template(to).clone()));
    rule.key.iter().map(|key| ("key", key.clone())).chain(names).collect()
}

pub fn reads_object(config: &Config, rule: &Rule, to: &To) -> bool {
    templates(config, rule, to).iter().any(|(_, template)| template.reads_object())
}

/// Whether the delivery gets its address only once its object has been fetched.
pub fn is_late(config: &Config, rule: &Rule, to: &To) -> bool {
    rule.hydrate.contains(&Part::RelatedObject) && reads_object(config, rule, to)
}

pub fn needs_object(config: &Config, to: &To) -> bool {
    config.sinks.get(to.sink()).is_some_and(|sink| sink.described().needs_object)
}

pub fn validate(config: &Config, index: usize, report: &mut Report) {
    let rule = &config.rules[index];
    let is_fetched = [Payload::Thin, Payload::Snapshot]
        .iter()
        .any(|own| rule.fetches(Part::RelatedObject, *own));
    if let Some(position) =
        rule.to.iter().position(|to| needs_object(config, to)).filter(|_| !is_fetched)
    {
        let cause = format!(
            "the sink `{}` needs a fetched object, and this rule fetches none",
            rule.to[position].sink()
        );
        let advice = "Add `hydrate: related_object` for thin events, or `refetch: true` for snapshot events.";
        report.error(&format!("rules[{index}].to[{position}]"), Fault::new(cause, advice));
    }
    let Some((why, advice)) = why_no_object(rule) else { return };
    for (position, to) in rule.to.iter().enumerate() {
        let mut reading =
            templates(config, rule, to).into_iter().filter(|(_, own)| own.reads_object());
        if let Some((name, template)) = reading.next() {
            let at = if name == "key" { name.to_owned() } else { format!("to[{position}]") };
            let cause = format!("`{template}` can never have an object to read: {why}");
            return report.error(&format!("rules[{index}].{at}"), Fault::new(cause, advice));
        }
    }
}

fn why_no_object(rule: &Rule) -> Option<(&'static str, &'static str)> {
    let is_thin =
        |pattern: &Pattern| ["v1", "v2"].iter().any(|api| pattern.to_string().starts_with(api));
    let lacks_object = |pattern: &Pattern| {
        pattern.exact().and_then(catalogue::find).is_some_and(|known| known.has_no_object())
    };
    if rule.types.is_empty()
        || rule.applies_to_payload(Payload::Snapshot) && !rule.types.iter().all(is_thin)
    {
        None
    } else if rule.types.iter().all(lacks_object) {
        Some((
            "none of the rule's types has a related object",
            "Use `{context}` or `{event.PATH}`.",
        ))
    } else {
        (!rule.hydrate.contains(&Part::RelatedObject)).then_some((
            "a thin event has none until it is fetched",
            "Add `related_object` to `hydrate`.",
        ))
    }
}
