//! Templates, and the events and objects that fill them in.

use serde_json::Value;
use serde_json::value::RawValue;

use super::events::{EVENTS, JSON_WORDS};
use super::mutate;
use crate::base::{Time, json};
use crate::rules::{Choice, Facts, Incoming, Template};
use crate::stripe::{Event, Payload};

const OBJECT: &str = r##"{"customer":{"id":"cus_*"},"metadata":{"app":"a b#\u0000"}}"##;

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
            let is_written = (fixed + &template.literals()).contains('\0');
            assert!(is_written || key.is_none_or(|key| !key.contains('\0')));
            true
        },
    );
}

#[test]
fn a_placeholder_gives_its_first_choice_that_has_a_value_and_can_be_stored() {
    let placeholders = [
        "object.customer ?? object.id",
        "object.metadata.app ?? context ?? 'a ?? b'",
        "object.lines.1.amount??object.total ?? event.data.email",
        "object.lines ?? object.discount ?? object.note ?? ''",
    ];
    let objects = [
        OBJECT,
        r#"{"id":"in_2","customer":"cus_2","total":2.50,"discount":null,"note":"","lines":[{}]}"#,
    ];
    mutate(5000, &["??", " ?? ", " 'a' ?? ", "object.", ".0", ".id", r#""id":1,"#], |mutator| {
        let (text, object) = (mutator.text(&placeholders), mutator.text(&objects));
        let Ok(template) = Template::try_from(format!("{{{text}}}")) else { return false };
        assert_eq!(Template::try_from(template.to_string()).unwrap(), template);
        if text.contains('{') || serde_json::from_str::<Value>(&object).is_err() {
            return false;
        }
        for body in EVENTS {
            let event = &Event::parse(body.as_bytes()).unwrap();
            let incoming = Incoming { source: "main", event, body: &Facts::new(body, Time(0)) };
            let own = at(body, "data.object").filter(|_| event.payload == Payload::Snapshot);
            for fetched in [None, Some(&*object)] {
                let value = |choice: &Choice| match choice {
                    Choice::Literal(text) => Some(text.clone()),
                    Choice::InEvent(path) => as_key(at(body, path)?),
                    Choice::InObject(path) => {
                        let found = at(fetched.or(own)?, path)?;
                        as_key(at(found, "id").unwrap_or(found))
                    }
                    Choice::Variable(_) => {
                        Template::try_from(format!("{{{choice}}}")).unwrap().key(incoming, None)
                    }
                };
                let expected = template.choices().find_map(value).filter(|key| !key.is_empty());
                assert_eq!(template.key(incoming, fetched), expected);
            }
        }
        true
    });
}

/// The JSON at a path, as `serde_json` finds it.
fn at<'a>(json: &'a str, path: &str) -> Option<&'a str> {
    path.split('.').try_fold(json, |json, key| {
        let found: &RawValue = match serde_json::from_str::<json::Fields>(json) {
            Ok(fields) => fields.get(key).copied()?,
            Err(_) => {
                let items: Vec<&RawValue> = serde_json::from_str(json).ok()?;
                items.get(key.parse::<usize>().ok()?).copied()?
            }
        };
        Some(found.get())
    })
}

fn as_key(json: &str) -> Option<String> {
    let text = match serde_json::from_str(json).unwrap() {
        Value::String(text) if !text.is_empty() => text.replace('\0', "?"),
        Value::Number(_) | Value::Bool(_) => json.to_owned(),
        _ => return None,
    };
    Some(text[..text.floor_char_boundary(512)].to_owned())
}
