//! Warnings: things that a config may do, but probably does not mean to.

mod addresses;
mod conditions;
mod content;
mod credentials;
mod expansions;
mod fetching;
mod lists;
mod overrides;
mod paths;
mod rule_in_place;
mod rules;
mod settings;
mod voided;

use super::Config;
use super::problem::Report;
use crate::base::Fault;
use crate::stripe::catalogue;
use rule_in_place::{Doubt, RuleInPlace, in_place};

pub fn lint(config: &Config, report: &mut Report) {
    let unexpanded =
        report.unexpanded.iter().map(|(path, found)| report.problem(path, found.fault()));
    report.warnings.extend(unexpanded.collect::<Vec<_>>());
    credentials::lint(config, report);
    settings::lint(config, report);
    overrides::lint(config, report);
    #[cfg(feature = "sqs")]
    super::queue_checks::lint(config, report);
    let known: Vec<_> = catalogue::all().collect();
    for rule in in_place(config, &known) {
        rules::lint(&rule, report);
        fetching::lint(&rule, report);
        lists::lint(&rule, report);
        content::lint(&rule, report);
        addresses::lint(&rule, report);
        paths::lint(&rule, report);
        voided::lint(&rule, report);
        for doubt in doubts(&rule).filter(|doubt| doubt.is_warning) {
            report.warn(&doubt.path, doubt.fault);
        }
    }
    fetching::lint_sources(config, report);
}

/// What the config cannot show to be right or wrong.
pub fn notes(config: &Config) -> impl Iterator<Item = (String, Fault)> {
    let known: Vec<_> = catalogue::all().collect();
    let doubts = Vec::from_iter(in_place(config, &known).flat_map(|rule| doubts(&rule)));
    let notes = doubts.into_iter().filter(|doubt| !doubt.is_warning);
    fetching::notes(config).chain(notes.map(|Doubt { path, fault, .. }| (path, fault)))
}

fn doubts(rule: &RuleInPlace) -> impl Iterator<Item = Doubt> + use<> {
    [expansions::doubts(rule), conditions::doubts(rule), conditions::of_templates(rule)]
        .into_iter()
        .flatten()
}
