use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;

fn trimmed(body: &str, keep: Option<&[&str]>, redact: &[&str]) -> String {
    let parse = |texts: &[&str]| {
        Vec::from_iter(texts.iter().map(|text| text.to_string().try_into().unwrap()))
    };
    trim(body, Payload::Thin, keep.map(parse).as_deref(), &parse(redact)).unwrap()
}

fn redacted(body: &str, path: &str) -> String {
    trimmed(body, None, &[path])
}

#[test]
fn keep_leaves_what_it_names_with_its_text_and_order() {
    let body = r#"{"z":1.10,"id":"e","a":[{"n":1e999,"e":2},{"e":3}],"b":{"c":null},"d":[]}"#;
    for (keep, left) in [
        (&[][..], r#"{"id":"e"}"#),
        (&["b", "z"], r#"{"z":1.10,"id":"e","b":{"c":null}}"#),
        (&["a.*.n"], r#"{"id":"e","a":[{"n":1e999}]}"#),
        (&["**.e"], r#"{"id":"e","a":[{"e":2},{"e":3}]}"#),
        (&["d.*.n", "b.c.x", "z.x"], r#"{"id":"e","b":{},"d":[]}"#),
    ] {
        assert_eq!(trimmed(body, Some(keep), &[]), left, "{keep:?}");
    }
}

#[test]
fn each_kind_of_step_removes_what_it_names() {
    let body = r#"{"e":1,"a":[{"e":2,"n":1.10},{"b":{"\u0065":3}}],"z":null}"#;
    for (path, left) in [
        ("a", r#"{"e":1,"z":null}"#),
        ("a.1", r#"{"e":1,"a":[{"e":2,"n":1.10}],"z":null}"#),
        ("a.*.e", r#"{"e":1,"a":[{"n":1.10},{"b":{"\u0065":3}}],"z":null}"#),
        ("**.e", r#"{"a":[{"n":1.10},{"b":{}}],"z":null}"#),
        ("a.**.b.e", r#"{"e":1,"a":[{"e":2,"n":1.10},{"b":{}}],"z":null}"#),
        ("z.e", body),
    ] {
        assert_eq!(redacted(body, path), left, "{path}");
    }
}

#[test]
fn a_star_within_a_key_stays_within_it() {
    let body = r#"{"email":1,"support_email":2,"a":{"customer_email_address":3,"mail":4}}"#;
    assert_eq!(redacted(body, "**.*email*"), r#"{"a":{"mail":4}}"#);
    assert_eq!(redacted(body, "*_address"), body);
}

#[test]
fn no_spelling_or_repeat_of_a_key_escapes_a_redaction() {
    let body = r#"{"a":{"email":1},"\u0061":{"\u0065mail":2,"n":3,"email":4}}"#;
    assert_eq!(redacted(body, "a.email"), r#"{"a":{},"\u0061":{"n":3}}"#);
    let path = ["*email".to_owned().try_into().unwrap()];
    assert!(trim(r#"{"\ud800\u0065mail":1}"#, Payload::Thin, None, &path).is_err());
}

#[test]
fn white_space_stays_where_no_path_looks() {
    let body = r#" { "a": { "e": 1, "b": [ 2 ] }, "c": { "e": "\ud800" } } "#;
    assert_eq!(redacted(body, "a.e"), r#"{"a":{"b":[ 2 ]},"c":{ "e": "\ud800" }}"#);
}

#[test]
fn white_space_is_not_taken_for_a_field() {
    let body = r#"{ "related_object": { "id": "cus_1" }, "data": { "email": null } }"#;
    let has = |path: &str| has_field(body, Payload::Thin, &path.to_owned().try_into().unwrap());
    assert_eq!(["**.email", "**.phone", "related_object.url"].map(has), [true, false, false]);
}

#[test]
fn damage_is_found_even_in_what_is_left_out() {
    for body in [r#"{"a":[1,,2]}"#, r#"{"id":"e"}}"#, r#"{"id":"e""#] {
        assert!(trim(body, Payload::Thin, Some(&[]), &[]).is_err(), "{body}");
    }
}

#[test]
fn paths_in_other_notations_are_refused() {
    for path in ["", "a..b", "a.**", "card**", "lines[0].email", "$.email"] {
        assert!(FieldPath::try_from(path.to_owned()).is_err(), "{path}");
    }
}

fn any_json() -> impl Strategy<Value = Value> {
    Just(json!(1)).prop_recursive(4, 24, 3, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..3).prop_map(Into::into),
            prop::collection::vec(("a|b|email", inner), 0..3).prop_map(FromIterator::from_iter),
        ]
    })
}

/// Replaces each number with its own path, so that it can be told wherever it ends up.
fn label(value: &mut Value, path: &str) {
    match value {
        Value::Object(all) => all.iter_mut().for_each(|(k, v)| label(v, &format!("{path}.{k}"))),
        Value::Array(all) => (0..).zip(all).for_each(|(i, v)| label(v, &format!("{path}.{i}"))),
        _ => *value = json!(path),
    }
}

fn labels(json: &str) -> Vec<&str> {
    json.split('"').filter_map(|text| text.strip_prefix('.')).collect()
}

/// Whether a path names a field or something that holds it, straight from the definition.
fn covers(path: &[&str], field: &[&str]) -> bool {
    match (path, field) {
        ([], _) => true,
        (_, []) => false,
        (["**", rest @ ..], _) => covers(rest, field) || covers(path, &field[1..]),
        ([step, rest @ ..], [key, inner @ ..]) => {
            Pattern::from(step.to_string()).matches(key) && covers(rest, inner)
        }
    }
}

const PATH: &str = r"((a|b|0|1|\*|\*\*)\.){0,3}(a|b|e\*|0|1|\*)";

proptest! {
    #![proptest_config(crate::seeded(2048))]

    #[test]
    fn any_depth_removes_the_key_everywhere_and_nothing_else(body in json::tests::any_object()) {
        let left = redacted(&body, "**.*email");
        prop_assert!(serde_json::from_str::<json::Fields>(&left).is_ok());
        prop_assert!(!left.contains("il\""));
        prop_assert!(body.contains("il\"") || left.bytes().eq(json::compact(body.as_bytes())));
    }

    #[test]
    fn exactly_the_fields_that_are_kept_and_not_redacted_are_left(
        (a, b) in (any_json(), any_json()),
        keep in prop::collection::vec(PATH, 0..4),
        redact in prop::collection::vec(PATH, 0..3),
    ) {
        let mut body = json!({"a": a, "b": b});
        label(&mut body, "");
        let body = body.to_string();
        let [keep, redact] = [&keep, &redact].map(|all| Vec::from_iter(all.iter().map(String::as_str)));
        let any_covers = |paths: &[&str], field: &str| {
            let field = Vec::from_iter(field.split('.'));
            paths.iter().any(|path| covers(&Vec::from_iter(path.split('.')), &field))
        };
        let mut expected = labels(&body);
        expected.retain(|field| any_covers(&keep, field) && !any_covers(&redact, field));
        let left = trimmed(&body, Some(&keep), &redact);
        prop_assert_eq!(labels(&left), expected);
    }
}
