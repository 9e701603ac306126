//! What a broker holds, read as a consumer would read it.

use std::collections::HashSet;

use serde_json::Value;

use super::stripe::number;
use super::time::Millis;
use crate::base::digest;
use crate::sink::Message;
use crate::stripe::SYNCED;

#[derive(Clone, Debug)]
pub struct Received {
    pub at: Millis,
    /// What a sync sends counts as replays of the first event.
    pub event: usize,
    pub object: usize,
    pub key: String,
    pub replay: Option<i64>,
    pub read: Option<Read>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Read {
    pub version: i64,
    /// How often the object had changed, or `u64::MAX` once it is deleted.
    pub state: u64,
}

impl Received {
    pub fn new(message: &Message) -> Self {
        let body: Value = serde_json::from_str(&message.body).unwrap();
        let part = &body["hydration"]["related_object"];
        let read = part.is_object().then(|| Read {
            version: part["version"].as_i64().unwrap_or_else(|| panic!("no version: {body}")),
            state: if part["deleted"] == true {
                u64::MAX
            } else {
                part["object"]["state"].as_u64().unwrap()
            },
        });
        assert_eq!(message.object_version, read.map(|read| read.version.to_string()));
        let (event, replay) = match message.event_type.as_str() {
            SYNCED => (0, Some(digest(&message.event_id))),
            _ => (number(&message.event_id).unwrap(), message.replay),
        };
        let object = body["related_object"]["id"].as_str().and_then(number).unwrap_or(0);
        Self { at: 0, event, object, key: message.key.clone(), replay, read }
    }
}

#[derive(Default)]
pub struct Consumer(pub Vec<Received>);

impl Consumer {
    /// The messages in order, less their duplicates.
    pub fn firsts(&self) -> impl Iterator<Item = &Received> {
        let mut seen = HashSet::new();
        let identity = |own: &Received| (own.event, own.replay, own.read.map(|read| read.version));
        self.0.iter().filter(move |message| seen.insert(identity(message)))
    }
}
