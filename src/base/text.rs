//! Helpers for text that people read, and for naming text by a number.

use std::error::Error;
use std::io;

use sha2::{Digest, Sha256};

/// The candidate that `word` is most likely a misspelling of.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let allowed = (word.len() / 3).clamp(1, 5);
    candidates
        .into_iter()
        .map(|candidate| (strsim::damerau_levenshtein(&word, candidate), candidate))
        .filter(|(distance, _)| *distance <= allowed)
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, candidate)| candidate)
}

/// Suggests the closest of `candidates`, or lists them all when none is close.
pub fn did_you_mean<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    let candidates: Vec<_> = candidates.into_iter().collect();
    match closest(word, candidates.iter().copied()) {
        Some(candidate) => format!("Did you mean `{candidate}`?"),
        None if candidates.is_empty() => "There is none to choose from here.".to_owned(),
        None => format!("Choose from `{}`.", candidates.join("`, `")),
    }
}

/// Whether a path such as `a.b[0]` is `outer`, or names something inside it.
pub fn is_within(path: &str, outer: &str) -> bool {
    path.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
}

/// A number with its noun: `1 event`, `2 deliveries`.
pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    match (number.try_into().unwrap_or_default(), noun.strip_suffix("ry")) {
        (1, _) => format!("1 {noun}"),
        (number, Some(stem)) => format!("{number} {stem}ries"),
        (number, None) => format!("{number} {noun}s"),
    }
}

/// Whether a character can drive a terminal, forge a line, reverse the text around it, or hide.
fn is_deceptive(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}')
        || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Text that others wrote, with its deceptive characters escaped.
pub fn printable(text: &str) -> String {
    let mut printable = String::with_capacity(text.len());
    for c in text.chars() {
        if is_deceptive(c) {
            printable.extend(c.escape_default());
        } else {
            printable.push(c);
        }
    }
    printable
}

/// The same for valid JSON, which keeps its meaning.
pub fn printable_json(json: &str) -> String {
    let mut printable = String::with_capacity(json.len());
    for c in json.chars() {
        if is_deceptive(c) && !c.is_ascii_whitespace() {
            printable += &format!("\\u{:04x}", u32::from(c));
        } else {
            printable.push(c);
        }
    }
    printable
}

/// At most `most` bytes of the text, and `…` if there was more.
pub fn shortened(text: &str, most: usize) -> String {
    let kept = &text[..text.floor_char_boundary(most)];
    format!("{kept}{}", if kept.len() < text.len() { "…" } else { "" })
}

/// The innermost cause of an error, which in HTTP clients is the only one that says anything.
pub fn root_cause(error: &(dyn Error + 'static)) -> String {
    causes(error).last().unwrap_or(error).to_string()
}

/// An error, and each that lies behind it.
pub fn causes<'a>(
    error: &'a (dyn Error + 'static),
) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    // An I/O error's `source` skips the error that it wraps.
    std::iter::successors(Some(error), |&error| {
        let wrapped = error.downcast_ref::<io::Error>().and_then(io::Error::get_ref);
        wrapped.map(|wrapped| wrapped as _).or(error.source())
    })
}

/// The first 64 bits of the text's SHA-256. Stores index by it, so it can never change.
pub fn digest(text: &str) -> i64 {
    Sha256::digest(text).iter().take(8).fold(0, |digest, byte| digest << 8 | i64::from(*byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_digest_is_fixed() {
        assert_eq!(digest("abc").cast_unsigned(), 0xba78_16bf_8f01_cfea);
    }

    #[test]
    fn control_characters_and_direction_overrides_are_escaped() {
        assert_eq!(printable("é\n\x1b[2J\u{202e}"), "é\\n\\u{1b}[2J\\u{202e}");
        assert_eq!(printable_json("[\n\"é\u{9b}\u{2066}\"]"), "[\n\"é\\u009b\\u2066\"]");
    }
}
