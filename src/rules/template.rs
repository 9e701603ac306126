//! Text with facts of the event filled in: topics, routing keys and ordering keys.

use std::borrow::Cow;

use schemars::JsonSchema;
use serde::Deserialize;

use super::Facts;
use crate::base::{Fault, did_you_mean, json};
use crate::stripe::{Event, mode};

const VARIABLES: [(&str, Variable); 7] = [
    ("type", Variable::Type),
    ("id", Variable::Id),
    ("source", Variable::Source),
    ("mode", Variable::Mode),
    ("context", Variable::Context),
    ("related_object.type", Variable::ObjectType),
    ("related_object.id", Variable::ObjectId),
];

/// How a placeholder for a field of the event's body starts.
const PATH: &str = "event.";
/// A longer value of such a field is cut. Equal values still give equal keys.
const MAX_VALUE: usize = 512;

/// An event as it arrives, which is all that rules and templates can see of it.
#[derive(Clone, Copy)]
pub struct Incoming<'a, 'body> {
    pub source: &'a str,
    pub event: &'a Event,
    pub body: &'a Facts<'body>,
}

/// Which characters a broker allows in a name.
pub type Alphabet = fn(char) -> bool;

#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String", extend("format" = "template"))]
pub struct Template {
    pieces: Vec<Piece>,
}

#[derive(Clone, Debug, PartialEq)]
enum Piece {
    Text(String),
    Variable(Variable),
    /// A dotted path from the body's root.
    Path(String),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Variable {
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

impl Piece {
    fn placeholder(name: &str) -> Result<Self, Fault> {
        if let Some((_, variable)) = VARIABLES.iter().find(|(known, _)| *known == name) {
            return Ok(Self::Variable(*variable));
        }
        let is_key = |key: &str| !key.is_empty() && !key.contains(['*', '[', ']', '"', '\'']);
        let advice = match name.strip_prefix(PATH) {
            Some(path) if path.starts_with("hydration.") => FIXED_AT_ARRIVAL.into(),
            Some(path) if path.split('.').all(is_key) && name.trim() == name => {
                return Ok(Self::Path(path.to_owned()));
            }
            Some(_) => "Join keys and indexes with dots: `{event.data.object.customer}`.".into(),
            None if name.starts_with("object.") => FIXED_AT_ARRIVAL.into(),
            None => did_you_mean(
                name,
                VARIABLES.map(|(known, _)| known).into_iter().chain(["event.PATH"]),
            ),
        };
        Err(Fault::new(format!("unknown placeholder `{{{name}}}`"), advice))
    }

    fn value<'a>(&'a self, incoming: Incoming<'a, '_>) -> Option<Cow<'a, str>> {
        match self {
            Self::Text(text) => Some(text.into()),
            Self::Variable(variable) => {
                variable.value(incoming.source, incoming.event).map(Into::into)
            }
            Self::Path(path) => scalar_at(incoming.body.json(), path).map(Into::into),
        }
    }
}

const FIXED_AT_ARRIVAL: &str = "A template is filled in before anything is fetched. It can read a \
                                snapshot's object, as in `{event.data.object.customer}`.";

/// The text, number or boolean at a path. NUL is replaced, because PostgreSQL's text cannot hold it.
fn scalar_at(body: &str, path: &str) -> Option<String> {
    let value = json::at(body, path)?;
    let mut text = match value.as_bytes().first()? {
        b'{' | b'[' | b'n' => return None,
        b'"' => serde_json::from_str(value).ok()?,
        _ => value.to_owned(),
    };
    text.truncate(text.floor_char_boundary(MAX_VALUE));
    Some(text.replace('\0', "?")).filter(|text| !text.is_empty())
}

impl Template {
    /// Whether this is a name that a template can hold in braces.
    pub fn is_placeholder(name: &str) -> bool {
        Piece::placeholder(name).is_ok()
    }

    /// The paths of its `{event.PATH}` placeholders.
    pub fn paths(&self) -> impl Iterator<Item = &str> {
        self.pieces.iter().filter_map(|piece| match piece {
            Piece::Path(path) => Some(path.as_str()),
            _ => None,
        })
    }

    pub fn reads_body(&self) -> bool {
        self.paths().next().is_some()
    }

    /// The template `{type}`.
    #[cfg(feature = "rabbitmq")]
    pub fn event_type() -> Self {
        Self { pieces: vec![Piece::Variable(Variable::Type)] }
    }

    #[cfg(feature = "eventbridge")]
    pub fn text(text: &str) -> Self {
        Self { pieces: vec![Piece::Text(text.to_owned())] }
    }

    /// The text that is written out, without what is filled in.
    pub fn fixed_text(&self) -> String {
        let texts = self.pieces.iter().filter_map(|piece| match piece {
            Piece::Text(text) => Some(text.as_str()),
            _ => None,
        });
        texts.collect()
    }

    /// The text before the first placeholder.
    #[cfg(any(feature = "sqs", feature = "sns"))]
    pub fn prefix(&self) -> &str {
        if let Some(Piece::Text(text)) = self.pieces.first() { text } else { "" }
    }

    /// The text with `*` for each placeholder.
    #[cfg(feature = "nats")]
    pub fn outline(&self) -> String {
        let pieces = self.pieces.iter();
        pieces.map(|piece| if let Piece::Text(text) = piece { text } else { "*" }).collect()
    }

    /// The result, if it is the same for every event.
    pub fn constant(&self) -> Option<String> {
        self.pieces.iter().all(|piece| matches!(piece, Piece::Text(_))).then(|| self.fixed_text())
    }

    /// For a field that must name something.
    pub fn fault_if_empty(&self) -> Option<Fault> {
        self.constant().filter(String::is_empty).map(|_| Fault::new("is empty", "Give it a name."))
    }

    /// Fills in values as they are, or gives nothing if one is missing.
    pub fn key(&self, incoming: Incoming) -> Option<String> {
        self.pieces.iter().map(|piece| piece.value(incoming)).collect()
    }

    /// Fills in values so that none can add a wildcard, or a character outside `alphabet`.
    pub fn name(&self, incoming: Incoming, alphabet: Alphabet) -> String {
        let tame = |c| match c {
            '[' if alphabet('.') => Some('.'),
            ']' => None,
            '*' | '#' => Some('_'),
            c => Some(if alphabet(c) { c } else { '_' }),
        };
        let mut name = String::new();
        for piece in &self.pieces {
            match piece {
                Piece::Text(text) => name.push_str(text),
                placeholder => {
                    let value = placeholder.value(incoming).unwrap_or("none".into());
                    name.extend(value.chars().filter_map(tame));
                }
            }
        }
        name
    }
}

impl TryFrom<String> for Template {
    type Error = Fault;

    fn try_from(text: String) -> Result<Self, Fault> {
        let unbalanced =
            || Fault::new("a brace has no partner", "Write placeholders like `events.{type}`.");
        let mut pieces = Vec::new();
        for (index, chunk) in text.split('{').enumerate() {
            let mut text = chunk;
            if index > 0 {
                let name;
                (name, text) = chunk.split_once('}').ok_or_else(unbalanced)?;
                pieces.push(Piece::placeholder(name)?);
            }
            if text.contains('}') {
                return Err(unbalanced());
            }
            pieces.push(Piece::Text(text.to_owned()));
        }
        Ok(Self { pieces })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn template(text: &str) -> Template {
        text.to_owned().try_into().unwrap()
    }

    /// What a template gives as a name, and as a key.
    fn fill(text: &str, event_type: &str, body: &str) -> (String, Option<String>) {
        let event = Event { event_type: event_type.into(), ..Event::default() };
        let incoming = Incoming { source: "main", event: &event, body: &Facts::new(body) };
        (template(text).name(incoming, |c| c.is_ascii_graphic()), template(text).key(incoming))
    }

    #[test]
    fn names_are_tamed_and_missing_values_are_none() {
        assert_eq!(
            fill("{source}.{mode}.{type}.{context}", "v2.core.account[identity].updated", "{}").0,
            "main.test.v2.core.account.identity.updated.none"
        );
    }

    #[test]
    fn a_key_is_untamed_and_needs_every_value() {
        assert_eq!(fill("k/{type}", "a[b]", "{}").1.unwrap(), "k/a[b]");
        assert_eq!(fill("{type}{context}", "a", "{}").1, None);
    }

    #[test]
    fn a_path_gives_text_numbers_and_booleans_and_nothing_else() {
        let body = r#"{"a":{"s":"x\u0000é","n":1.10,"b":true,"l":[7],"e":"","z":null}}"#;
        for (path, key) in [("s", "x?é"), ("n", "1.10"), ("b", "true"), ("l.0", "7")] {
            assert_eq!(fill(&format!("{{event.a.{path}}}"), "t", body).1.unwrap(), key);
        }
        for path in ["a", "a.l", "a.l.1", "a.e", "a.z", "a.s.x", "b"] {
            assert_eq!(fill(&format!("{{event.{path}}}"), "t", body), ("none".into(), None));
        }
    }

    #[test]
    fn slips_are_refused() {
        let paths = ["{event}", "{event.}", "{event.a[0]}", "{event.*}", "{event.hydration.a}"];
        for text in
            ["{typ}", "{type", "type}", "{{type}}", "{}", "{object.id}"].iter().chain(&paths)
        {
            assert!(Template::try_from(text.to_string()).is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn no_value_escapes_the_alphabet(value in ".{0,20}", repeats in 1..100usize) {
            let body = serde_json::json!({"a": value.repeat(repeats)}).to_string();
            let (name, key) = fill("{type}{event.a}", &value, &body);
            prop_assert!(name.chars().all(|c| c.is_ascii_graphic() && !"*#[]".contains(c)));
            prop_assert!(key.unwrap_or_default().len() <= value.len() + MAX_VALUE);
        }
    }
}
