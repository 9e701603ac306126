//! A type of sink and its settings, with the Rust types taken away.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;

use serde_json::{Map, Value};

use super::any_sink::Build;
use super::running::Running;
use super::{BuiltIn, Capacity, SinkSettings, Starter, schema};
use crate::base::Fault;
use crate::rules::Addressing;

#[derive(Clone, Copy)]
pub struct SinkType {
    pub name: &'static str,
    pub starter: fn() -> Option<Starter>,
    schema: fn() -> String,
    read: fn(&Map<String, Value>) -> Result<Described, String>,
}

impl SinkType {
    pub const fn of<S: SinkSettings>() -> Self {
        Self { name: S::TYPE, starter: S::starter, schema: S::schema, read: Described::read::<S> }
    }

    pub fn describe(&self, written: &Map<String, Value>) -> Described {
        let read = catch_unwind(AssertUnwindSafe(|| (self.read)(written)));
        let (key, cause, advice) = match read {
            Ok(Ok(described)) => return described,
            Ok(Err(key)) => {
                (key, "the sink cannot read this", "See what the sink's own manual says of it.")
            }
            Err(_) => {
                (String::new(), "the sink has panicked on its settings", super::own_thread::REPORT)
            }
        };
        Described { unreadable: Some((key, Fault::new(cause, advice))), ..Described::default() }
    }

    /// The schema of its settings and its `type`, or else why the config's loader cannot use it.
    pub fn schema(&self) -> Result<Value, String> {
        schema::of_type(self.name, &(self.schema)())
    }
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
    /// The key that could not be read, which may be empty. Nothing else is then set.
    pub unreadable: Option<(String, Fault)>,
    making: Option<(Build, Capacity)>,
}

impl Described {
    fn read<S: SinkSettings>(written: &Map<String, Value>) -> Result<Self, String> {
        let mut own = written.clone();
        own.shift_remove("type");
        // Serde's own message would quote values.
        let settings: S = serde_path_to_error::deserialize(Value::Object(own))
            .map_err(|error| error.path().to_string().trim_matches('.').to_owned())?;
        let capacity = settings.capacity();
        Ok(Self {
            unreadable: None,
            addressing: Addressing {
                target: settings.target(),
                routing_key: settings.routing_key(),
            },
            needs_object: settings.needs_object(),
            probes_permission: S::PROBES_PERMISSION,
            problems: settings.problems(),
            warnings: settings.warnings(),
            credential_files: settings.credential_files(),
            file: settings.file(BuiltIn).map(Into::into),
            making: Some((Arc::new(move || Arc::new(settings.build())), capacity)),
        })
    }

    pub fn build(&self) -> Option<Running> {
        self.making.clone().map(|(build, capacity)| Running::new(build, capacity))
    }
}
