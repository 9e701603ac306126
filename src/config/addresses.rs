//! How a rule's key, targets, routing keys and sinks use the object.

use super::Config;
use crate::rules::{Part, Rule, Template, TemplateSetting, To};

/// The settings by which a delivery's sink says where a message goes.
pub fn settings<'a>(
    config: &'a Config,
    to: &To,
) -> impl Iterator<Item = &'a TemplateSetting> + use<'a> {
    config.sinks.get(to.sink()).into_iter().flat_map(|sink| sink.described().addressing.settings())
}

/// The templates of one of a rule's deliveries, each with its name. Its sink has the defaults.
pub fn templates(config: &Config, rule: &Rule, to: &To) -> Vec<(&'static str, Template)> {
    let names = settings(config, to).map(|setting| (setting.name, setting.template(to).clone()));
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
