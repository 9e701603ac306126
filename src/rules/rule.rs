//! One rule as it is written, and whether it matches an event.

use std::collections::BTreeMap;
use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Condition, FieldPath, Pattern, Template};
use crate::stripe::{Event, Payload};

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Rule {
    /// Shown in the `thinbridge-rule` header and in reports. Defaults to `rule-N`, by position.
    #[serde(default)]
    pub name: String,
    /// Whether the name is the default, which moves to another rule when one is inserted.
    #[serde(skip)]
    pub named_by_position: bool,
    /// Event types. `*` matches any run of characters; everything else is literal.
    pub types: Vec<Pattern>,
    /// Event types to leave out.
    #[serde(default)]
    pub except: Vec<Pattern>,
    /// Simple conditions, all of which must hold.
    #[serde(default)]
    pub when: When,
    /// A condition in CEL on `event` and `object`. With `hydrate`, it is decided after the fetch.
    #[serde(rename = "if")]
    pub condition: Option<Condition>,
    /// What to fetch from Stripe and add to the message.
    #[serde(default)]
    pub hydrate: Vec<Part>,
    /// Fetch the current object for snapshot events too. It implies `hydrate: related_object`.
    #[serde(default)]
    pub refetch: bool,
    /// Lists within a v1 related object, such as `lines`, to fetch to their end.
    #[serde(default)]
    pub complete: Vec<String>,
    /// Fields to ask for on a v2 related object.
    #[serde(default)]
    pub include: Vec<String>,
    /// Fields to expand on a v1 related object.
    #[serde(default)]
    pub expand: Vec<String>,
    /// What to do when a fetch is denied or fails for good. Defaults to `dead`.
    #[serde(default)]
    pub if_unavailable: IfUnavailable,
    /// The ordering key. Defaults to the related object's id.
    pub key: Option<Template>,
    /// The only paths to leave in the message body, besides those that identify the event.
    pub keep: Option<Vec<FieldPath>>,
    /// Paths to remove from the message body, such as `**.email`.
    #[serde(default)]
    pub redact: Vec<FieldPath>,
    /// Sinks, each by name or as `{sink: NAME}` with target fields overridden.
    #[serde(default)]
    pub to: Vec<To>,
    /// Try no later rule once this one has matched.
    #[serde(default)]
    pub stop: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default)]
pub struct When {
    /// The source's name.
    pub source: Vec<Pattern>,
    /// `thin` or `snapshot`.
    pub payload: Vec<Pattern>,
    pub livemode: Vec<bool>,
    /// The connected account. An event without one matches no pattern.
    pub context: Vec<Pattern>,
    /// The type of the related object, or of a snapshot's `data.object`.
    #[serde(rename = "related_object.type")]
    pub object_type: Vec<Pattern>,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    Event,
    RelatedObject,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum IfUnavailable {
    #[default]
    Dead,
    Forward,
}

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum To {
    Sink(String),
    Overriding {
        sink: String,
        #[serde(flatten)]
        fields: BTreeMap<String, Template>,
    },
}

impl To {
    pub fn sink(&self) -> &str {
        let (Self::Sink(sink) | Self::Overriding { sink, .. }) = self;
        sink
    }

    pub fn overrides(&self) -> impl Iterator<Item = (&String, &Template)> {
        match self {
            Self::Sink(_) => None,
            Self::Overriding { fields, .. } => Some(fields),
        }
        .into_iter()
        .flatten()
    }
}

/// Why a rule does not match an event.
#[derive(Debug, PartialEq)]
pub enum Miss<'a> {
    Type,
    Excepted(&'a Pattern),
    Condition { name: &'static str, actual: Option<&'a str> },
}

impl fmt::Display for Miss<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Type => write!(f, "no pattern in `types` matches"),
            Self::Excepted(pattern) => write!(f, "`except` has `{pattern}`"),
            Self::Condition { name, actual } => {
                write!(f, "`when.{name}` does not hold: it is {}", actual.unwrap_or("missing"))
            }
        }
    }
}

impl Rule {
    /// The pattern by which this rule takes a type, conditions aside.
    pub fn takes_type(&self, event_type: &str) -> Result<&Pattern, Miss<'_>> {
        let matching = |pattern: &&Pattern| pattern.matches(event_type);
        let pattern = self.types.iter().find(matching).ok_or(Miss::Type)?;
        self.except.iter().find(matching).map_or(Ok(pattern), |except| Err(Miss::Excepted(except)))
    }

    /// The pattern by which this rule takes an event, its `if` aside.
    pub fn takes<'a>(&'a self, source: &'a str, event: &'a Event) -> Result<&'a Pattern, Miss<'a>> {
        let pattern = self.takes_type(&event.event_type)?;
        let when = &self.when;
        for (name, patterns, actual) in [
            ("source", &when.source, Some(source)),
            ("payload", &when.payload, Some(event.payload.name())),
            ("context", &when.context, event.context.as_deref()),
            ("related_object.type", &when.object_type, event.related.object_type.as_deref()),
        ] {
            if !allows(patterns, actual) {
                return Err(Miss::Condition { name, actual });
            }
        }
        if !when.livemode.is_empty() && !when.livemode.contains(&event.livemode) {
            let actual = Some(if event.livemode { "true" } else { "false" });
            return Err(Miss::Condition { name: "livemode", actual });
        }
        Ok(pattern)
    }

    pub fn applies_to_source(&self, source: &str) -> bool {
        allows(&self.when.source, Some(source))
    }

    pub fn applies_to_payload(&self, payload: Payload) -> bool {
        allows(&self.when.payload, Some(payload.name()))
    }

    /// Whether it fetches this part for events of this kind.
    pub fn fetches(&self, part: Part, payload: Payload) -> bool {
        let is_wanted = payload == Payload::Thin || self.refetch && part == Part::RelatedObject;
        is_wanted && self.hydrate.contains(&part) && self.applies_to_payload(payload)
    }

    pub fn needs_api_key(&self) -> bool {
        self.refetch || !self.hydrate.is_empty() && self.applies_to_payload(Payload::Thin)
    }

    /// Its condition, if that is decided after the fetch and so plays no part in matching.
    pub fn condition_after_fetch(&self) -> Option<&Condition> {
        self.condition.as_ref().filter(|_| !self.hydrate.is_empty())
    }
}

/// A condition that was not written allows everything.
fn allows(patterns: &[Pattern], actual: Option<&str>) -> bool {
    patterns.is_empty() || actual.is_some_and(|actual| patterns.iter().any(|p| p.matches(actual)))
}
