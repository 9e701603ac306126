//! What a sink is given to publish.

use crate::base::{Time, json};

#[derive(Clone, Debug, Default)]
#[cfg_attr(
    not(all(feature = "kafka", feature = "rabbitmq", feature = "eventbridge")),
    allow(dead_code, reason = "each broker reads only some of the fields")
)]
pub struct Message {
    pub event_id: String,
    pub event_type: String,
    pub livemode: bool,
    pub context: Option<String>,
    pub created: Option<Time>,
    pub source: String,
    pub rule: String,
    pub replay: bool,
    pub key: String,
    pub routing_key: String,
    pub content_type: &'static str,
    /// Always valid JSON.
    pub body: String,
}

/// What decides where in its target a message goes.
#[derive(Clone, Copy)]
#[cfg_attr(
    not(all(feature = "kafka", feature = "rabbitmq", feature = "eventbridge")),
    allow(dead_code, reason = "each broker reads only some of the fields")
)]
pub struct Address<'a> {
    pub key: &'a str,
    pub routing_key: &'a str,
    pub event_type: &'a str,
}

impl Message {
    #[cfg(any(feature = "kafka", feature = "rabbitmq"))]
    pub(super) fn headers(&self) -> impl Iterator<Item = (&'static str, &str)> {
        [
            ("stripe-event-id", Some(self.event_id.as_str())),
            ("stripe-event-type", Some(&self.event_type)),
            ("stripe-livemode", Some(if self.livemode { "true" } else { "false" })),
            ("stripe-context", self.context.as_deref()),
            ("thinbridge-source", Some(&self.source)),
            ("thinbridge-rule", Some(&self.rule)),
            ("thinbridge-replay", self.replay.then_some("true")),
            ("content-type", Some(self.content_type)),
        ]
        .into_iter()
        .filter_map(|(name, value)| Some((name, value?)))
    }
}

/// The bodies as JSON Lines. One that is on a single line already is left as it is.
pub(super) fn json_lines(messages: &[Message]) -> Vec<u8> {
    let mut lines = Vec::new();
    for Message { body, .. } in messages {
        if body.contains(['\n', '\r']) {
            lines.extend(json::compact(body.as_bytes()));
        } else {
            lines.extend(body.as_bytes());
        }
        lines.push(b'\n');
    }
    lines
}
