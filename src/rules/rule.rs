//! One rule as it is written, and whether it matches an event.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::LazyLock;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Condition, FieldPath, Pattern, Template};
use crate::base::Span;
use crate::stripe::fields::Content;
use crate::stripe::objects::ObjectUrl;
use crate::stripe::{Event, Payload, SYNCED, with_lists};

const DEFAULT_ORDER_WAIT: Duration = Duration::from_secs(10);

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
    /// The API version of the related object. Defaults to the source's.
    pub api_version: Option<String>,
    /// What to do when a fetch is denied or fails for good. Defaults to `dead`.
    #[serde(default)]
    pub if_unavailable: IfUnavailable,
    /// The ordering key. Defaults to the related object's id.
    pub key: Option<Template>,
    /// With `{object.PATH}`: how long later events wait for one whose fetch keeps failing while
    /// others work. Defaults to `10s`.
    pub order_wait: Option<Span>,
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
    /// The event was made by a sync through another rule.
    Synced,
    Condition {
        name: &'static str,
        actual: Option<&'a str>,
    },
}

impl fmt::Display for Miss<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Type => write!(f, "no pattern in `types` matches"),
            Self::Excepted(pattern) => write!(f, "`except` has `{pattern}`"),
            Self::Synced => write!(f, "only the rule that `sync` names takes such an event"),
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
        static BY_NAME: LazyLock<Pattern> = LazyLock::new(|| SYNCED.to_owned().into());
        let when = &self.when;
        let (pattern, payloads) = match &event.synced_for {
            None => (self.takes_type(&event.event_type)?, &when.payload[..]),
            Some(rule) if *rule == self.name => (&*BY_NAME, &[][..]),
            Some(_) => return Err(Miss::Synced),
        };
        for (name, patterns, actual) in [
            ("source", &when.source[..], Some(source)),
            ("payload", payloads, Some(event.payload.name())),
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

    /// The same for one event. A sync's event is unknown to Stripe, and always has its object.
    pub(super) fn fetches_for(&self, part: Part, event: &Event) -> bool {
        match event.synced_for {
            Some(_) => part == Part::RelatedObject,
            None => self.fetches(part, event.payload),
        }
    }

    pub(super) fn hydrates(&self, event: &Event) -> bool {
        !self.hydrate.is_empty() || event.synced_for.is_some()
    }

    /// The parts that an event's message has under `hydration`.
    pub fn parts_for(&self, event: &Event) -> Vec<Part> {
        let implied = event.synced_for.as_ref().and(Some(Part::RelatedObject));
        self.hydrate
            .iter()
            .copied()
            .chain(implied.filter(|own| !self.hydrate.contains(own)))
            .collect()
    }

    /// The stored form of its request for an object of some kind.
    pub fn asking_for(&self, url: &str, kind: Option<&str>, include: &[String]) -> String {
        // Stripe leaves out some lists, and the objects that hold them, unless they are expanded.
        let needed =
            self.complete.iter().filter_map(|list| Content::of(kind?)?.expansion_for(list));
        let expand = Vec::from_iter(self.expand.iter().cloned().chain(needed));
        let url = with_lists(url, include, &expand);
        ObjectUrl::write(url, self.api_version.as_deref(), &self.complete)
    }

    pub fn order_wait(&self) -> Duration {
        self.order_wait.map_or(DEFAULT_ORDER_WAIT, |span| span.0)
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
