//! The config's `tests`: expectations about its rules.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;

use super::problem::Report;
use crate::base::{Fault, did_you_mean};
use crate::rules::FieldPath;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Test {
    /// Shown in the report.
    pub name: Option<String>,
    /// The source that the event arrives at. Defaults to `main`, or else the first by name.
    pub source: Option<String>,
    /// The path of an event file, or an event's `type` and any other fields that matter.
    pub event: TestEvent,
    /// The related object: the path of a JSON file, the fields that matter, or the word `deleted`.
    pub object: Option<TestObject>,
    /// Exactly the sinks that the event must reach, each as `SINK` or `SINK/TARGET`.
    /// `[]` expects it to be unrouted or filtered.
    pub reaches: Option<Vec<String>>,
    /// One entry for each message that the event must give, in any order.
    pub expect: Option<Vec<Expectation>>,
}

/// What must hold for one message.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Expectation {
    pub sink: Option<String>,
    /// Its topic, exchange or bus.
    pub target: Option<String>,
    /// Its ordering key.
    pub key: Option<String>,
    pub routing_key: Option<String>,
    /// Paths, as in `keep`, at each of which its body must have a field.
    pub present: Vec<FieldPath>,
    /// Paths at which it must have none.
    pub absent: Vec<FieldPath>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum TestEvent {
    File(PathBuf),
    Fields {
        r#type: String,
        livemode: Option<bool>,
        #[serde(flatten)]
        others: serde_json::Map<String, serde_json::Value>,
    },
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum TestObject {
    File(PathBuf),
    Fields(serde_json::Map<String, serde_json::Value>),
}

pub fn validate(tests: &[Test], sinks: &[&String], sources: &[&String], report: &mut Report) {
    for (index, test) in tests.iter().enumerate() {
        let at = |key: &str| format!("tests[{index}].{key}");
        if test.reaches.is_none() && test.expect.is_none() && !report.is_stand_in(&at("expect")) {
            let advice =
                "Add `reaches:`, with exactly the sinks that the event must reach, or `expect:`.";
            report.error(&at("reaches"), Fault::new("is missing", advice));
        }
        for (position, sink) in test.reaches.iter().flatten().enumerate() {
            let sink = sink.split('/').next().unwrap_or_default();
            report.knows_name(
                &at(&format!("reaches[{position}]")),
                "sink",
                sink,
                sinks.iter().copied(),
            );
        }
        for (position, expected) in test.expect.iter().flatten().enumerate() {
            if let Some(sink) = &expected.sink {
                report.knows_name(
                    &at(&format!("expect[{position}].sink")),
                    "sink",
                    sink,
                    sinks.iter().copied(),
                );
            }
        }
        if let Some(source) = test.source.as_ref().filter(|own| !sources.contains(own)) {
            let advice = did_you_mean(source, sources.iter().map(|own| own.as_str()));
            report.error(&at("source"), Fault::new("no such source", advice));
        }
    }
}
