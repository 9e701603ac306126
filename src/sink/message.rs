//! What a sink is given to publish.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use sha2::{Digest, Sha256};

use crate::base::{Time, json};

/// With everything outside ASCII, what a header of a text protocol cannot carry as it is.
const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');

#[derive(Clone, Debug, Default)]
pub struct Message {
    pub event_id: String,
    pub event_type: String,
    pub livemode: bool,
    pub context: Option<String>,
    pub created: Option<Time>,
    pub source: String,
    pub rule: String,
    /// For a replay, a number that tells it from every other replay of the event.
    pub replay: Option<i64>,
    /// The `version` of the related object in its body, as text.
    pub object_version: Option<String>,
    /// The sink and its target, as `SINK/TARGET`.
    pub target: String,
    pub key: String,
    pub routing_key: String,
    /// Whether its object gave it its address, which another rule's message may then have too.
    pub is_addressed_late: bool,
    pub content_type: &'static str,
    /// Always valid JSON.
    pub body: String,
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
    /// every other delivery. A broker reports a dropped message as a success, so this must hold.
    pub(super) fn deduplication_id(&self) -> String {
        let replay = self.replay.map(|nonce| nonce.to_string()).unwrap_or_default();
        // None of them can hold a NUL.
        let parts = [&self.source, &self.event_id, &self.target, &self.routing_key, &replay];
        let parts = parts.into_iter().chain(self.is_addressed_late.then_some(&self.rule));
        hex::encode(&Sha256::digest(Vec::from_iter(parts.map(String::as_str)).join("\0"))[..16])
    }

    /// The headers, percent-encoded so that event text cannot end a line or be refused.
    pub(super) fn ascii_headers(&self) -> impl Iterator<Item = (&'static str, Cow<'_, str>)> {
        self.headers().map(|(name, value)| (name, utf8_percent_encode(value, ESCAPED).into()))
    }

    pub fn headers(&self) -> impl Iterator<Item = (&'static str, &str)> {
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
