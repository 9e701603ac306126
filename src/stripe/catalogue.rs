//! The event types known when this version was built. Stripe adds types every few weeks, so the
//! catalogue informs warnings and plans, and never refuses an event.

use serde_json::{Value, json};

use super::Payload;
use crate::base::Time;

const TABLE: &str = include_str!("catalogue.tsv");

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
}

pub fn api_version() -> &'static str {
    TABLE.lines().find_map(|line| line.strip_prefix("# api_version\t")).unwrap_or_default()
}

pub fn all() -> impl Iterator<Item = EventType> {
    TABLE.lines().filter(|line| !line.starts_with('#')).filter_map(|line| {
        let [name, payload, channel, object, url] = *line.split('\t').collect::<Vec<_>>() else {
            return None;
        };
        Some(EventType {
            name,
            payload: if payload == "thin" { Payload::Thin } else { Payload::Snapshot },
            preview: channel == "preview",
            related: (object != "-").then_some((object, url)),
        })
    })
}

pub fn find(name: &str) -> Option<EventType> {
    all().find(|known| known.name == name)
}

/// A made-up test event of any type, known or not, shaped as Stripe would send it.
pub fn sample(name: &str) -> Value {
    let id = std::iter::repeat_with(fastrand::alphanumeric).take(24).collect::<String>();
    let id = format!("evt_test_{id}");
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
        event["related_object"] = match url {
            "-" => json!({"id": "obj_sample", "type": object}),
            url if !url.contains('{') => json!({"type": object, "url": url}),
            url => {
                let fill = |part| if str::starts_with(part, '{') { "obj_sample" } else { part };
                let url = url.split('/').map(fill).collect::<Vec<_>>().join("/");
                json!({"id": "obj_sample", "type": object, "url": url})
            }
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
