//! The list of targets. A template with a field of the event can name new ones without end, so the
//! list is bounded.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use anyhow::Result;

use crate::rules::Route;
use crate::store::engine::{Arguments, Session, args, statements};
use crate::store::names::Target;

statements!("deliveries.sql": COUNT_TARGETS, ADD_TARGETS, MARK_FROM_BODY, TARGET_IDS);

/// How many targets a sink may have before a field of an event can add no more.
const MAX_TARGETS: usize = 1000;
/// Stands for the targets past that limit. Its deliveries are dead, and cannot be retried.
pub const OVER_THE_LIMIT: &str = "(over the limit)";

pub fn why_over_the_limit() -> String {
    format!(
        "the sink has {MAX_TARGETS} targets already, so this event's was not added. Keep values that vary so \
         much to the key or routing key. Then replay the event with `--move`."
    )
}

/// The lists `:sink` and `:name`.
fn names<'a>(targets: impl IntoIterator<Item = (&'a str, &'a str)>) -> Arguments<'a> {
    // In order, so that transactions which add the same ones cannot deadlock.
    let (sink, name): (Vec<_>, Vec<_>) = BTreeSet::from_iter(targets).into_iter().unzip();
    args! { sink, name }
}

/// A delivery's target, and what its event or object has had a say in.
#[derive(Clone, Copy)]
pub struct Naming<'a> {
    pub sink: &'a str,
    pub name: &'a str,
    pub name_from_body: bool,
    pub routing_key_from_body: bool,
}

impl<'a> From<&'a Route> for Naming<'a> {
    fn from(route: &'a Route) -> Self {
        let Route { sink, target: name, target_from_body, routing_key_from_body, .. } = route;
        Self {
            sink,
            name,
            name_from_body: *target_from_body,
            routing_key_from_body: *routing_key_from_body,
        }
    }
}

/// Adds targets to the list. Says for each whether there was no room for it.
pub fn add(db: &mut dyn Session, all: &[Naming]) -> Result<Vec<bool>> {
    let mut is_bounded = BTreeMap::new();
    for own in all {
        *is_bounded.entry((own.sink, own.name)).or_insert(true) &= own.name_from_body;
    }
    let bounded = names(is_bounded.into_iter().filter(|(_, is)| *is).map(|(target, _)| target));
    let new = db.all(&COUNT_TARGETS, bounded, |row| Ok((Target::read(row)?, row.get("count")?)))?;
    let (mut counts, mut refused) = (BTreeMap::<_, usize>::new(), HashSet::new());
    for (Target { sink, name }, stored) in &new {
        let count = counts.entry(sink).or_insert(*stored);
        refused.extend((*count >= MAX_TARGETS).then_some((&**sink, &**name)));
        *count += 1;
    }

    let is_refused = |own: &Naming| refused.contains(&(own.sink, own.name));
    let targets = all.iter().map(|own| {
        let name = if is_refused(own) { OVER_THE_LIMIT } else { own.name };
        ((own.sink, name), own.name_from_body || own.routing_key_from_body)
    });
    db.execute(&ADD_TARGETS, names(targets.clone().map(|(target, _)| target)))?;
    db.execute(&MARK_FROM_BODY, names(targets.filter(|(_, is)| *is).map(|(target, _)| target)))?;
    Ok(all.iter().map(is_refused).collect())
}

/// The id of each of these targets, which are in the list.
pub fn ids(db: &mut dyn Session, targets: &[(&str, &str)]) -> Result<Vec<Option<i64>>> {
    let known: Vec<(Target, i64)> = db.all(&TARGET_IDS, names(targets.iter().copied()), |row| {
        Ok((Target::read(row)?, row.get("id")?))
    })?;
    let known = BTreeMap::from_iter(known.iter().map(|(own, id)| ((&*own.sink, &*own.name), *id)));
    Ok(targets.iter().map(|target| known.get(target).copied()).collect())
}
