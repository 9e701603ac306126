//! Working on JSON as text, so that numbers, nulls and unknown fields survive exactly.

use indexmap::IndexMap;
use serde_json::value::RawValue;

/// The deepest nesting accepted from Stripe. It leaves room for an envelope within the 128 levels
/// that common parsers allow.
pub const MAX_DEPTH: usize = 100;

/// One level of an object, its values untouched.
pub type Fields<'a> = IndexMap<String, &'a RawValue>;

/// Whether valid JSON nests deeper than [`MAX_DEPTH`].
pub fn too_deep(json: &str) -> bool {
    // Counting is much quicker than scanning, and settles it for any thin event.
    if json.bytes().filter(|byte| matches!(byte, b'{' | b'[')).count() <= MAX_DEPTH {
        return false;
    }
    let mut depth = 0usize;
    scan(json.as_bytes()).any(|(byte, in_string)| {
        match byte {
            b'{' | b'[' if !in_string => depth += 1,
            b'}' | b']' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
        depth > MAX_DEPTH
    })
}

/// Valid JSON without the white space between its tokens, and so on one line.
pub fn compact(json: &[u8]) -> impl Iterator<Item = u8> {
    scan(json)
        .filter(|(byte, in_string)| *in_string || !byte.is_ascii_whitespace())
        .map(|(byte, _)| byte)
}

/// Each byte, and whether it leaves the reader inside a string.
fn scan(json: &[u8]) -> impl Iterator<Item = (u8, bool)> {
    let (mut in_string, mut escaped) = (false, false);
    json.iter().map(move |&byte| {
        if byte == b'"' && !escaped {
            in_string = !in_string;
        }
        escaped = in_string && byte == b'\\' && !escaped;
        (byte, in_string)
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn brackets_in_strings_are_not_depth() {
        assert!(!too_deep(&format!("{:?}", "[".repeat(500))));
        assert!(!too_deep(&("[".repeat(MAX_DEPTH) + &"]".repeat(MAX_DEPTH))));
        assert!(too_deep(&("[".repeat(MAX_DEPTH + 1) + &"]".repeat(MAX_DEPTH + 1))));
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn compacting_changes_only_white_space(key in r#"[ "\\a\n]{0,6}"#, value in r#"[ "\\é{]{0,6}"#) {
            let json = serde_json::json!({ key: [value, null, 1.5] });
            let compacted: Vec<u8> = compact(format!("{json:#}").as_bytes()).collect();
            prop_assert_eq!(compacted, json.to_string().into_bytes());
        }
    }
}
