//! An event's JSON.

use serde_json::value::RawValue;

use super::mutate;
use crate::stripe::{Event, Payload, as_notification};

pub const EVENTS: [&str; 2] = [
    r#"{"id":"evt_1","object":"v2.core.event","type":"v1.customer.updated","livemode":true,
        "created":"2026-01-02T03:04:05.678Z","context":"acct_1","data":{"email":"a@b.test"},
        "related_object":{"id":"cus_1","type":"customer","url":"/v1/customers/cus_1"}}"#,
    r#"{"id":"evt_2","object":"event","type":"invoice.paid","created":1700000000,"account":"acct_2",
        "data":{"object":{"id":"in_1","object":"invoice","customer_email":"c@d.test","total":1.10,
        "lines":[{"amount":1,"tags":[]},{"amount":2,"owner":{"em\u0061il":"e@f.test"}}]}}}"#,
];
pub const JSON_WORDS: [&str; 7] =
    [r#""id":"","#, r#""email":1,"#, r#""x":{"email":[1]},"#, "\\u0065", "[[", "{}", "capability"];

#[test]
fn an_accepted_event_is_json_and_its_facts_fit_every_store() {
    mutate(5000, &JSON_WORDS, |mutator| {
        let body = mutator.bytes(&EVENTS);
        let Ok(event) = Event::parse(&body) else { return false };
        let json: &RawValue = serde_json::from_slice(&body).unwrap();
        for text in [&event.id, &event.event_type, &event.ordering_key()] {
            assert!(!text.is_empty() && !text.contains('\0'));
        }
        assert!(event.created.is_none_or(|at| !at.to_string().is_empty()));
        if event.payload == Payload::Thin {
            assert_eq!(Event::parse(as_notification(json.get()).unwrap().as_bytes()), Ok(event));
        }
        true
    });
}
