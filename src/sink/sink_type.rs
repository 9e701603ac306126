//! A type of sink and its settings, with the Rust types taken away.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::running::{Build, Running};
use super::{Capacity, SinkSettings, Starter};
use crate::base::Fault;
use crate::rules::Addressing;

/// The keys that every sink has, beside its own.
const RESERVED: [&str; 2] = ["type", "envelope"];

#[derive(Clone, Copy)]
pub struct SinkType {
    pub name: &'static str,
    pub starter: fn() -> Option<Starter>,
    schema: fn() -> String,
    read: fn(&Map<String, Value>) -> Option<Described>,
}

impl SinkType {
    pub const fn of<S: SinkSettings>() -> Self {
        Self { name: S::TYPE, starter: S::starter, schema: S::schema, read: Described::read::<S> }
    }

    /// Gives a description of nothing if the settings cannot be read.
    pub fn describe(&self, written: &Map<String, Value>) -> Described {
        catch_unwind(AssertUnwindSafe(|| (self.read)(written))).ok().flatten().unwrap_or_default()
    }

    /// The schema of its settings and its `type`, or else why the config's loader cannot use it.
    pub fn schema(&self) -> Result<Value, String> {
        let text = (self.schema)();
        let mut own: Map<_, _> =
            serde_json::from_str(&text).map_err(|error| format!("is no JSON object: {error}"))?;
        let (Value::Object(mut properties), Value::Array(required)) = (
            own.shift_remove("properties").unwrap_or(json!({})),
            own.shift_remove("required").unwrap_or(json!([])),
        ) else {
            return Err("needs an object as `properties`, and a list as `required`".into());
        };
        if text.contains(r#""$ref""#) {
            return Err("has a `$ref`. Write each part of it in place".into());
        } else if let Some(key) = RESERVED.iter().find(|key| properties.contains_key(**key)) {
            return Err(format!("has the key `{key}`, which belongs to the gateway"));
        } else if let Some((key, _)) = properties.iter().find(|(_, own)| !has_type(own)) {
            return Err(format!("gives no `type` for the key `{key}`"));
        }
        properties.insert("type".into(), json!({"type": "string", "const": self.name}));
        let required = [vec![json!("type")], required].concat();
        Ok(json!({"type": "object", "properties": properties, "required": required}))
    }
}

/// Without one, the loader would neither resolve a value's references nor check it.
fn has_type(schema: &Value) -> bool {
    ["type", "oneOf", "anyOf"].iter().any(|keyword| schema.get(keyword).is_some())
}

/// All that a sink's settings say. They are asked once, so that no later question can panic.
#[derive(Default)]
pub struct Described {
    pub addressing: Addressing,
    pub needs_object: bool,
    pub probes_permission: bool,
    pub problems: Vec<(String, Fault)>,
    pub warnings: Vec<(String, Fault)>,
    pub credential_files: Vec<PathBuf>,
    pub file: Option<PathBuf>,
    /// Missing if the settings could not be read.
    making: Option<(Build, Capacity)>,
}

impl Described {
    fn read<S: SinkSettings>(written: &Map<String, Value>) -> Option<Self> {
        let mut own = written.clone();
        own.shift_remove("type");
        // Serde's own message would quote values.
        let settings: S = serde_json::from_value(own.into()).ok()?;
        let capacity = settings.capacity();
        Some(Self {
            addressing: Addressing {
                target: settings.target(),
                routing_key: settings.routing_key(),
            },
            needs_object: settings.needs_object(),
            probes_permission: S::PROBES_PERMISSION,
            problems: settings.problems(),
            warnings: settings.warnings(),
            credential_files: settings.credential_files(),
            file: settings.file().map(Into::into),
            making: Some((Arc::new(move || Arc::new(settings.build())), capacity)),
        })
    }

    pub fn is_readable(&self) -> bool {
        self.making.is_some()
    }

    pub fn build(&self) -> Option<Running> {
        self.making.clone().map(|(build, capacity)| Running::new(build, capacity))
    }
}
