//! `keep` and `redact`: choosing the fields of a message body.

use std::fmt;
use std::sync::LazyLock;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};

use super::Pattern;
use crate::base::{Fault, json};
use crate::stripe::Payload;

/// What `keep` always leaves: the fields by which Stripe's SDKs parse an event, and the statuses.
const ALWAYS_KEPT: &str = "id object type created livemode context hydration.*.status";
const ALWAYS_KEPT_IF_THIN: &str = "related_object";
const ALWAYS_KEPT_IF_SNAPSHOT: &str = "account api_version data.object.id data.object.object";

/// A dotted path from the body's root. `*` stands for any characters within one key or index, and
/// `**` for any depth.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(with = "String", extend("format" = "field-path"))]
pub struct FieldPath(Vec<Step>);

#[derive(Clone, Debug, PartialEq)]
enum Step {
    Key(Pattern),
    AnyDepth,
}

impl TryFrom<String> for FieldPath {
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
            "not a path to a field",
            "Join keys with dots, using `*` within a key or index and `**` for any depth before a \
             key: `data.object.lines.data.*.amount`, `**.*email*`.",
        ))
    }
}

impl fmt::Display for FieldPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = |step: &Step| match step {
            Step::Key(key) => key.to_string(),
            Step::AnyDepth => "**".to_owned(),
        };
        f.write_str(&Vec::from_iter(self.0.iter().map(text)).join("."))
    }
}

impl From<FieldPath> for String {
    fn from(path: FieldPath) -> Self {
        path.to_string()
    }
}

/// How far a path goes along some keys.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    Misses,
    /// It names the field at those keys, or one that holds it.
    Covers,
    /// It goes on into the field's value.
    Enters,
}

impl FieldPath {
    /// `field` is a dotted path with no stars.
    pub fn reach(&self, field: &str) -> Reach {
        let mut rests = vec![self.0.as_slice()];
        for key in field.split('.') {
            rests = descend(&rests, key);
            if rests.iter().any(|rest| rest.is_empty()) {
                return Reach::Covers;
            }
        }
        if rests.is_empty() { Reach::Misses } else { Reach::Enters }
    }
}

/// The body with only the fields at `keep`, if that is given, and without those at `redact`. What
/// remains keeps its order and its exact text.
pub fn trim(
    body: &RawValue,
    payload: Payload,
    keep: Option<&[FieldPath]>,
    redact: &[FieldPath],
) -> serde_json::Result<Box<RawValue>> {
    let keep = keep.map(|own| own.iter().chain(always_kept(payload)).map(|path| &path.0[..]));
    let paths =
        Paths { keep: keep.map(Vec::from_iter), redact: redact.iter().map(|p| &p.0[..]).collect() };
    paths.apply(body)
}

fn always_kept(payload: Payload) -> &'static [FieldPath] {
    static PATHS: LazyLock<[Vec<FieldPath>; 2]> = LazyLock::new(|| {
        [ALWAYS_KEPT_IF_THIN, ALWAYS_KEPT_IF_SNAPSHOT].map(|own| {
            let texts = ALWAYS_KEPT.split(' ').chain(own.split(' '));
            texts.filter_map(|text| text.to_owned().try_into().ok()).collect()
        })
    });
    &PATHS[usize::from(payload == Payload::Snapshot)]
}

/// What is left of the paths at one place in a body. Both kinds are applied in one pass, so that an
/// index means the same item to each.
struct Paths<'a> {
    /// Missing where everything is kept.
    keep: Option<Vec<&'a [Step]>>,
    redact: Vec<&'a [Step]>,
}

impl Paths<'_> {
    fn apply(&self, value: &RawValue) -> serde_json::Result<Box<RawValue>> {
        match value.get().as_bytes().first() {
            _ if self.keep.is_none() && self.redact.is_empty() => Ok(value.to_owned()),
            Some(b'{') => {
                let mut left = IndexMap::new();
                for (key, value) in serde_json::from_str::<json::Fields>(value.get())? {
                    left.extend(self.field(&key, value)?.map(|value| (key, value)));
                }
                to_raw_value(&left)
            }
            Some(b'[') => {
                let mut left = Vec::new();
                for (index, item) in (0..).zip(serde_json::from_str::<Vec<_>>(value.get())?) {
                    left.extend(self.field(&usize::to_string(&index), item)?);
                }
                to_raw_value(&left)
            }
            _ => Ok(value.to_owned()),
        }
    }

    /// What stays of one field or item, if anything.
    fn field(&self, key: &str, value: &RawValue) -> serde_json::Result<Option<Box<RawValue>>> {
        let ends_here = |rests: &[&[Step]]| rests.iter().any(|rest| rest.is_empty());
        let keep = self.keep.as_ref().map(|paths| descend(paths, key));
        let inner = Paths {
            keep: keep.filter(|rests| !ends_here(rests)),
            redact: descend(&self.redact, key),
        };
        match &inner.keep {
            _ if ends_here(&inner.redact) => Ok(None),
            None => inner.apply(value).map(Some),
            Some(rests) if rests.is_empty() || !value.get().starts_with(['{', '[']) => Ok(None),
            // An object or list on the way to a kept field stays if it holds one, or has been named.
            Some(_) => Ok(Some(inner.apply(value)?)
                .filter(|left| !matches!(left.get(), "{}" | "[]") || self.keep_names(key))),
        }
    }

    fn keep_names(&self, key: &str) -> bool {
        let names_it =
            |path: &&[Step]| matches!(path, [Step::Key(own), ..] if own.exact() == Some(key));
        self.keep.iter().flatten().any(names_it)
    }
}

/// What is left of each path after stepping into `key`. An empty rest names that field.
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
    use serde_json::{Value, json};

    use super::*;

    fn trimmed(body: &str, keep: Option<&[&str]>, redact: &[&str]) -> String {
        let parse = |texts: &[&str]| {
            Vec::from_iter(texts.iter().map(|text| text.to_string().try_into().unwrap()))
        };
        let body = serde_json::from_str(body).unwrap();
        trim(body, Payload::Thin, keep.map(parse).as_deref(), &parse(redact)).unwrap().to_string()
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
            Value::Object(all) => {
                all.iter_mut().for_each(|(k, v)| label(v, &format!("{path}.{k}")))
            }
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
        fn any_depth_removes_the_key_everywhere_and_nothing_else(body in any_json()) {
            let body = body.to_string();
            let left = redacted(&body, "**.email");
            prop_assert!(!left.contains("email"));
            prop_assert!(body.contains("email") || left == body);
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
}
