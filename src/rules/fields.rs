//! `keep` and `redact`: choosing the fields of a message body.

use std::fmt;
use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Pattern;
use crate::base::Fault;
use crate::base::json::{self, Key, Unread};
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
        let mut rests = Rests::of([self]);
        for key in field.split('.') {
            let outer = std::mem::take(&mut rests);
            rests.descend_from(&outer, key);
        }
        rests.reach()
    }
}

/// The body with only the fields at `keep`, if that is given, and without those at `redact`. What
/// remains keeps its order and its exact text, but for the white space between members that a path
/// has looked through. The one pass that does this also checks the whole body.
pub fn trim(
    body: &str,
    payload: Payload,
    keep: Option<&[FieldPath]>,
    redact: &[FieldPath],
) -> Result<String, json::Error> {
    let keep = match keep {
        Some(own) => Rests::of(own.iter().chain(always_kept(payload))),
        None => Rests { covers: true, ..Rests::default() },
    };
    let (paths, mut left) =
        (Paths { keep, redact: Rests::of(redact) }, String::with_capacity(body.len()));
    json::read(body, json::MAX_MESSAGE_DEPTH, |root| paths.copy(root, &mut left))?;
    // The message may wait long for its sink.
    left.shrink_to_fit();
    Ok(left)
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

/// Both kinds of path are applied together, so that an index means the same item to each.
#[derive(Default)]
struct Paths<'a> {
    keep: Rests<'a>,
    redact: Rests<'a>,
}

impl Paths<'_> {
    /// Appends what stays of a value to `left`.
    fn copy(&self, value: Unread, left: &mut String) -> Result<(), json::Error> {
        let is_untouched = self.keep.covers && self.redact.reach() == Reach::Misses;
        let Some((open, close)) = value.brackets().filter(|_| !is_untouched) else {
            left.push_str(value.text()?);
            return Ok(());
        };
        left.push(open);
        let (first, mut inner) = (left.len(), Self::default());
        value.members(|key, member| {
            let name = key.name()?;
            inner.keep.descend_from(&self.keep, &name);
            inner.redact.descend_from(&self.redact, &name);
            let may_hold_kept = inner.keep.reach() == Reach::Enters && member.brackets().is_some();
            if inner.redact.covers || !(inner.keep.covers || may_hold_kept) {
                return Ok(());
            }
            let start = left.len();
            if start > first {
                left.push(',');
            }
            if let Key::Quoted(quoted) = key {
                left.push_str(quoted);
                left.push(':');
            }
            let value_start = left.len();
            inner.copy(member, left)?;
            // An object or list on the way to a kept field stays if it holds one, or has been named.
            if may_hold_kept
                && matches!(&left[value_start..], "{}" | "[]")
                && !self.keep.name(&name)
            {
                left.truncate(start);
            }
            Ok(())
        })?;
        left.push(close);
        Ok(())
    }
}

/// What is left of some paths at one place in a body.
#[derive(Default)]
struct Rests<'a> {
    steps: Vec<&'a [Step]>,
    /// Whether one has ended here, or at a field that holds this place.
    covers: bool,
}

impl<'a> Rests<'a> {
    fn of(paths: impl IntoIterator<Item = &'a FieldPath>) -> Self {
        Self { steps: paths.into_iter().map(|path| &path.0[..]).collect(), covers: false }
    }

    fn reach(&self) -> Reach {
        match (self.covers, self.steps.is_empty()) {
            (true, _) => Reach::Covers,
            (false, true) => Reach::Misses,
            (false, false) => Reach::Enters,
        }
    }

    /// Whether one goes on with exactly this key.
    fn name(&self, key: &str) -> bool {
        self.steps
            .iter()
            .any(|rest| matches!(rest, [Step::Key(own), ..] if own.exact() == Some(key)))
    }

    /// Becomes what is left of `outer` within `key`. It works in place, so that all the members of
    /// an object share one allocation.
    fn descend_from(&mut self, outer: &Self, key: &str) {
        self.steps.clear();
        self.covers = outer.covers;
        for mut path in outer.steps.iter().copied() {
            while let [Step::AnyDepth, rest @ ..] = path {
                self.add(path);
                path = rest;
            }
            if let [Step::Key(pattern), rest @ ..] = path
                && pattern.matches(key)
            {
                self.add(rest);
            }
        }
    }

    fn add(&mut self, rest: &'a [Step]) {
        if rest.is_empty() {
            self.covers = true;
        } else if !self.steps.iter().any(|known| std::ptr::eq(*known, rest)) {
            self.steps.push(rest);
        }
    }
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
}
