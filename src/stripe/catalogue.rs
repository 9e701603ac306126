//! The event types known when this version was built. Stripe adds types every few weeks, so the
//! catalogue informs warnings and plans, and never refuses an event.

use std::sync::LazyLock;

use serde_json::{Value, json};

use super::Payload;
use crate::base::Time;

const TABLE: &str = include_str!("catalogue.tsv");

/// How the id of a made-up event starts. Stripe is not expected to know such an event.
pub const SAMPLE_PREFIX: &str = "evt_test_sample_";

/// Stripe wants the decision on these events in the HTTP reply.
pub const UNQUEUEABLE: [&str; 2] =
    ["issuing_authorization.request", "v1.issuing_authorization.request"];

#[derive(Clone, Copy)]
pub struct EventType {
    pub name: &'static str,
    pub payload: Payload,
    pub preview: bool,
    /// The type of the related object, and its URL with `{id}` in it.
    pub related: Option<(&'static str, &'static str)>,
    includes: &'static str,
}

impl EventType {
    /// Whether it can be about several kinds of object, in which case the catalogue names none.
    pub fn object_varies(&self) -> bool {
        ["external_account.", "customer.source."].iter().any(|name| self.name.contains(name))
    }

    pub fn has_no_object(&self) -> bool {
        self.payload == Payload::Thin && self.related.is_none() && !self.object_varies()
    }

    /// The values of `include` that the related object's URL takes.
    pub fn includes(&self) -> impl Iterator<Item = &'static str> + use<> {
        self.includes.split(',').filter(|field| *field != "-")
    }
}

pub fn api_version() -> &'static str {
    TABLE.lines().find_map(|line| line.strip_prefix("# api_version\t")).unwrap_or_default()
}

pub fn all() -> impl Iterator<Item = EventType> {
    static ALL: LazyLock<Vec<EventType>> = LazyLock::new(|| parse().collect());
    ALL.iter().copied()
}

fn parse() -> impl Iterator<Item = EventType> {
    TABLE.lines().filter(|line| !line.starts_with('#')).filter_map(|line| {
        let columns: Vec<_> = line.split('\t').collect();
        let [name, payload, channel, object, url, includes] = *columns else { return None };
        Some(EventType {
            name,
            payload: if payload == "thin" { Payload::Thin } else { Payload::Snapshot },
            preview: channel == "preview",
            related: (object != "-").then_some((object, url)),
            includes,
        })
    })
}

pub fn find(name: &str) -> Option<EventType> {
    all().find(|known| known.name == name)
}

/// A new event id that starts with `prefix`.
pub fn new_id(prefix: &str) -> String {
    prefix.chars().chain(std::iter::repeat_with(fastrand::alphanumeric).take(24)).collect()
}

/// A made-up test event of any type, known or not, shaped as Stripe would send it.
pub fn sample(name: &str) -> Value {
    let id = new_id(SAMPLE_PREFIX);
    let related = find(name).and_then(|known| known.related);
    if Payload::of_type(name) == Payload::Snapshot {
        let guessed = name.rsplit_once('.').map_or(name, |(object, _)| object);
        let twin = find(&format!("v1.{name}")).and_then(|known| known.related);
        let object = related.or(twin).map_or(guessed, |(object, _)| object);
        return json!({
            "id": id, "object": "event", "type": name, "api_version": api_version(),
            "created": Time::now().seconds(), "livemode": false,
            "data": {"object": {"id": "obj_sample", "object": object}},
        });
    }
    let mut event = json!({
        "id": id, "object": "v2.core.event", "type": name, "created": Time::now(), "livemode": false,
    });
    if let Some((object, url)) = related {
        // The SDK retrieves no discount, but needs a URL in its events all the same.
        let url = if url == "-" { &format!("/v1/customers/{{customer}}/{object}") } else { url };
        let fill = |part| if str::starts_with(part, '{') { "obj_sample" } else { part };
        let filled = url.split('/').map(fill).collect::<Vec<_>>().join("/");
        event["related_object"] = if url.ends_with("{id}") {
            json!({"id": "obj_sample", "type": object, "url": filled})
        } else {
            json!({"type": object, "url": filled})
        };
    }
    event
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stripe::{ApiPath, Event};

    #[test]
    fn every_row_is_read_and_the_version_is_named() {
        assert_eq!(all().count(), TABLE.lines().filter(|line| !line.starts_with('#')).count());
        assert!(api_version().starts_with("20"));
        assert!(all().all(|known| known.payload == Payload::of_type(known.name)));
    }

    #[test]
    fn samples_are_events_with_safe_urls() {
        for known in all().step_by(25) {
            let event = Event::parse(sample(known.name).to_string().as_bytes()).unwrap();
            assert_eq!((event.event_type.as_str(), event.payload), (known.name, known.payload));
            assert!(event.related.url.is_none_or(|url| ApiPath::parse(&url).is_ok()));
        }
    }
}
