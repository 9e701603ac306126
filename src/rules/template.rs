//! Text with facts of the event filled in: topics, routing keys and ordering keys.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::base::{Fault, did_you_mean};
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

impl Template {
    /// Whether this is a name that a template can hold in braces.
    pub fn is_placeholder(name: &str) -> bool {
        VARIABLES.iter().any(|(known, _)| *known == name)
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
            Piece::Variable(_) => None,
        });
        texts.collect()
    }

    /// The result, if it is the same for every event.
    pub fn constant(&self) -> Option<String> {
        self.pieces.iter().all(|piece| matches!(piece, Piece::Text(_))).then(|| self.fixed_text())
    }

    /// For a field that must name something.
    #[cfg(any(feature = "kafka", feature = "eventbridge"))]
    pub fn fault_if_empty(&self) -> Option<Fault> {
        self.constant().filter(String::is_empty).map(|_| Fault::new("is empty", "Give it a name."))
    }

    /// Fills in values as they are, or gives nothing if one is missing.
    pub fn key(&self, source: &str, event: &Event) -> Option<String> {
        let pieces = self.pieces.iter().map(|piece| match piece {
            Piece::Text(text) => Some(text.as_str()),
            Piece::Variable(variable) => variable.value(source, event),
        });
        pieces.collect()
    }

    /// Fills in values so that none can add a wildcard, or a character outside `alphabet`.
    pub fn name(&self, source: &str, event: &Event, alphabet: Alphabet) -> String {
        let tame = |c| match c {
            '[' => Some('.'),
            ']' => None,
            '*' | '#' => Some('_'),
            c => Some(if alphabet(c) { c } else { '_' }),
        };
        let mut name = String::new();
        for piece in &self.pieces {
            match piece {
                Piece::Text(text) => name.push_str(text),
                Piece::Variable(variable) => {
                    let value = variable.value(source, event).unwrap_or("none");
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
                let (_, variable) =
                    VARIABLES.iter().find(|(known, _)| *known == name).ok_or_else(|| {
                        let advice = did_you_mean(name, VARIABLES.map(|(known, _)| known));
                        Fault::new(format!("unknown placeholder `{{{name}}}`"), advice)
                    })?;
                pieces.push(Piece::Variable(*variable));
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

    fn event(event_type: &str) -> Event {
        Event { event_type: event_type.into(), ..Event::default() }
    }

    #[test]
    fn names_are_tamed_and_missing_values_are_none() {
        let event = event("v2.core.account[identity].updated");
        assert_eq!(
            template("{source}.{mode}.{type}.{context}").name("main", &event, |_| true),
            "main.test.v2.core.account.identity.updated.none"
        );
    }

    #[test]
    fn a_key_is_untamed_and_needs_every_value() {
        assert_eq!(template("k/{type}").key("main", &event("a[b]")).unwrap(), "k/a[b]");
        assert_eq!(template("{type}{context}").key("main", &event("a")), None);
    }

    #[test]
    fn slips_are_refused() {
        for text in ["{typ}", "{type", "type}", "{{type}}", "{}"] {
            assert!(Template::try_from(text.to_owned()).is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn no_value_escapes_the_alphabet(value in ".{0,20}") {
            let name = template("{type}").name("main", &event(&value), |c| c.is_ascii_graphic());
            prop_assert!(name.chars().all(|c| c.is_ascii_graphic() && !"*#[]".contains(c)));
        }
    }
}
