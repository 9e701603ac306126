//! Working on JSON as text, so that numbers, nulls and unknown fields survive exactly.
//!
//! [`read`] goes through a document once, and checks all of it on the way. It converts no value, so
//! it takes all that JSON's grammar allows, such as `1e999` or half of a surrogate pair.

use std::borrow::Cow;

pub use hifijson::Error;
use hifijson::str::{Lex as _, LexAlloc as _};
use hifijson::token::Lex as _;
use hifijson::{Expect, Read as _, SliceLexer};
use indexmap::IndexMap;
use serde_json::value::RawValue;

/// The deepest nesting accepted from Stripe. It leaves room for an envelope within the 128 levels
/// that common parsers allow.
pub const MAX_DEPTH: usize = 100;
/// For what is put together from Stripe's documents. It only protects the stack.
pub const MAX_MESSAGE_DEPTH: usize = 2 * MAX_DEPTH;

/// One level of an object, its values untouched.
pub type Fields<'a> = IndexMap<String, &'a RawValue>;

/// Hands a document's root to `reader`, which must read it.
pub fn read<'a, T>(
    json: &'a str,
    max_depth: usize,
    reader: impl FnOnce(Unread<'_, 'a>) -> Result<T, Error>,
) -> Result<T, Error> {
    SliceLexer::new(json.as_bytes()).exactly_one(SliceLexer::ws_peek, |first, lexer| {
        reader(Unread { json, lexer, first, depth_left: max_depth })
    })
}

/// The value at which the reading of a document stands.
pub struct Unread<'r, 'a> {
    json: &'a str,
    lexer: &'r mut SliceLexer<'a>,
    first: u8,
    depth_left: usize,
}

/// A member's place in an object or a list.
#[derive(Clone, Copy)]
pub enum Key<'a> {
    /// As it is written, with its quotes and escapes.
    Quoted(&'a str),
    Index(usize),
}

impl<'a> Unread<'_, 'a> {
    /// What it starts and ends with, if it is an object or a list.
    pub fn brackets(&self) -> Option<(char, char)> {
        match self.first {
            b'{' => Some(('{', '}')),
            b'[' => Some(('[', ']')),
            _ => None,
        }
    }

    /// Reads it whole.
    pub fn text(self) -> Result<&'a str, Error> {
        let Self { json, lexer, .. } = self;
        let start = offset(json, lexer);
        Unread { lexer, ..self }.members(|_, _| Ok(()))?;
        Ok(&json[start..offset(json, lexer)])
    }

    /// Hands each field or item, if it has any, to `reader`. Those left unread are passed over.
    pub fn members(
        self,
        mut reader: impl FnMut(Key<'a>, Unread<'_, 'a>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Some((_, close)) = self.brackets() else {
            return match self.first {
                b'"' => pass_string(self.lexer),
                other => hifijson::ignore::parse(other, self.lexer),
            };
        };
        let depth_left = self.depth_left.checked_sub(1).ok_or(Error::Depth)?;
        let (json, mut count) = (self.json, 0);
        self.lexer.discarded().seq(close as u8, SliceLexer::ws_peek, |_, lexer| {
            let key = if close == '}' { read_key(json, lexer)? } else { Key::Index(count) };
            count += 1;
            let first = lexer.ws_peek().ok_or(Expect::Value)?;
            let start = offset(json, lexer);
            reader(key, Unread { json, lexer, first, depth_left })?;
            if offset(json, lexer) == start {
                Unread { json, lexer, first, depth_left }.text()?;
            }
            Ok(())
        })
    }

    /// Hands the member called `name` to `reader`. Of two, the last counts, as in most parsers.
    pub fn member<T: Default>(
        self,
        name: &str,
        reader: impl Fn(Unread<'_, 'a>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut found = T::default();
        self.members(|key, value| {
            let is_wanted = match key {
                Key::Quoted(_) => key.name().is_ok_and(|own| own == name),
                Key::Index(index) => name.parse() == Ok(index),
            };
            if is_wanted {
                found = reader(value)?;
            }
            Ok(())
        })?;
        Ok(found)
    }
}

impl<'a> Key<'a> {
    /// What it stands for, however it is spelt. This fails for half of a surrogate pair.
    pub fn name(self) -> Result<Cow<'a, str>, Error> {
        Ok(match self {
            Self::Quoted(text) if text.contains('\\') => {
                SliceLexer::new(text.as_bytes()).discarded().str_string()?
            }
            Self::Quoted(text) => text[1..text.len() - 1].into(),
            Self::Index(index) => index.to_string().into(),
        })
    }
}

fn read_key<'a>(json: &'a str, lexer: &mut SliceLexer) -> Result<Key<'a>, Error> {
    let start = offset(json, lexer);
    pass_string(lexer)?;
    let quoted = &json[start..offset(json, lexer)];
    lexer.expect(SliceLexer::ws_peek, b':').ok_or(Expect::Colon)?;
    Ok(Key::Quoted(quoted))
}

fn pass_string(lexer: &mut SliceLexer) -> Result<(), Error> {
    lexer.expect(SliceLexer::peek_next, b'"').ok_or(Expect::String)?;
    // Most strings have no escape, and this gets to their end in half the time.
    lexer.skip_until(|byte| matches!(byte, b'"' | b'\\' | ..b' '));
    Ok(lexer.str_ignore()?)
}

fn offset(json: &str, lexer: &SliceLexer) -> usize {
    json.len() - lexer.as_slice().len()
}

/// The JSON at a dotted path of keys and indexes.
pub fn at<'a>(json: &'a str, path: &str) -> Option<&'a str> {
    fn within<'a>(value: Unread<'_, 'a>, path: &str) -> Result<Option<&'a str>, Error> {
        match path.split_once('.') {
            Some((name, rest)) => value.member(name, |inner| within(inner, rest)),
            None => value.member(path, |found| found.text().map(Some)),
        }
    }
    read(json, MAX_MESSAGE_DEPTH, |root| within(root, path)).ok()?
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
    read(json, MAX_DEPTH, |root| root.text()) == Err(Error::Depth)
}

/// Valid JSON without the white space between its tokens, and so on one line.
pub fn compact(json: &[u8]) -> impl Iterator<Item = u8> {
    let (mut in_string, mut escaped) = (false, false);
    json.iter().copied().filter(move |&byte| {
        if byte == b'"' && !escaped {
            in_string = !in_string;
        }
        escaped = in_string && byte == b'\\' && !escaped;
        in_string || !byte.is_ascii_whitespace()
    })
}

#[cfg(test)]
pub mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    /// Objects as text, with odd numbers, escapes and white space, and keys that repeat.
    pub fn any_object() -> impl Strategy<Value = String> {
        const SPACE: &str = "[ \n\t\r]{0,2}";
        fn object(value: impl Strategy<Value = String>) -> impl Strategy<Value = String> {
            let key = r#""(a|\\u0061|b|0|é|email|em\\u0061il|\\"email)""#;
            let field =
                (SPACE, key, SPACE, value).prop_map(|(a, k, b, v)| format!("{a}{k}{b}:{v}"));
            (vec(field, 0..4), SPACE).prop_map(|(all, end)| format!("{{{}{end}}}", all.join(",")))
        }
        let scalar = prop_oneof![
            r"null|true|false|-?(0|[1-9][0-9]{0,30})(\.[0-9]0?)?([eE][+-]?(0|999))?",
            r#""([a é\[{,:]|\\["\\/n]|\\u(0000|00e9|d83d|DE00)){0,4}""#,
        ];
        object(scalar.prop_recursive(4, 24, 3, |inner| {
            let list = vec(inner.clone(), 0..3).prop_map(|all| format!("[{}]", all.join(",")));
            let value = prop_oneof![list, object(inner.clone()), inner];
            (SPACE, value, SPACE).prop_map(|(a, value, b)| format!("{a}{value}{b}"))
        }))
    }

    fn whole(json: &str) -> Option<&str> {
        read(json, MAX_DEPTH, |root| root.text()).ok()
    }

    fn whole_by_serde(json: &str) -> Option<&str> {
        serde_json::from_str(json).map(RawValue::get).ok()
    }

    #[test]
    fn brackets_in_strings_are_not_depth() {
        assert!(!too_deep(&format!("{:?}", "[".repeat(500))));
        for (open, close) in [("[", "]"), (r#"{"a":"#, "}")] {
            let nested = |depth| format!("{}[]{}", open.repeat(depth - 1), close.repeat(depth - 1));
            assert!(whole(&nested(MAX_DEPTH)).is_some());
            assert!(too_deep(&nested(MAX_DEPTH + 1)) && too_deep(&nested(500_000)));
        }
    }

    #[test]
    fn a_number_can_have_any_length() {
        assert!(whole(&"9".repeat(10_000)).is_some());
    }

    proptest! {
        #![proptest_config(crate::seeded(2048))]

        #[test]
        fn what_serde_json_accepts_is_read_and_nothing_else(
            json in any_object(),
            place: prop::sample::Index,
            cut in 0..3usize,
            slip in r#"[\]\[{}",:\\0.eE+\-un \x00\x0c\x1f\x7f\u{a0}\u{feff}]{0,2}"#,
        ) {
            prop_assert_eq!(whole(&json), Some(&*json));
            let (mut json, start) = (json.clone(), json.floor_char_boundary(place.index(json.len())));
            prop_assert_eq!(whole(&json[..start]), None);
            json.replace_range(start..json.floor_char_boundary(start + cut), &slip);
            prop_assert_eq!(whole(&json), whole_by_serde(&json));
        }

        #[test]
        fn numbers_and_escapes_follow_serde_json(json in r#"[01.eE+\-]{1,5}|"[\\u0dG"]{0,7}""#) {
            prop_assert_eq!(whole(&json), whole_by_serde(&json));
        }

        #[test]
        fn a_path_finds_what_serde_json_does(json in any_object(), path in vec("a|b|0|1", 1..4)) {
            let expected = path.iter().try_fold(&*json, |json, key| {
                let field = serde_json::from_str::<Fields>(json).ok().and_then(|all| all.get(key).copied());
                let item = || serde_json::from_str::<Vec<_>>(json).ok()?.into_iter().nth(key.parse().ok()?);
                field.or_else(item).map(RawValue::get)
            });
            prop_assert_eq!(at(&json, &path.join(".")), expected);
        }

        #[test]
        fn compacting_changes_only_white_space(key in r#"[ "\\a\n]{0,6}"#, value in r#"[ "\\é{]{0,6}"#) {
            let json = serde_json::json!({ key: [value, null, 1.5] });
            let compacted: Vec<u8> = compact(format!("{json:#}").as_bytes()).collect();
            prop_assert_eq!(compacted, json.to_string().into_bytes());
        }
    }
}
