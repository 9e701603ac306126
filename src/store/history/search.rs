//! Finding events by a filter. Its statement is the one that is put together as text, from whichever
//! conditions are set. Their values enter only as parameters.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::base::{Time, digest};
use crate::store::deliveries::{Deliveries, Stage, State};
use crate::store::engine::{Dialect, Session, Statement, args, each};
use crate::store::names::{EventRef, Seq};

/// Every condition that is set must hold. Those in `deliveries` must hold for one delivery.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Filter {
    pub ids: Vec<String>,
    pub deliveries: Deliveries,
    pub source: Option<String>,
    /// A pattern, in which `*` matches any run of characters.
    pub event_type: Option<String>,
    pub object: Option<String>,
    /// An id that stands anywhere in it, as for an erasure.
    pub mentioning: Option<String>,
    /// The earliest time of arrival.
    pub since: Option<Time>,
    /// A time that it arrived before.
    pub until: Option<Time>,
}

/// A run of events strictly between two positions.
#[derive(Clone, Copy, Debug)]
pub struct Page {
    pub after: Seq,
    pub before: Seq,
    pub newest_first: bool,
    pub limit: usize,
}

/// What one step of a search has found.
#[derive(Default)]
pub struct Selected {
    pub events: Vec<EventRef>,
    pub examined: usize,
    /// In a search for mentions, how many of the others wait for a fetch, which may bring one.
    pub unfetched: usize,
    /// Where to go on, if anywhere.
    pub next: Option<Seq>,
}

impl Page {
    pub fn newest(limit: usize) -> Self {
        Self { after: 0, before: Seq::MAX, newest_first: true, limit }
    }
}

/// SQLite's index of objects is sorted only within each run of ids, so this looks in each run.
const ABOUT_OBJECT_IN_SQLITE: &str = "e.seq IN (
    WITH RECURSIVE runs (run) AS (
        SELECT 0 UNION ALL
        SELECT (SELECT seq / 256 FROM events INDEXED BY events_by_object
            WHERE state <> 'expired' AND seq / 256 > run ORDER BY seq / 256 LIMIT 1)
        FROM runs WHERE run IS NOT NULL)
    SELECT seq FROM runs CROSS JOIN events INDEXED BY events_by_object
    WHERE state <> 'expired' AND seq / 256 = run AND object_id = :object)";

const OF_THE_RULE: &str = "(d.rule = :rule
    OR d.plan LIKE :sharing ESCAPE '!' AND d.plan NOT LIKE :unmet ESCAPE '!') IS TRUE";

/// `mentions` is the step of the search for the filter's `mentioning`, which this narrows down.
pub fn select(
    db: &mut dyn Session,
    filter: &Filter,
    page: Page,
    mentions: Option<Selected>,
) -> Result<Selected> {
    let Filter { ids, deliveries, source, event_type, object, since, until, .. } = filter;
    // `ANY` of no ids finds nothing. A list that the statement does not use plays no part.
    let mut seq = db.seen(each(ids, |id| digest(id)))?;
    if let Some(Selected { events, .. }) = &mentions {
        let among = events.iter().map(|event| event.seq);
        seq = among.filter(|own| ids.is_empty() || seq.contains(own)).collect();
    }
    let escaped = |pattern: &String| {
        pattern.replace('!', "!!").replace('%', "!%").replace('_', "!_").replace('*', "%")
    };
    let has_the_rule_in = |list: &str| {
        let rule = serde_json::json!(deliveries.rule.as_ref()?);
        Some(escaped(&format!(r#"*"{list}":[*{rule}*"#)))
    };
    let mut found = Vec::new();
    for sql in statements(filter, page.newest_first, db.dialect()) {
        let arguments = args! {
            seq: seq.clone(),
            sink: deliveries.sink.as_ref(),
            target: deliveries.target.as_ref(),
            rule: deliveries.rule.as_ref(),
            sharing: has_the_rule_in("rules"),
            unmet: has_the_rule_in("unmet"),
            through: deliveries.through,
            as_of: deliveries.as_of,
            source: source.as_ref(),
            pattern: event_type.as_ref().map(escaped),
            object: object.as_ref(),
            since: *since,
            until: *until,
            after: page.after,
            before: page.before,
            limit: page.limit + 1,
        };
        found.extend(db.all(&Statement::assembled(&sql), arguments, EventRef::read)?);
    }
    found.retain(|event| ids.is_empty() || ids.contains(&event.id));
    found.sort_by_key(|event| if page.newest_first { -event.seq } else { event.seq });
    found.dedup();
    let next = (found.len() > page.limit).then(|| found[page.limit - 1].seq);
    found.truncate(page.limit);
    let step = mentions.unwrap_or(Selected { examined: found.len(), ..Selected::default() });
    Ok(Selected { events: found, next: next.or(step.next), ..step })
}

/// One for the events themselves, or one for each table that may hold a matching delivery.
fn statements(filter: &Filter, newest_first: bool, dialect: Dialect) -> Vec<String> {
    let Deliveries { states, sink, target, rule, .. } = &filter.deliveries;
    let is_by_seq = !filter.ids.is_empty() || filter.mentioning.is_some();
    let is_unrouted = *states == [State::Unrouted];
    let about_object = match dialect {
        Dialect::Sqlite => ABOUT_OBJECT_IN_SQLITE,
        Dialect::Postgres => "e.object_id = :object",
    };
    let conditions = [
        (true, "e.state <> 'expired'"),
        (is_unrouted, "e.state = 'unrouted'"),
        (is_by_seq, "e.seq = ANY(:seq)"),
        (filter.source.is_some(), "e.source = :source"),
        (filter.event_type.is_some(), "e.type LIKE :pattern ESCAPE '!'"),
        (filter.object.is_some(), about_object),
        (filter.since.is_some(), "e.received_at >= :since"),
        (filter.until.is_some(), "e.received_at < :until"),
        // An index on `target` would give the deliveries in the wrong order.
        (sink.is_some(), "(d.target IN (SELECT id FROM targets WHERE sink = :sink)) IS TRUE"),
        (target.is_some(), "(d.target IN (SELECT id FROM targets WHERE name = :target)) IS TRUE"),
        (rule.is_some(), OF_THE_RULE),
        (filter.deliveries.dead_through().is_some(), "(d.turn <= :through) IS TRUE"),
    ];
    let conditions = conditions.into_iter().filter_map(|(is_set, sql)| is_set.then_some(sql));
    let conditions = Vec::from_iter(conditions).join(" AND ");
    let order = if newest_first { "DESC" } else { "ASC" };
    let select = |seq, tables: &str| {
        format!(
            "SELECT {seq} AS seq, min(e.source) AS source, min(e.id) AS id FROM {tables}
                 {seq} > :after AND {seq} < :before AND {conditions}
             GROUP BY {seq} ORDER BY {seq} {order} LIMIT :limit;"
        )
    };
    let is_any_state = states.is_empty() || is_unrouted;
    if is_any_state && sink.is_none() && target.is_none() && rule.is_none() {
        return vec![select("e.seq", "events e WHERE")];
    }

    // A delivery that settles between the two statements is found by the second.
    let of_table = |(table, is_settled)| {
        let wanted = Stage::ALL.into_iter().filter(|stage| {
            stage.is_settled() == is_settled && (is_any_state || states.contains(&stage.state()))
        });
        let mut in_states = match &Vec::from_iter(wanted.map(Stage::name))[..] {
            [] => return None,
            ["dead"] => "d.state = 'dead'".to_owned(),
            names => format!("(d.state IN ('{}')) IS TRUE", names.join("', '")),
        };
        if is_settled && filter.deliveries.settled_before().is_some() {
            in_states += " AND d.settled_at < :as_of";
        }
        // SQLite takes a cross join as the order in which to read the tables.
        let (seq, tables) = match !is_by_seq && filter.object.is_none() {
            true => ("d.event", format!("{table} d CROSS JOIN events e")),
            false => ("e.seq", format!("events e CROSS JOIN {table} d")),
        };
        Some(select(seq, &format!("{tables} WHERE e.seq = d.event AND {in_states} AND")))
    };
    [("queue", false), ("settled", true)].into_iter().filter_map(of_table).collect()
}
