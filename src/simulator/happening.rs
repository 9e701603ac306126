//! Describing an event for the simulator to emit.

use std::time::Duration;

use serde_json::{Map, Value, json};

use crate::base::Time;
use crate::stripe::catalogue;

/// A test event of the source's own account, created now, unless changed.
#[derive(Clone)]
pub struct Happening {
    pub(super) event: Value,
    /// The fields that it sets on its object.
    pub(super) changes: Map<String, Value>,
}

impl Happening {
    /// An event of any type, thin or snapshot by its name, about the object with this id.
    pub fn new(event_type: &str, object: &str) -> Self {
        Self::like(&catalogue::sample(event_type)).about(object)
    }

    /// Another event like this one, with its own id and time.
    pub fn like(json: &Value) -> Self {
        Self::from(json.clone()).with("id", catalogue::new_id("evt_test_")).ago(Duration::ZERO)
    }

    pub fn about(mut self, object: &str) -> Self {
        let old =
            self.event.pointer("/related_object/id").and_then(Value::as_str).map(str::to_owned);
        if let (Some(old), Some(Value::String(url))) =
            (old, self.event.pointer_mut("/related_object/url"))
        {
            *url = url.replace(&old, object);
        }
        for pointer in ["/related_object/id", "/data/object/id"] {
            self.event.pointer_mut(pointer).into_iter().for_each(|id| *id = object.into());
        }
        self
    }

    pub fn ago(self, age: Duration) -> Self {
        let created = Time::now() - age;
        let created =
            if self.event["object"] == "event" { json!(created.seconds()) } else { json!(created) };
        self.with("created", created)
    }

    /// Sets any field at the event's root, such as `context` or `livemode`.
    pub fn with(mut self, field: &str, value: impl Into<Value>) -> Self {
        self.event[field] = value.into();
        self
    }

    /// Sets fields of the object. An array named like one of its lists, such as `lines`, is that list.
    pub fn setting(mut self, fields: Value) -> Self {
        self.changes.extend(fields.as_object().cloned().unwrap_or_default());
        if let Some(Value::Object(object)) = self.event.pointer_mut("/data/object") {
            object.extend(self.changes.clone());
        }
        self
    }

    /// From now on Stripe has no such object, or for a customer only a stub.
    pub fn deleting(self) -> Self {
        self.setting(json!({"deleted": true}))
    }

    pub fn into_json(self) -> Value {
        self.event
    }
}

impl From<Value> for Happening {
    fn from(event: Value) -> Self {
        Self { event, changes: Map::new() }
    }
}
