//! `keep` and `redact`: choosing the fields of a message body.

use std::fmt;
use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Pattern;
use crate::base::json::{self, Key, Unread};
use crate::base::{Fault, is_within};
use crate::stripe::Payload;

/// What `keep` always leaves: the fields by which Stripe's SDKs parse an event, and those by which a
/// consumer tells what it has been sent from what it has seen before.
const ALWAYS_KEPT: &str = "id object type created livemode context hydration.*.status \
    hydration.*.fetched_at hydration.related_object.version hydration.related_object.deleted";
const ALWAYS_KEPT_IF_THIN: &str = "related_object snapshot_event";
const ALWAYS_KEPT_IF_SNAPSHOT: &str = "account api_version data.object.id data.object.object";

const OBJECT: &str = "$object";
/// Each place at which a message can have fields of its event's object.
const OBJECTS_PLACES: [&str; 5] = [
    "hydration.related_object.object",
    "changes.before",
    "changes.after",
    "data.object",
    "data.previous_attributes",
];

/// A dotted path from the body's root, or from `$object`. `*` stands for any characters within one key or index, and
/// `**` for any depth.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(with = "String", extend("format" = "field-path"))]
pub struct FieldPath {
    text: String,
    /// What it stands for: one path from the root, or for `$object` several.
    paths: Vec<Vec<Step>>,
}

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
        let steps = |path: &str| {
            let steps: Option<Vec<_>> = path.split('.').map(step).collect();
            steps.filter(|steps| steps.last() != Some(&Step::AnyDepth))
        };
        let paths = match text.strip_prefix(OBJECT).filter(|_| is_within(&text, OBJECT)) {
            Some(rest) => {
                OBJECTS_PLACES.iter().map(|start| steps(&format!("{start}{rest}"))).collect()
            }
            None => steps(&text).map(|steps| vec![steps]),
        };
        paths.map(|paths| Self { text, paths }).ok_or(Fault::new(
            "not a path to a field",
            "Join keys with dots, using `*` within a key or index and `**` for any depth before a \
             key: `$object.lines.data.*.amount`, `**.*email*`.",
        ))
    }
}

impl fmt::Display for FieldPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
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

/// Whether a body has any field at a path.
pub fn has_field(body: &str, payload: Payload, path: &FieldPath) -> bool {
    let path = std::slice::from_ref(path);
    // A redaction that finds nothing still takes the white space out of what it has looked through.
    let left = |redact: &[FieldPath]| {
        let text = trim(body, payload, Some(path), redact).unwrap_or_default();
        Vec::from_iter(json::compact(text.as_bytes()))
    };
    left(&[]) != left(path)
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
                && !self.keep.spell_out(&name)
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
        Self {
            steps: paths.into_iter().flat_map(|own| &own.paths).map(Vec::as_slice).collect(),
            covers: false,
        }
    }

    fn reach(&self) -> Reach {
        match (self.covers, self.steps.is_empty()) {
            (true, _) => Reach::Covers,
            (false, true) => Reach::Misses,
            (false, false) => Reach::Enters,
        }
    }

    /// Whether one goes on with exactly this key.
    fn spell_out(&self, key: &str) -> bool {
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
mod tests;
