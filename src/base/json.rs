//! Working on JSON as text, so that numbers, nulls and unknown fields survive exactly.

use indexmap::IndexMap;
use serde_json::value::RawValue;

/// The deepest nesting accepted from Stripe. It leaves room for an envelope within the 128 levels
/// that common parsers allow.
pub const MAX_DEPTH: usize = 100;

/// One level of an object, its values untouched.
pub type Fields<'a> = IndexMap<String, &'a RawValue>;

/// The JSON at a dotted path of keys and indexes.
pub fn at<'a>(json: &'a str, path: &str) -> Option<&'a str> {
    path.split('.').try_fold(json, |json, key| {
        let found = match serde_json::from_str::<Fields>(json) {
            Ok(fields) => *fields.get(key)?,
            Err(_) => *serde_json::from_str::<Vec<&RawValue>>(json)
                .ok()?
                .get(key.parse::<usize>().ok()?)?,
        };
        Some(found.get())
    })
}

/// An object with a new value at a dotted path of keys, if it has that path.
pub fn replace(object: &RawValue, path: &str, new: &RawValue) -> serde_json::Result<Box<RawValue>> {
    let mut fields: Fields = serde_json::from_str(object.get())?;
    let (key, value) = match path.split_once('.') {
        Some((key, rest)) => (key, fields.get(key).map(|old| replace(old, rest, new)).transpose()?),
        None => (path, None),
    };
    fields.entry(key.to_owned()).and_modify(|old| *old = value.as_deref().unwrap_or(new));
    serde_json::value::to_raw_value(&fields)
}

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
