//! The config's `tests`: expectations about its rules.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Test {
    /// Shown in the report.
    pub name: Option<String>,
    /// The source that the event arrives at. Defaults to `main`, or else the first by name.
    pub source: Option<String>,
    /// The path of an event file, or an event's `type` and any other fields that matter.
    pub event: TestEvent,
    /// The related object, for conditions: the path of a JSON file, or the fields that matter.
    pub object: Option<TestObject>,
    /// Exactly the sinks that the event must reach, each as `SINK` or `SINK/TARGET`.
    /// `[]` expects it to be unrouted or filtered.
    #[schemars(length(min = 0))]
    pub reaches: Vec<String>,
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
