//! The list of targets. A template with a field of the event can name new ones without end, so the
//! list is bounded, and pruned as deliveries expire.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use anyhow::Result;

use super::engine::{Lock, Row, Session, list, params};
use super::queue::PENDING;
use super::{Core, Target};
use crate::rules::Route;

/// How many targets a sink may have before a field of an event can add no more.
const MAX_TARGETS: usize = 1000;
/// Stands for the targets past that limit. Its deliveries are dead, and cannot be retried.
pub(super) const OVER_THE_LIMIT: &str = "(over the limit)";

pub(super) fn why_over_the_limit() -> String {
    format!(
        "the sink has {MAX_TARGETS} targets already, so this event's was not added. Keep values that vary so \
         much to the key or routing key. Then replay the event with `--move`."
    )
}

impl Core {
    /// Every target that a delivery has, or had until lately.
    pub async fn targets(&self) -> Result<Vec<Target>> {
        Ok(self.engine.read(all).await?.into_iter().map(|(_, target)| target).collect())
    }

    /// Whether a target has this name, which no event's body gave it or any of its routing keys.
    pub async fn has_plain_target(&self, name: &str) -> Result<bool> {
        let sql = "SELECT 1 FROM targets WHERE name = $1 AND from_body = 0 LIMIT 1";
        let name = name.to_owned();
        Ok(self.engine.read(move |db| db.one(sql, &params![&name], |_| ())).await?.is_some())
    }

    /// Forgets the targets that no delivery names any more, except for those in `spared`.
    pub async fn prune_targets(&self, spared: Vec<Target>) -> Result<()> {
        let (unused, newest) = self.engine.read(move |db| find_unused(db, &spared)).await?;
        if unused.is_empty() {
            return Ok(());
        }
        // The scan has not held up intake, so deliveries may have been made since.
        let sql = format!(
            "DELETE FROM targets WHERE id IN ({})
               AND NOT EXISTS (SELECT 1 FROM deliveries WHERE target = targets.id AND {PENDING})
               AND id NOT IN (SELECT DISTINCT target + 0 FROM deliveries WHERE id > {newest})
               AND id NOT IN (SELECT DISTINCT target + 0 FROM deliveries WHERE stage = 'dead')",
            list(unused),
        );
        self.engine
            .write(move |db| {
                db.lock(Lock::AllTargets, &[])?;
                db.execute(sql.clone(), &[])?;
                db.tidy_up()
            })
            .await
    }
}

fn all(db: &mut dyn Session) -> Result<Vec<(i64, Target)>> {
    let target = |row: &mut Row| (row.int(), Target { sink: row.string(), name: row.string() });
    db.all("SELECT id, sink, name FROM targets", &[], target)
}

/// Also returns the id of the newest delivery that was looked at.
fn find_unused(db: &mut dyn Session, spared: &[Target]) -> Result<(Vec<i64>, i64)> {
    let mut targets = all(db)?;
    targets.retain(|(_, target)| !spared.contains(target));
    if targets.is_empty() {
        return Ok(Default::default());
    }
    let newest = db.one("SELECT max(id) FROM deliveries", &[], |row| row.int())?.unwrap_or(0);
    let used = db.all("SELECT DISTINCT target + 0 FROM deliveries", &[], |row| row.int())?;
    let used: HashSet<_> = used.into_iter().collect();
    Ok((targets.into_iter().map(|(id, _)| id).filter(|id| !used.contains(id)).collect(), newest))
}

/// Adds the routes' targets to the list. Returns the sinks and names that there is no room for.
pub(super) fn add<'a>(
    db: &mut dyn Session,
    routes: impl Iterator<Item = &'a Route>,
) -> Result<HashSet<(&'a str, &'a str)>> {
    let (mut is_bounded, mut from_body) = (BTreeMap::new(), BTreeSet::new());
    for route in routes {
        let target = (route.sink.as_str(), route.target.as_str());
        *is_bounded.entry(target).or_insert(true) &= route.target_from_body;
        from_body.extend((route.target_from_body || route.routing_key_from_body).then_some(target));
    }
    // For each that is new, how many targets its sink has.
    let sql = "
        SELECT $3, (SELECT count(*) FROM targets WHERE sink = $1)
        WHERE NOT EXISTS (SELECT 1 FROM targets WHERE sink = $1 AND name = $2)";
    let bounded =
        Vec::from_iter(is_bounded.iter().filter(|(_, is)| **is).map(|(target, _)| *target));
    let rows = (0i64..).zip(&bounded).map(|(index, (sink, name))| params![*sink, *name, index]);
    let new =
        db.all_for_each(sql, &Vec::from_iter(rows), |row| (row.count::<usize>(), row.count()))?;
    let (mut counts, mut refused) = (BTreeMap::<_, usize>::new(), HashSet::new());
    for (index, stored) in new {
        let count = counts.entry(bounded[index].0).or_insert(stored);
        refused.extend((*count >= MAX_TARGETS).then_some(bounded[index]));
        *count += 1;
    }

    let name = |target @ (sink, name)| {
        (sink, if refused.contains(&target) { OVER_THE_LIMIT } else { name })
    };
    let mut targets = Vec::from_iter(is_bounded.into_keys().map(name));
    targets.sort();
    targets.dedup();
    for ((sink, name), id) in targets.iter().zip(db.next_ids(targets.len())?) {
        let insert =
            "INSERT INTO targets (id, sink, name) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING";
        db.execute(insert, &params![id, *sink, *name])?;
    }
    for (sink, name) in from_body.into_iter().map(name) {
        let mark =
            "UPDATE targets SET from_body = 1 WHERE sink = $1 AND name = $2 AND from_body = 0";
        db.execute(mark, &params![sink, name])?;
    }
    Ok(refused)
}
