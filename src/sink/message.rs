//! What a sink is given to publish.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use sha2::{Digest, Sha256};

use crate::base::{Time, json};

/// With everything outside ASCII, what a header of a text protocol cannot carry as it is.
const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');

/// One event on its way to one target.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Message {
    /// Stripe's id for the event.
    pub event_id: String,
    /// Such as `v1.invoice.paid`.
    pub event_type: String,
    /// False for an event from test mode or a sandbox.
    pub livemode: bool,
    /// The connected account that the event is from, if any.
    pub context: Option<String>,
    /// The name of the source that has received it.
    pub source: String,
    /// The name of the rule that sends it.
    pub rule: String,
    /// The ordering key. Have the broker keep messages with the same key in order.
    pub key: String,
    /// Empty unless the sink has [a setting for it](crate::SinkSettings::routing_key).
    pub routing_key: String,
    /// `application/json`, or `application/cloudevents+json` if the event is wrapped as its `data`.
    pub content_type: &'static str,
    /// Always valid JSON. It can have line breaks.
    pub body: String,
    pub(crate) created: Option<Time>,
    /// For a replay, a number that tells it from every other replay of the event.
    pub(crate) replay: Option<i64>,
    /// The `version` of the related object in its body, as text.
    pub(crate) object_version: Option<String>,
    /// The sink and its target, as `SINK/TARGET`.
    pub(crate) target: String,
    /// Whether its object gave it its address, which another rule's message may then have too.
    pub(crate) is_addressed_late: bool,
}

/// What decides where in its target a message goes.
#[derive(Clone, Copy)]
pub struct Address<'a> {
    pub key: &'a str,
    pub routing_key: &'a str,
    pub event_type: &'a str,
}

impl Message {
    /// For a broker that deduplicates: the same at every try, on any replica, and different for
    /// every other delivery. It is 32 hexadecimal digits.
    pub fn deduplication_id(&self) -> String {
        // A broker reports a dropped message as a success, so two deliveries must never share one.
        let replay = self.replay.map(|nonce| nonce.to_string()).unwrap_or_default();
        // None of them can hold a NUL.
        let parts = [&self.source, &self.event_id, &self.target, &self.routing_key, &replay];
        let parts = parts.into_iter().chain(self.is_addressed_late.then_some(&self.rule));
        hex::encode(&Sha256::digest(Vec::from_iter(parts.map(String::as_str)).join("\0"))[..16])
    }

    /// The headers, percent-encoded so that event text cannot end a line or be refused.
    pub(super) fn ascii_headers(&self) -> impl Iterator<Item = (&str, Cow<'_, str>)> {
        self.headers().map(|(name, value)| (name, utf8_percent_encode(value, ESCAPED).into()))
    }

    /// The names and values of its headers. A value can hold any text, line breaks included.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &str)> {
        [
            ("stripe-event-id", Some(self.event_id.as_str())),
            ("stripe-event-type", Some(&self.event_type)),
            ("stripe-livemode", Some(if self.livemode { "true" } else { "false" })),
            ("stripe-context", self.context.as_deref()),
            ("thinbridge-source", Some(&self.source)),
            ("thinbridge-rule", Some(&self.rule)),
            ("thinbridge-replay", self.replay.and(Some("true"))),
            ("thinbridge-object-version", self.object_version.as_deref()),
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
