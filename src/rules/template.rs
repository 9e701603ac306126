//! Text with facts of the event filled in: topics, routing keys and ordering keys.

mod choice;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use choice::{Choice, Incoming};

use crate::base::Fault;

/// Which characters a broker allows in a name.
pub type Alphabet = fn(char) -> bool;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(with = "String", extend("format" = "template"))]
pub struct Template {
    pieces: Vec<Piece>,
}

#[derive(Clone, Debug, PartialEq)]
enum Piece {
    Text(String),
    Placeholder(Vec<Choice>),
}

impl Piece {
    fn value<'a>(
        &'a self,
        incoming: Incoming<'a, '_>,
        fetched: Option<&str>,
    ) -> Option<Cow<'a, str>> {
        match self {
            Self::Text(text) => Some(text.into()),
            Self::Placeholder(all) => all.iter().find_map(|own| own.value(incoming, fetched)),
        }
    }
}

impl Template {
    /// Whether this is something that a template can hold in braces.
    pub fn is_placeholder(name: &str) -> bool {
        Choice::all_in(name).is_ok()
    }

    /// All that its placeholders can stand for.
    pub fn choices(&self) -> impl Iterator<Item = &Choice> {
        self.pieces.iter().flat_map(|piece| match piece {
            Piece::Placeholder(choices) => &choices[..],
            Piece::Text(_) => &[],
        })
    }

    /// Whether it can hold any field of the event or of its object.
    pub fn reads_body(&self) -> bool {
        self.choices().any(|own| matches!(own, Choice::InEvent(_) | Choice::InObject(_)))
    }

    /// All the text that stands in quotes.
    pub fn literals(&self) -> String {
        let texts =
            self.choices().map(|own| if let Choice::Literal(text) = own { text } else { "" });
        texts.collect()
    }

    pub fn reads_object(&self) -> bool {
        self.choices().any(|own| matches!(own, Choice::InObject(_)))
    }

    /// The template `{type}`.
    #[cfg(feature = "rabbitmq")]
    pub fn event_type() -> Self {
        Self { pieces: vec![Piece::Placeholder(vec![Choice::Variable(choice::Variable::Type)])] }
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
        let may_be_empty = |piece: &Piece| match piece {
            Piece::Text(text) => text.is_empty(),
            Piece::Placeholder(choices) => choices.contains(&Choice::Literal(String::new())),
        };
        let cause = if self.constant().is_some() { "is empty" } else { "can be empty" };
        self.pieces.iter().all(may_be_empty).then(|| Fault::new(cause, "Give it a name."))
    }

    /// Fills in values as they are, or gives nothing if one is missing. `fetched` is the JSON of the
    /// related object, without which a snapshot's own is read.
    pub fn key(&self, incoming: Incoming, fetched: Option<&str>) -> Option<String> {
        let key: String = self
            .pieces
            .iter()
            .map(|piece| piece.value(incoming, fetched))
            .collect::<Option<_>>()?;
        (!key.is_empty() || self.choices().next().is_none()).then_some(key)
    }

    /// Fills in values so that none can add a wildcard, or a character outside `alphabet`.
    pub fn name(&self, incoming: Incoming, fetched: Option<&str>, alphabet: Alphabet) -> String {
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
                    let value = placeholder.value(incoming, fetched).unwrap_or("none".into());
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
                pieces.push(Piece::Placeholder(Choice::all_in(name)?));
            }
            if text.contains('}') {
                return Err(unbalanced());
            }
            pieces.push(Piece::Text(text.to_owned()));
        }
        Ok(Self { pieces })
    }
}

impl fmt::Display for Template {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.pieces.iter().try_for_each(|piece| match piece {
            Piece::Text(text) => f.write_str(text),
            Piece::Placeholder(choices) => {
                write!(
                    f,
                    "{{{}}}",
                    Vec::from_iter(choices.iter().map(Choice::to_string)).join(" ?? ")
                )
            }
        })
    }
}

impl From<Template> for String {
    fn from(template: Template) -> Self {
        template.to_string()
    }
}
