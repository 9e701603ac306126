//! `keep` and `redact`, and the one pass over a message that applies both.

use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::events::{EVENTS, JSON_WORDS};
use super::mutate;
use crate::base::json;
use crate::rules::{FieldPath, has_field, trim};
use crate::stripe::Payload;

/// With [`EVENTS`], these have the object at each place that `$object` stands for.
const HYDRATED: [&str; 2] = [
    r#"{"id":"evt_3","related_object":{ "id": "in_1" },"snapshot_event":"evt_2",
        "changes":{"before":{"total":1e999},"after":{"total":2,"lines":[{"amount":3}]}},
        "hydration":{"event":{"status":"ok","fetched_at":"x"},"related_object":{"status":"ok",
        "version":7,"object":{"id":"in_1","total":2.50,"email":"a","email":"b","lines":[]}}}}"#,
    r#"{"id":"evt_4","api_version":"v","data":{"object":{"id":"in_1","total":4},
        "previous_attributes":{"t\u006ftal":5,"owner":{"email":null}}},
        "hydration":{"related_object":{"status":"missing","deleted":true}}}"#,
];
const PATHS: [&str; 9] = [
    "**.*email*",
    "data.object.lines.*.amount",
    "data.**.owner",
    "data.object",
    "*.id",
    "$object",
    "$object.total",
    "$object.lines.0.amount",
    "$object.**.email",
];

// These are as the manual has them.
const OBJECTS_PLACES: &str = "hydration.related_object.object data.object data.previous_attributes \
    changes.before changes.after";
const ALWAYS_KEPT: &str = "id object type created livemode context hydration.*.status \
    hydration.*.fetched_at hydration.related_object.version hydration.related_object.deleted";
const ALSO_KEPT: [(Payload, &str); 2] = [
    (Payload::Thin, "related_object snapshot_event"),
    (Payload::Snapshot, "account api_version data.object.id data.object.object"),
];

#[test]
fn keep_and_redact_leave_exactly_what_their_paths_say_and_refuse_what_is_not_json() {
    let (bodies, path_words) = ([EVENTS, HYDRATED].concat(), ["**.", ".1", "*.", "$object"]);
    mutate(5000, &[&JSON_WORDS[..], &path_words].concat(), |mutator| {
        let body = mutator.text(&bodies);
        // Longer ones take the model too long.
        let [Some(keep), Some(redact)] = [(); 2].map(|()| {
            let text = mutator.text(&PATHS);
            let path = FieldPath::try_from(text.clone()).ok().filter(|_| text.len() < 60);
            path.inspect(|path| assert_eq!(path.to_string(), text))
        }) else {
            return false;
        };
        let (payload, also_kept) = *mutator.pick(&ALSO_KEPT);
        let (keep, redact) = ([keep], [redact]);
        let [redacted, trimmed] =
            [None, Some(&keep[..])].map(|keep| trim(&body, payload, keep, &redact));
        let Ok(root) = serde_json::from_str::<&RawValue>(&body) else {
            assert!(redacted.is_err() && trimmed.is_err());
            return false;
        };
        let Some(mut expected) = leaves(root, &[]).filter(|_| !json::too_deep(&body)) else {
            return false;
        };
        let [to_keep, to_redact] = [&keep[0], &redact[0]].map(from_root);
        let has_leaf = expected.iter().any(|(place, _)| is_at(&to_redact, place));
        assert!(!has_leaf || has_field(&body, payload, &redact[0]));
        assert!(
            !has_field(redacted.as_ref().unwrap(), payload, &redact[0]) || names_index(&redact[0])
        );

        expected.retain(|(place, _)| !is_at(&to_redact, place));
        assert_left(&redacted.unwrap(), &expected);
        let always = ALWAYS_KEPT.split(' ').chain(also_kept.split(' ')).map(str::to_owned);
        let to_keep = Vec::from_iter(always.chain(to_keep));
        expected.retain(|(place, _)| is_at(&to_keep, place));
        assert_left(&trimmed.unwrap(), &expected);
        true
    });
}

/// The text of a number, string, boolean or null, after the keys and indexes that lead to it.
type Leaf<'a> = (Vec<String>, &'a str);

/// Places are not compared, as an index changes when an earlier item goes.
fn assert_left(body: &str, expected: &[Leaf]) {
    let left = leaves(serde_json::from_str(body).unwrap(), &[]).unwrap();
    assert!(left.iter().map(|leaf| leaf.1).eq(expected.iter().map(|leaf| leaf.1)), "left: {body}");
}

/// Gives nothing if a key holds half of a surrogate pair.
fn leaves<'a>(value: &'a RawValue, place: &[String]) -> Option<Vec<Leaf<'a>>> {
    let text = value.get();
    let members = match text.as_bytes()[0] {
        b'{' => serde_json::Deserializer::from_str(text).deserialize_map(EachField).ok()?,
        b'[' => {
            let items: Vec<&RawValue> = serde_json::from_str(text).ok()?;
            (0..).map(|index: u32| index.to_string()).zip(items).collect()
        }
        _ => return Some(vec![(place.to_vec(), text)]),
    };
    let within = members.into_iter().map(|(key, inner)| leaves(inner, &[place, &[key]].concat()));
    Some(within.collect::<Option<Vec<_>>>()?.concat())
}

/// Reads an object's fields, and unlike a map keeps those whose keys repeat.
struct EachField;

impl<'a> Visitor<'a> for EachField {
    type Value = Vec<(String, &'a RawValue)>;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut fields: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| fields.next_entry().transpose()).collect()
    }
}

fn from_root(path: &FieldPath) -> Vec<String> {
    match path.to_string().strip_prefix("$object") {
        Some(rest) => OBJECTS_PLACES.split(' ').map(|start| format!("{start}{rest}")).collect(),
        None => vec![path.to_string()],
    }
}

fn is_at(paths: &[String], place: &[String]) -> bool {
    paths.iter().any(|path| covers(&Vec::from_iter(path.split('.')), place))
}

/// Another item takes the index of one that is redacted.
fn names_index(path: &FieldPath) -> bool {
    path.to_string().contains(|c: char| c.is_ascii_digit())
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
