//! One thing that a placeholder can stand for. `??` joins several, of which the first that has a
//! value is taken.

use std::borrow::Cow;
use std::fmt;

use crate::base::{Fault, did_you_mean, json};
use crate::rules::Facts;
use crate::stripe::{Event, Payload, mode};

const VARIABLES: [(&str, Variable); 7] = [
    ("type", Variable::Type),
    ("id", Variable::Id),
    ("source", Variable::Source),
    ("mode", Variable::Mode),
    ("context", Variable::Context),
    ("related_object.type", Variable::ObjectType),
    ("related_object.id", Variable::ObjectId),
];

/// A longer value of a field is cut. Equal values still give equal keys.
pub const MAX_VALUE: usize = 512;

/// An event as it arrives.
#[derive(Clone, Copy)]
pub struct Incoming<'a, 'body> {
    pub source: &'a str,
    pub event: &'a Event,
    pub body: &'a Facts<'body>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Choice {
    Variable(Variable),
    /// A dotted path from the body's root.
    InEvent(String),
    /// The same from the root of the event's object.
    InObject(String),
    Literal(String),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Variable {
    Type,
    Id,
    Source,
    Mode,
    Context,
    ObjectType,
    ObjectId,
}

impl Variable {
    fn value<'a>(self, source: &'a str, event: &'a Event) -> Option<&'a str> {
        match self {
            Self::Type => Some(&event.event_type),
            Self::Id => Some(&event.id),
            Self::Source => Some(source),
            Self::Mode => Some(mode(event.livemode)),
            Self::Context => event.context.as_deref(),
            Self::ObjectType => event.related.object_type.as_deref(),
            Self::ObjectId => event.related.id.as_deref(),
        }
    }
}

impl Choice {
    /// Reads what stands between a placeholder's braces.
    pub(super) fn all_in(placeholder: &str) -> Result<Vec<Self>, Fault> {
        let (mut all, mut rest) = (Vec::new(), placeholder);
        while !rest.trim_start().starts_with('\'')
            && let Some((first, others)) = rest.split_once("??")
        {
            all.push(Self::new(first.trim())?);
            rest = others.trim();
        }
        all.push(Self::new(rest)?);
        Ok(all)
    }

    fn new(name: &str) -> Result<Self, Fault> {
        if let Some((_, variable)) = VARIABLES.iter().find(|(known, _)| *known == name) {
            return Ok(Self::Variable(*variable));
        }
        let is_key = |key: &str| !key.is_empty() && !key.contains(['*', '[', ']', '"', '\'']);
        let is_path = |path: &str| path.split('.').all(is_key) && name.trim() == name;
        let quoted = name.strip_prefix('\'').and_then(|rest| rest.strip_suffix('\''));
        if let Some(text) = quoted.filter(|text| !text.contains('\'')) {
            return Ok(Self::Literal(text.to_owned()));
        }
        let advice = match name.split_once('.').unwrap_or((name, "")) {
            _ if name.trim_start().starts_with(['\'', '"']) || name.contains("||") => {
                FALLBACKS.into()
            }
            ("event", path) if path.starts_with("hydration.") => FETCHED.into(),
            ("event", path) if is_path(path) => return Ok(Self::InEvent(path.to_owned())),
            // A `?` is a slip for `??`, or CEL's optional field, which a template has no need of.
            ("object", path) if path.contains('?') => FALLBACKS.into(),
            ("object", path) if is_path(path) => return Ok(Self::InObject(path.to_owned())),
            ("event" | "object", _) => {
                "Join keys and indexes with dots: `{object.customer}`.".into()
            }
            _ => {
                let names = VARIABLES.map(|(known, _)| known).into_iter();
                did_you_mean(name, names.chain(["object.PATH", "event.PATH", "'text'"]))
            }
        };
        Err(Fault::new(format!("unknown placeholder `{{{name}}}`"), advice))
    }

    pub(super) fn value<'a>(
        &'a self,
        Incoming { source, event, body }: Incoming<'a, '_>,
        fetched: Option<&str>,
    ) -> Option<Cow<'a, str>> {
        match self {
            Self::Literal(text) => Some(text.into()),
            Self::Variable(variable) => variable.value(source, event).map(Into::into),
            Self::InEvent(path) => scalar(json::at(body.json(), path)?).map(Into::into),
            Self::InObject(path) => {
                let value = match fetched {
                    Some(object) => json::at(object, path)?,
                    None if event.payload == Payload::Thin => return None,
                    None => json::at(body.json(), &format!("data.object.{path}"))?,
                };
                // An id is the same key whether or not it has been expanded.
                let id = value.starts_with('{').then(|| json::at(value, "id")).flatten();
                scalar(id.unwrap_or(value)).map(Into::into)
            }
        }
    }
}

const FETCHED: &str = "Write a field of the fetched object as `{object.customer}`.";
const FALLBACKS: &str = "Join choices with `??`, and put text last and in single quotes: \
                         `{object.metadata.app ?? 'other'}`.";

/// Text, a number or a boolean. NUL is replaced, because PostgreSQL's text cannot hold it.
fn scalar(value: &str) -> Option<String> {
    let mut text = match value.as_bytes().first()? {
        b'{' | b'[' | b'n' => return None,
        b'"' => serde_json::from_str(value).ok()?,
        _ => value.to_owned(),
    };
    text.truncate(text.floor_char_boundary(MAX_VALUE));
    Some(text.replace('\0', "?")).filter(|text| !text.is_empty())
}

impl fmt::Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Variable(variable) => {
                let named = VARIABLES.iter().find(|(_, own)| own == variable);
                f.write_str(named.map_or("", |(name, _)| name))
            }
            Self::InEvent(path) => write!(f, "event.{path}"),
            Self::InObject(path) => write!(f, "object.{path}"),
            Self::Literal(text) => write!(f, "'{text}'"),
        }
    }
}
