//! Patterns in which `*` matches any run of characters and everything else is literal.

use schemars::JsonSchema;
use serde::Deserialize;

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(from = "String")]
#[schemars(with = "String")]
pub struct Pattern {
    /// The literal text between the stars.
    pieces: Vec<String>,
}

impl From<String> for Pattern {
    fn from(text: String) -> Self {
        Self { pieces: text.split('*').map(str::to_owned).collect() }
    }
}

impl Pattern {
    pub fn matches(&self, text: &str) -> bool {
        let [first, middle @ .., last] = self.pieces.as_slice() else {
            return self.exact() == Some(text);
        };
        // Most patterns have an empty end, and comparing with one is slow in some C libraries.
        let rest = if first.is_empty() { Some(text) } else { text.strip_prefix(first.as_str()) };
        let inner = if last.is_empty() {
            rest
        } else {
            rest.and_then(|rest| rest.strip_suffix(last.as_str()))
        };
        middle.iter().fold(inner, |rest, piece| after(rest?, piece)).is_some()
    }

    /// The one text that this matches, if it has no `*`.
    pub fn exact(&self) -> Option<&str> {
        match self.pieces.as_slice() {
            [only] => Some(only),
            _ => None,
        }
    }

    /// Whether this matches everything that `other` does.
    pub fn covers(&self, other: &Self) -> bool {
        // No piece holds a star, so only a star of this pattern can match one of the other's.
        self.matches(&other.to_string())
    }
}

/// What follows the first `piece` in `text`. `split_once` takes longer to prepare for its search
/// than this takes to search a key.
fn after<'a>(text: &'a str, piece: &str) -> Option<&'a str> {
    let Some(first) = piece.bytes().next() else { return Some(text) };
    let mut starts = text.bytes().enumerate().filter(|(_, byte)| *byte == first);
    starts.find_map(|(start, _)| text[start..].strip_prefix(piece))
}

impl std::fmt::Display for Pattern {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.pieces.join("*"))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn by_definition(pattern: &[u8], text: &[u8]) -> bool {
        match pattern.split_first() {
            None => text.is_empty(),
            Some((b'*', rest)) => (0..=text.len()).any(|skip| by_definition(rest, &text[skip..])),
            Some((byte, rest)) => text.first() == Some(byte) && by_definition(rest, &text[1..]),
        }
    }

    #[test]
    fn brackets_are_literal() {
        let pattern = Pattern::from("v2.core.account[identity].*".to_owned());
        assert!(pattern.matches("v2.core.account[identity].updated"));
        assert!(!pattern.matches("v2.core.accounti.updated"));
    }

    proptest! {
        #![proptest_config(crate::seeded(1024))]

        #[test]
        fn matching_follows_the_definition(pattern in r"[aé.*\[]{0,6}", text in r"[aéè.\[]{0,7}") {
            let expected = by_definition(pattern.as_bytes(), text.as_bytes());
            prop_assert_eq!(Pattern::from(pattern).matches(&text), expected);
        }

        #[test]
        fn a_covering_pattern_matches_all_that_the_other_does(
            wide in "[ab*]{0,4}", narrow in "[ab*]{0,4}", text in "[ab]{0,5}",
        ) {
            let (wide, narrow) = (Pattern::from(wide), Pattern::from(narrow));
            prop_assert!(!(wide.covers(&narrow) && narrow.matches(&text)) || wide.matches(&text));
        }
    }
}
