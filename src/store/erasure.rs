//! Finding the events that mention an id, and removing all that they say.
//!
//! An erased event keeps its id, type and times, and the states of its deliveries. So its duplicates
//! are still dropped, and it expires as any other does.

use std::collections::{BTreeSet, HashSet};

use anyhow::Result;
use serde_json::Value;

use super::engine::{Session, list, params};
use super::recovery::{find, give_up, lock_events, still_whole, tally};
use super::timeline::{Occurrence, Timeline, TimelineEntry};
use super::{Actor, Change, Core, Deliveries, EventRef, Scope, Seq, Tally, identify};

/// How many events one search reads, which bounds how long it keeps other reports waiting.
const WINDOW: usize = if cfg!(test) { 3 } else { 2000 };
/// Bounds the text in memory.
const CHECKED_AT_ONCE: usize = 25;
const DELIVERY_TEXTS: [&str; 4] = ["event_part", "object_part", "error", "timeline"];

pub struct Search {
    pub found: Vec<EventRef>,
    pub examined: usize,
    /// How many of the others wait for a fetch, which may bring a mention.
    pub unfetched: usize,
    /// Where to go on, if anywhere.
    pub next: Option<Seq>,
}

impl Core {
    /// Searches the next events after `after`, up to and including `through`.
    pub async fn mentioning(&self, id: &str, after: Seq, through: Seq) -> Result<Search> {
        let id = id.to_owned();
        self.engine.read(move |db| search(db, &id, after, through)).await
    }

    /// Erases the events whose deliveries have all settled, and with `discard` the others too. Its
    /// `deliveries` are those that were discarded. With no actor, it only counts.
    pub async fn erase(
        &self,
        events: Vec<EventRef>,
        discard: bool,
        actor: Option<Actor>,
    ) -> Result<Change> {
        let scope = Scope { events, deliveries: Deliveries::unsettled() };
        self.change(actor, move |db, actor| erase(db, &scope, discard, actor)).await
    }
}

fn search(db: &mut dyn Session, id: &str, after: Seq, through: Seq) -> Result<Search> {
    let next = "SELECT seq FROM bodies WHERE seq > $1 AND seq <= $2 ORDER BY seq LIMIT $3";
    let window = db.all(next, &params![after, through, WINDOW as i64], |row| row.int())?;
    // The database finds the text anywhere, and only those events are then read here.
    let sql = format!(
        "SELECT b.seq FROM bodies b CROSS JOIN events e
         WHERE b.seq > $2 AND b.seq <= $3 AND e.seq = b.seq AND e.state <> 'erased'
           AND (body LIKE $1 OR context LIKE $1
                OR (SELECT count(*) FROM deliveries WHERE event = b.seq AND ({} LIKE $1)) > 0)",
        DELIVERY_TEXTS.join(" LIKE $1 OR "),
    );
    let (anywhere, last) = (format!("%{id}%"), window.last().copied().unwrap_or(after));
    // Read first, so that a fetch which ends meanwhile is either counted or searched.
    let hydrating = "
        SELECT DISTINCT event FROM deliveries
        WHERE event > $1 AND event <= $2 AND stage || '' = 'hydrating'";
    let hydrating = db.all(hydrating, &params![after, last], |row| row.int())?;
    let candidates = db.all(sql, &params![&anywhere, after, last], |row| row.int())?;

    let mut found = BTreeSet::new();
    for some in candidates.chunks(CHECKED_AT_ONCE) {
        let of_events = [("seq", "body", "bodies"), ("seq", "context", "events")];
        let of_deliveries = DELIVERY_TEXTS.map(|text| ("event", text, "deliveries"));
        let texts = of_events.iter().chain(&of_deliveries).map(|(seq, text, table)| {
            format!("SELECT {seq}, {text} FROM {table} WHERE {seq} IN ({})", list(some.to_vec()))
        });
        db.visit(Vec::from_iter(texts).join(" UNION ALL ").into(), &[], &mut |row| {
            found.extend(Some(row.int()).filter(|_| mentions(&row.string(), id)));
        })?;
    }
    let next = window.get(WINDOW - 1).copied();
    let unfetched = hydrating.iter().filter(|seq| !found.contains(seq)).count();
    Ok(Search { found: identify(db, found)?, examined: window.len(), unfetched, next })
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

fn erase(
    db: &mut dyn Session,
    scope: &Scope,
    discard: bool,
    actor: Option<&Actor>,
) -> Result<Change> {
    lock_events(db, actor.iter().flat_map(|_| &scope.events))?;
    let mut seqs = still_whole(db, &Vec::from_iter(&scope.events))?;
    let (mut unsettled, mut spared) = (find(db, scope)?, HashSet::new());
    if !discard {
        spared.extend(unsettled.drain(..).map(|delivery| delivery.event));
        seqs.retain(|seq| !spared.contains(seq));
    }
    let tally = Tally { events: seqs.len(), ..tally(&unsettled) };
    if let Some(actor) = actor {
        give_up(db, &unsettled, Occurrence::Discarded, actor)?;
        clear(db, &list(seqs), actor)?;
        actor.count(db, tally)?;
    }
    let left = scope.events.iter().filter(|event| spared.contains(&event.seq));
    Ok(Change { left: left.map(|event| event.id.clone()).collect(), ..tally.into() })
}

fn clear(db: &mut dyn Session, seqs: &str, actor: &Actor) -> Result<()> {
    // The empty body is how retention finds the event.
    for sql in [
        format!("UPDATE bodies SET body = '' WHERE seq IN ({seqs})"),
        format!(
            "UPDATE events SET state = 'erased', object_id = NULL, context = NULL WHERE seq IN ({seqs})"
        ),
        format!(
            "UPDATE deliveries SET key = '', key_hash = 0, routing_key = '', error = NULL,
                 event_url = NULL, object_url = NULL, event_part = NULL, object_part = NULL
             WHERE event IN ({seqs})"
        ),
    ] {
        db.execute(sql, &[])?;
    }
    let sql = format!("SELECT id, timeline FROM deliveries WHERE event IN ({seqs})");
    let rows = db.all(sql, &[], |row| {
        let (id, mut timeline) = (row.int(), Timeline::read(&row.string()));
        timeline.0.iter_mut().for_each(|entry| entry.cause = None);
        timeline.push(TimelineEntry::action(Occurrence::Erased, &actor.name));
        params![id, timeline.json()]
    })?;
    db.execute_each("UPDATE deliveries SET timeline = $2 WHERE id = $1", &rows)?;
    db.tidy_up()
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
