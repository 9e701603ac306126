//! Removing fields from a message body.

use std::fmt;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};

use super::Pattern;
use crate::base::{Fault, json};

/// A dotted path from the body's root. `*` stands for any characters within one key or index, and
/// `**` for any depth.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(with = "String", extend("format" = "redact-path"))]
pub struct RedactPath(Vec<Step>);

#[derive(Clone, Debug, PartialEq)]
enum Step {
    Key(Pattern),
    AnyDepth,
}

impl TryFrom<String> for RedactPath {
    type Error = Fault;

    fn try_from(text: String) -> Result<Self, Fault> {
        let step = |step: &str| match step {
            "**" => Some(Step::AnyDepth),
            // A path that silently matched nothing would let through what it was meant to remove.
            _ if step.is_empty() || step.contains(['[', '$']) || step.contains("**") => None,
            _ => Some(Step::Key(step.to_owned().into())),
        };
        let steps: Option<Vec<_>> = text.split('.').map(step).collect();
        steps.filter(|steps| steps.last() != Some(&Step::AnyDepth)).map(Self).ok_or(Fault::new(
            "not a path to redact",
            "Join keys with dots, using `*` within a key or index and `**` for any depth before a \
             key: `data.lines.*.email`, `**.*email*`.",
        ))
    }
}

impl fmt::Display for RedactPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = |step: &Step| match step {
            Step::Key(key) => key.to_string(),
            Step::AnyDepth => "**".to_owned(),
        };
        f.write_str(&Vec::from_iter(self.0.iter().map(text)).join("."))
    }
}

impl From<RedactPath> for String {
    fn from(path: RedactPath) -> Self {
        path.to_string()
    }
}

/// How far a path goes along some keys.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    Misses,
    /// It removes the field at those keys, or one that holds it.
    Removes,
    /// It goes on into the field's value.
    Enters,
}

impl RedactPath {
    /// `field` is a dotted path with no stars.
    pub fn reach(&self, field: &str) -> Reach {
        let mut rests = vec![self.0.as_slice()];
        for key in field.split('.') {
            rests = descend(&rests, key);
            if rests.iter().any(|rest| rest.is_empty()) {
                return Reach::Removes;
            }
        }
        if rests.is_empty() { Reach::Misses } else { Reach::Enters }
    }
}

/// The body without the fields at `paths`. What remains keeps its exact text.
pub fn redact(body: &RawValue, paths: &[RedactPath]) -> serde_json::Result<Box<RawValue>> {
    without(body, &paths.iter().map(|path| path.0.as_slice()).collect::<Vec<_>>())
}

fn without(value: &RawValue, paths: &[&[Step]]) -> serde_json::Result<Box<RawValue>> {
    let child = |key: &str, value| {
        let rest = descend(paths, key);
        (!rest.iter().any(|path| path.is_empty())).then(|| without(value, &rest))
    };
    match value.get().as_bytes().first() {
        Some(b'{') if !paths.is_empty() => {
            let fields: json::Fields = serde_json::from_str(value.get())?;
            let kept = fields.iter().filter_map(|(key, value)| {
                child(key, value).map(|value| value.map(|value| (key, value)))
            });
            to_raw_value(&kept.collect::<Result<IndexMap<_, _>, _>>()?)
        }
        Some(b'[') if !paths.is_empty() => {
            let items: Vec<&RawValue> = serde_json::from_str(value.get())?;
            let kept = items.iter().enumerate().filter_map(|(i, item)| child(&i.to_string(), item));
            to_raw_value(&kept.collect::<Result<Vec<_>, _>>()?)
        }
        _ => Ok(value.to_owned()),
    }
}

/// What is left of each path after stepping into `key`. An empty rest means "remove this".
fn descend<'a>(paths: &[&'a [Step]], key: &str) -> Vec<&'a [Step]> {
    let mut rests = Vec::new();
    let mut keep = |rest| {
        if !rests.contains(&rest) {
            rests.push(rest);
        }
    };
    for mut path in paths.iter().copied() {
        while let [step, rest @ ..] = path {
            if let Step::Key(pattern) = step {
                if pattern.matches(key) {
                    keep(rest);
                }
                break;
            }
            keep(path);
            path = rest;
        }
    }
    rests
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn redacted(body: &str, path: &str) -> String {
        let path = path.to_owned().try_into().unwrap();
        redact(serde_json::from_str(body).unwrap(), &[path]).unwrap().get().to_owned()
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
    fn paths_in_other_notations_are_refused() {
        for path in ["", "a..b", "a.**", "card**", "lines[0].email", "$.email"] {
            assert!(RedactPath::try_from(path.to_owned()).is_err(), "{path}");
        }
    }

    fn any_json() -> impl Strategy<Value = serde_json::Value> {
        Just(serde_json::json!(1)).prop_recursive(4, 24, 3, |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..3).prop_map(Into::into),
                prop::collection::vec(("a|b|email", inner), 0..3).prop_map(FromIterator::from_iter),
            ]
        })
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn any_depth_removes_the_key_everywhere_and_nothing_else(body in any_json()) {
            let body = body.to_string();
            let left = redacted(&body, "**.email");
            prop_assert!(!left.contains("email"));
            prop_assert!(body.contains("email") || left == body);
        }
    }
}
