//! Warnings: things that a config may do, but probably does not mean to.

mod content;
mod credentials;
mod fetching;
mod paths;
mod rules;
mod settings;

pub use fetching::notes;

use super::problem::Report;
use super::{Config, Source};
use crate::rules::{Pattern, Rule};
use crate::stripe::Payload;
use crate::stripe::catalogue::{self, EventType};

pub fn lint(config: &Config, report: &mut Report) {
    let unexpanded =
        report.unexpanded.iter().map(|(path, found)| report.problem(path, found.fault()));
    report.warnings.extend(unexpanded.collect::<Vec<_>>());
    credentials::lint(config, report);
    settings::lint(config, report);
    super::access::lint(config, report);
    #[cfg(feature = "sqs")]
    super::queue::lint(config, report);
    let known: Vec<_> = catalogue::all().collect();
    for (index, rule) in config.rules.iter().enumerate() {
        let takes = |known: &&EventType| {
            rule.takes_type(known.name).is_ok() && rule.applies_to_payload(known.payload)
        };
        let rule = RuleInPlace {
            config,
            rule,
            path: format!("rules[{index}]"),
            earlier: &config.rules[..index],
            known: &known,
            taken: known.iter().filter(takes).copied().collect(),
        };
        rules::lint(&rule, report);
        fetching::lint(&rule, report);
        content::lint(&rule, report);
        paths::lint(&rule, report);
    }
    fetching::lint_sources(config, report);
}

/// A rule, and what its warnings depend on.
struct RuleInPlace<'a> {
    config: &'a Config,
    rule: &'a Rule,
    path: String,
    earlier: &'a [Rule],
    known: &'a [EventType],
    /// The known types that it takes.
    taken: Vec<EventType>,
}

impl RuleInPlace<'_> {
    fn at(&self, key: &str) -> String {
        format!("{}.{key}", self.path)
    }

    fn sources(&self) -> impl Iterator<Item = (&String, &Source)> {
        self.config.sources.iter().filter(|(name, _)| self.rule.applies_to_source(name))
    }

    /// Whether it can match events of this kind, of a known type or a newer one.
    fn sees(&self, payload: Payload) -> bool {
        let is_new =
            |pattern: &&_| !self.known.iter().any(|known| Pattern::matches(pattern, known.name));
        let mut new = self.rule.types.iter().filter(is_new).map(ToString::to_string);
        self.taken.iter().any(|known| known.payload == payload)
            || self.rule.applies_to_payload(payload)
                && new.any(|name| name.starts_with('*') || Payload::of_type(&name) == payload)
    }
}
