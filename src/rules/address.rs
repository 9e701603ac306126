//! Where a message goes: its target, its routing key and its ordering key.

use serde::{Deserialize, Serialize};

use super::{Alphabet, Incoming, Template, To};
use crate::base::{Fault, digest};
use crate::stripe::without_query;

/// Longer than any broker allows, so a cut name is still refused, and short enough to index.
const MAX_NAME: usize = 512;

/// How a sink says where a message goes.
#[derive(Clone, Debug, Default)]
pub struct Addressing {
    /// The topic, exchange or bus. A sink with one place to write has none.
    pub target: Option<TemplateSetting>,
    /// What the broker routes by within the target.
    pub routing_key: Option<TemplateSetting>,
}

/// A setting that is a template, such as `stripe.{type}`, and that a rule's `to` may override.
#[derive(Clone, Debug)]
pub struct TemplateSetting {
    pub(crate) name: &'static str,
    pub(crate) template: Template,
    /// The characters that a placeholder's value may bring.
    pub(crate) alphabet: Alphabet,
    /// Those that only the template's own text may hold.
    pub(crate) punctuation: &'static str,
    /// What is wrong with a template here, beyond its characters.
    pub(crate) fault: fn(&Template) -> Option<Fault>,
    /// The part of a template that chooses the server. A sink has one, so no rule may change it.
    pub(crate) server: fn(&Template) -> Option<String>,
    /// Why the text that it was given is no template.
    pub(crate) malformed: Option<Fault>,
}

impl Addressing {
    pub fn settings(&self) -> impl Iterator<Item = &TemplateSetting> {
        self.target.iter().chain(&self.routing_key)
    }
}

impl TemplateSetting {
    /// From the setting's key and its text, which must not be empty. `allows` says which characters the
    /// broker takes. Any other is an error in the config's own text, and becomes `_` in an event's.
    pub fn new(key: &'static str, text: &str, allows: fn(char) -> bool) -> Self {
        match Template::try_from(text.to_owned()) {
            Ok(template) => Self::of(key, &template, allows),
            Err(fault) => {
                Self { malformed: Some(fault), ..Self::of(key, &Template::default(), allows) }
            }
        }
    }

    pub(crate) fn of(name: &'static str, template: &Template, alphabet: Alphabet) -> Self {
        let (template, fault) = (template.clone(), Template::fault_if_empty);
        Self { name, template, alphabet, punctuation: "", fault, server: |_| None, malformed: None }
    }

    pub(crate) fn template<'a>(&'a self, to: &'a To) -> &'a Template {
        to.overrides().find(|(name, _)| *name == self.name).map_or(&self.template, |(_, own)| own)
    }
}

/// A target's name or a routing key. Without the setting, as after its sink has left the config, the
/// characters are those that every broker allows.
pub(super) fn name(
    template: &Template,
    setting: Option<&TemplateSetting>,
    incoming: Incoming,
    fetched: Option<&str>,
) -> String {
    let plain: Alphabet = |c| c.is_ascii_alphanumeric() || "._-".contains(c);
    within_limit(template.name(
        incoming,
        fetched,
        setting.map_or(plain, |setting| setting.alphabet),
    ))
}

/// What stands for a name until the object has been fetched.
pub(super) fn stand_in(template: &Template) -> String {
    within_limit(template.to_string())
}

fn within_limit(mut name: String) -> String {
    name.truncate(name.floor_char_boundary(MAX_NAME));
    name
}

/// The parts of a delivery's address that wait for its object to be fetched.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LateAddress {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<Template>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<Template>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub routing_key: Option<Template>,
    pub order_wait_ms: u64,
}

/// The same parts, filled in.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct FilledAddress {
    pub key: Option<String>,
    pub target: Option<String>,
    pub routing_key: Option<String>,
}

impl LateAddress {
    /// Each part that waits, by its name in the admin API.
    pub fn parts(&self) -> impl Iterator<Item = (&'static str, &Template)> {
        [("key", &self.key), ("target", &self.target), ("routing_key", &self.routing_key)]
            .into_iter()
            .filter_map(|(name, template)| Some((name, template.as_ref()?)))
    }

    /// The names of those that a delivery with this key, target and routing key still lacks.
    pub fn unknown(&self, key: &str, target: &str, routing_key: &str) -> Vec<String> {
        let lacks = |(_, template): &(_, &Template)| {
            [key, target, routing_key].contains(&&*stand_in(template))
        };
        self.parts().filter(lacks).map(|(name, _)| name.to_owned()).collect()
    }

    pub(super) fn fill(
        &self,
        sink: Option<&Addressing>,
        incoming: Incoming,
        fetched: Option<&str>,
    ) -> FilledAddress {
        let name = |template: &Option<_>, setting| {
            Some(name(template.as_ref()?, setting, incoming, fetched))
        };
        let key = |own: &Template| {
            own.key(incoming, fetched).unwrap_or_else(|| incoming.event.ordering_key())
        };
        FilledAddress {
            key: self.key.as_ref().map(key),
            target: name(&self.target, sink.and_then(|sink| sink.target.as_ref())),
            routing_key: name(&self.routing_key, sink.and_then(|sink| sink.routing_key.as_ref())),
        }
    }
}

/// Where a delivery waits for its address: with all of its source, account and sink, or after it
/// has stepped aside, with those about its object. Both are digests.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lobby {
    pub shared: i64,
    pub aside: i64,
}

impl Lobby {
    pub(super) fn new(
        Incoming { source, event, .. }: Incoming,
        sink: &str,
        object_url: &str,
    ) -> Self {
        let account = event.context.as_deref().unwrap_or_default();
        let name = format!("{source}\0{}\0{account}\0{sink}", event.livemode);
        Self {
            shared: digest(&name),
            aside: digest(&format!("{name}\0{}", without_query(object_url))),
        }
    }
}
