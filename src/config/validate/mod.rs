//! Errors that the schema cannot see: those in what a value says, or between several keys.

mod rule_tests;
mod rules;
mod settings;
mod sinks;
mod values;

use super::Config;
use super::problem::Report;

pub fn validate(config: &Config, report: &mut Report) {
    settings::validate(config, report);
    sinks::validate(config, report);
    rules::validate(config, report);
    rule_tests::validate(config, report);
    #[cfg(feature = "sqs")]
    super::queue_checks::validate(config, report);
}
