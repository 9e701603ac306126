//! Errors in the config's `tests`.

use crate::base::{Fault, did_you_mean};
use crate::config::Config;
use crate::config::problem::Report;

pub fn validate(Config { tests, sinks, sources, .. }: &Config, report: &mut Report) {
    for (index, test) in tests.iter().enumerate() {
        let at = |key: &str| format!("tests[{index}].{key}");
        if test.reaches.is_none() && test.expect.is_none() && !report.is_stand_in(&at("expect")) {
            let advice =
                "Add `reaches:`, with exactly the sinks that the event must reach, or `expect:`.";
            report.error(&at("reaches"), Fault::new("is missing", advice));
        }
        for (position, sink) in test.reaches.iter().flatten().enumerate() {
            let sink = sink.split('/').next().unwrap_or_default();
            report.knows_name(&at(&format!("reaches[{position}]")), "sink", sink, sinks.keys());
        }
        for (position, expected) in test.expect.iter().flatten().enumerate() {
            if let Some(sink) = &expected.sink {
                report.knows_name(
                    &at(&format!("expect[{position}].sink")),
                    "sink",
                    sink,
                    sinks.keys(),
                );
            }
        }
        if let Some(source) = test.source.as_ref().filter(|own| !sources.contains_key(*own)) {
            let advice = did_you_mean(source, sources.keys().map(String::as_str));
            report.error(&at("source"), Fault::new("no such source", advice));
        }
    }
}
