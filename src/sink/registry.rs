//! The types of sink that this program has, and reading a sink of any of them from a config.

use std::borrow::Cow;
use std::fmt;
use std::sync::{Arc, OnceLock};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value, json};

use super::sink_type::{Described, SinkType};

/// A global, because parsing the command line and deserializing a config can be handed nothing.
static TYPES: OnceLock<Vec<SinkType>> = OnceLock::new();

/// The first is what `init` writes by default.
pub fn built_in() -> Vec<SinkType> {
    vec![
        SinkType::of::<super::stdout::Settings>(),
        SinkType::of::<super::file::Settings>(),
        SinkType::of::<super::http::Settings>(),
        #[cfg(feature = "kafka")]
        SinkType::of::<super::kafka::Settings>(),
        #[cfg(feature = "rabbitmq")]
        SinkType::of::<super::rabbitmq::Settings>(),
        #[cfg(feature = "nats")]
        SinkType::of::<super::nats::Settings>(),
        #[cfg(feature = "redis")]
        SinkType::of::<super::redis::Settings>(),
        #[cfg(feature = "eventbridge")]
        SinkType::of::<super::eventbridge::Settings>(),
        #[cfg(feature = "sqs")]
        SinkType::of::<super::sqs::Settings>(),
        #[cfg(feature = "sns")]
        SinkType::of::<super::sns::Settings>(),
        #[cfg(feature = "postgres")]
        SinkType::of::<super::postgres::Settings>(),
    ]
}

/// The Cargo feature that this build lacks, and that would give it a sink or an `auth` of this `type`.
pub fn missing_feature(type_name: &str) -> Option<&str> {
    let is_built = match type_name {
        "kafka" => cfg!(feature = "kafka"),
        "rabbitmq" => cfg!(feature = "rabbitmq"),
        "nats" => cfg!(feature = "nats"),
        "redis" => cfg!(feature = "redis"),
        "eventbridge" => cfg!(feature = "eventbridge"),
        "sqs" => cfg!(feature = "sqs"),
        "sns" => cfg!(feature = "sns"),
        "postgres" => cfg!(feature = "postgres"),
        "aws_msk_iam" => return (!cfg!(feature = "msk")).then_some("msk"),
        _ => return None,
    };
    (!is_built).then_some(type_name)
}

/// Comes before any use of [`types`].
pub fn register(all: Vec<SinkType>) {
    TYPES.get_or_init(|| all);
}

pub fn types() -> &'static [SinkType] {
    TYPES.get_or_init(built_in)
}

/// One sink of a config. Two are equal if they are written alike.
#[derive(Clone)]
pub struct Configured {
    pub type_name: &'static str,
    pub described: Arc<Described>,
    written: Map<String, Value>,
}

impl<'de> Deserialize<'de> for Configured {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let written = Map::deserialize(deserializer)?;
        let found = types().iter().find(|own| written.get("type") == Some(&json!(own.name)));
        let own = found.ok_or_else(|| serde::de::Error::custom("no such type of sink"))?;
        Ok(Self { type_name: own.name, described: Arc::new(own.describe(&written)), written })
    }
}

impl JsonSchema for Configured {
    fn schema_name() -> Cow<'static, str> {
        "Sink".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"oneOf": Vec::from_iter(types().iter().flat_map(SinkType::schema))})
    }
}

impl PartialEq for Configured {
    fn eq(&self, other: &Self) -> bool {
        self.written == other.written
    }
}

/// Its settings hold secrets.
impl fmt::Debug for Configured {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.type_name)
    }
}
