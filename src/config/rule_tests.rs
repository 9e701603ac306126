//! The config's `tests`: expectations about its rules.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;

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
