//! An event's JSON, and the paths and templates that are applied to it.

use serde_json::Value;
use serde_json::value::RawValue;

use super::mutate;
use crate::base::Time;
use crate::rules::{Facts, FieldPath, Incoming, Template, trim};
use crate::stripe::{Event, Payload, as_notification};

const EVENTS: [&str; 2] = [
    r#"{"id":"evt_1","object":"v2.core.event","type":"v1.customer.updated","livemode":true,
        "created":"2026-01-02T03:04:05.678Z","context":"acct_1","data":{"email":"a@b.test"},
        "related_object":{"id":"cus_1","type":"customer","url":"/v1/customers/cus_1"}}"#,
    r#"{"id":"evt_2","object":"event","type":"invoice.paid","created":1700000000,"account":"acct_2",
        "data":{"object":{"id":"in_1","object":"invoice","customer_email":"c@d.test","total":1.10,
        "lines":[{"amount":1,"tags":[]},{"amount":2,"owner":{"em\u0061il":"e@f.test"}}]}}}"#,
];
const OBJECT: &str = r##"{"customer":{"id":"cus_*"},"metadata":{"app":"a b#\u0000"}}"##;
const JSON_WORDS: [&str; 7] =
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

/// Each number, text, boolean and null, with the keys and indexes that lead to it.
fn leaves<'a>(value: &'a Value, path: &[String]) -> Vec<(Vec<String>, &'a Value)> {
    let within = |(key, inner): (String, &'a Value)| leaves(inner, &[path, &[key]].concat());
    match value {
        Value::Object(all) => {
            all.iter().map(|(key, own)| (key.clone(), own)).flat_map(within).collect()
        }
        Value::Array(all) => (0..).map(|n: u32| n.to_string()).zip(all).flat_map(within).collect(),
        leaf => vec![(path.to_vec(), leaf)],
    }
}

/// Whether a field's path names this place or one that holds it, by the words of the manual.
fn covers(steps: &[&str], place: &[String]) -> bool {
    match (steps, place) {
        ([], _) => true,
        (["**", rest @ ..], _) => (0..place.len()).any(|skip| covers(rest, &place[skip..])),
        ([step, rest @ ..], [key, inner @ ..]) => is_like(step, key) && covers(rest, inner),
        _ => false,
    }
}

fn is_like(pattern: &str, key: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('*') else { return pattern == key };
    let Some(key) = key.strip_prefix(start) else { return false };
    (0..=key.len()).filter_map(|at| key.get(at..)).any(|end| is_like(rest, end))
}

#[test]
fn keep_and_redact_leave_exactly_what_their_paths_say() {
    let paths =
        ["**.*email*", "data.object.lines.*.amount", "data.**.owner", "data.object", "*.id"];
    let always = "id object type created livemode context hydration.*.status related_object";
    mutate(5000, &[&JSON_WORDS[..], &["**.", ".1", "*."]].concat(), |mutator| {
        let body = mutator.text(&EVENTS);
        let texts = [mutator.text(&paths), mutator.text(&paths)];
        // Longer ones take the model too long.
        let is_short = texts.iter().all(|text| text.len() < 60);
        let (Ok(keep), Ok(redact), Ok(before), true) = (
            FieldPath::try_from(texts[0].clone()),
            FieldPath::try_from(texts[1].clone()),
            serde_json::from_str::<Value>(&body),
            is_short && Event::parse(body.as_bytes()).is_ok(),
        ) else {
            return false;
        };
        assert_eq!(redact.to_string(), texts[1]);
        let is_at = |path: &str, place: &[String]| covers(&Vec::from_iter(path.split('.')), place);
        for keep in [None, Some(&[keep][..])] {
            let after = trim(&body, Payload::Thin, keep, std::slice::from_ref(&redact)).unwrap();
            let after: Value = serde_json::from_str(&after).unwrap();
            let expected = leaves(&before, &[]).into_iter().filter(|(place, _)| {
                let mut kept = always.split(' ').chain([&*texts[0]]);
                (keep.is_none() || kept.any(|path| is_at(path, place))) && !is_at(&texts[1], place)
            });
            let left = leaves(&after, &[]).into_iter().map(|(_, leaf)| leaf);
            assert_eq!(Vec::from_iter(left), Vec::from_iter(expected.map(|(_, leaf)| leaf)));
        }
        true
    });
}

#[test]
fn an_event_cannot_put_a_forbidden_character_into_a_name() {
    let templates = [
        "stripe.{type}",
        "{context}-{related_object.id}",
        "a.{event.data.object.lines.1.amount}",
        "{event.data.email}",
        "{object.metadata.app ?? object.customer ?? 'none'}.{type}",
    ];
    let alphabet = |c: char| c.is_ascii_alphanumeric() || "._-*#".contains(c);
    let forbidden = |text: &str| text.matches(|c| !alphabet(c) || "*#".contains(c)).count();
    mutate(
        5000,
        &[&JSON_WORDS[..], &["{id}", "{event.", "{object.", "{}", " ?? ", "'"]].concat(),
        |mutator| {
            let (template, body) = (mutator.text(&templates), mutator.text(&EVENTS));
            let (Ok(template), Ok(event)) =
                (Template::try_from(template), Event::parse(body.as_bytes()))
            else {
                return false;
            };
            let incoming =
                Incoming { source: "main", event: &event, body: &Facts::new(&body, Time(0)) };
            let (fixed, object) = (template.fixed_text(), mutator.text(&[OBJECT]));
            let fetched =
                Some(&*object).filter(|own| serde_json::from_str::<&RawValue>(own).is_ok());
            assert_eq!(forbidden(&template.name(incoming, fetched, alphabet)), forbidden(&fixed));
            let key = template.key(incoming, fetched);
            assert!(key.is_none_or(|key| key.contains('\0') == fixed.contains('\0')));
            true
        },
    );
}
