//! Finding the events that mention an id.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use serde_json::Value;

use super::search::{Page, Selected};
use crate::store::engine::{Session, args, statements};
use crate::store::names::{EventRef, Seq};

statements!("history.sql": WINDOW, WINDOW_BACKWARDS, UNFETCHED, MAY_MENTION, TEXTS);

const CHECKED_AT_ONCE: usize = 25;

/// Looks at the next `page.limit` events, and finds all among them.
pub fn search(db: &mut dyn Session, id: &str, page: Page) -> Result<Selected> {
    let (after, through, limit) = (page.after, page.before.saturating_sub(1), page.limit);
    let statement = if page.newest_first { &WINDOW_BACKWARDS } else { &WINDOW };
    let window: Vec<Seq> =
        db.all(statement, args! { after, through, limit }, |row| row.get("seq"))?;
    let Some((first, last)) = window.first().zip(window.last()) else {
        return Ok(Selected::default());
    };
    let (after, through) = (first.min(last) - 1, *first.max(last));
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
    Ok(Selected {
        events: found.into_values().collect(),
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
