//! Finding the events that mention an id.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use serde_json::Value;

use crate::store::engine::{Session, args, statements};
use crate::store::names::{EventRef, Seq};

statements!("history.sql": WINDOW, UNFETCHED, MAY_MENTION, TEXTS);

/// Bounds the text in memory.
const CHECKED_AT_ONCE: usize = 25;

pub struct Search {
    pub found: Vec<EventRef>,
    pub examined: usize,
    /// How many of the others wait for a fetch, which may bring a mention.
    pub unfetched: usize,
    /// Where to go on, if anywhere.
    pub next: Option<Seq>,
}

pub fn search(
    db: &mut dyn Session,
    id: &str,
    (after, through): (Seq, Seq),
    limit: usize,
) -> Result<Search> {
    let window: Vec<Seq> =
        db.all(&WINDOW, args! { after, through, limit }, |row| row.get("seq"))?;
    let through = window.last().copied().unwrap_or(after);
    // Read first, so that a fetch which ends meanwhile is either counted or searched.
    let mut unfetched: Vec<Seq> =
        db.all(&UNFETCHED, args! { after, through }, |row| row.get("event"))?;
    // The database finds the text anywhere, and only those events are then read here.
    let anywhere = args! { after, through, pattern: format!("%{id}%") };
    let candidates =
        BTreeSet::<Seq>::from_iter(db.all(&MAY_MENTION, anywhere, |row| row.get("seq"))?);

    let mut found = BTreeMap::new();
    for some in Vec::from_iter(candidates).chunks(CHECKED_AT_ONCE) {
        db.visit(&TEXTS, args! { seq: some.to_vec() }, &mut |row| {
            let event = EventRef::read(row)?;
            if mentions(&row.get::<String>("text")?, id) {
                found.insert(event.seq, event);
            }
            Ok(())
        })?;
    }
    unfetched.retain(|seq| !found.contains_key(seq));
    Ok(Search {
        found: found.into_values().collect(),
        examined: window.len(),
        unfetched: unfetched.len(),
        next: window.get(limit - 1).copied(),
    })
}

/// Whether the text has the id as a whole word, so that `cus_12` does not mention `cus_1`.
fn mentions(text: &str, id: &str) -> bool {
    let is_in_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
    // In JSON, an escape such as `\n` before the id looks like a letter of the same word.
    text.split(|c| !is_in_word(c)).any(|word| word == id)
        || text.contains('\\') && serde_json::from_str(text).is_ok_and(|json| is_within(&json, id))
}

fn is_within(json: &Value, id: &str) -> bool {
    match json {
        Value::String(text) => mentions(text, id),
        Value::Array(items) => items.iter().any(|item| is_within(item, id)),
        Value::Object(all) => all.iter().any(|(key, own)| mentions(key, id) || is_within(own, id)),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::mentions;

    #[test]
    fn only_the_whole_id_is_a_mention() {
        for text in [
            r#"{"customer":"cus_1"}"#,
            r#"{"url":"/v1/customers/cus_1?x"}"#,
            r#"{"note":"moved to\ncus_1"}"#,
            r#"{"a":[{"\u00e9cus_1":1}]}"#,
            r#"{"inner":"{\"note\":\"\\tcus_1\"}"}"#,
            "No such customer: 'cus_1'",
        ] {
            assert!(mentions(text, "cus_1"), "{text}");
        }
        for text in [r#""cus_12""#, r#""gcus_1""#, r#""\ncus_1_a""#, "CUS_1", "cusx1", ""] {
            assert!(!mentions(text, "cus_1"), "{text}");
        }
    }
}
