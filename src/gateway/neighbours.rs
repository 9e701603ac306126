//! Noticing another deployment on the same database, such as staging beside production. Replicas
//! deliver each other's events, so each deployment would get the other's.
//!
//! For each source, replicas of one deployment have its queue in common, or a signing secret even
//! while that is rolled.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::Result;

use crate::base::{Fault, Secret, Time, digest};
use crate::config::Source;
use crate::shared::{CurrentSetup, Subject, Troubles};
use crate::store::Leases;

const EVERY: Duration = Duration::from_secs(5);
/// How long after its last sign a process is taken to be running.
const RUNNING_FOR: Duration = Duration::from_secs(20);

pub async fn run(leases: Leases, setup: CurrentSetup, troubles: Troubles) -> Result<()> {
    let started_at = Time::now();
    // What this process has recorded before a reload is not a neighbour's.
    let mut own = HashSet::new();
    loop {
        let setup = setup.get();
        let marks = setup.config.sources.iter().map(|(name, source)| mark(name, source));
        let marks: Vec<_> = marks.map(|mark| (mark, Time::now())).collect();
        own.extend(marks.iter().map(|(mark, _)| mark.clone()));
        // Upkeep and intake report a store that fails.
        let all = leases.share_times("secrets in use", marks).await.unwrap_or_default();
        // Records from before this process started may be those of the process that it replaced.
        let is_running = |at: Time| at > started_at && at.elapsed() < RUNNING_FOR;
        let mut others = all.iter().filter(|(mark, at)| is_running(*at) && !own.contains(mark));
        let disputed = others.find_map(|(mark, _)| {
            let (name, theirs) = mark.split_once(' ')?;
            let is_shared =
                fingerprints(setup.config.sources.get(name)?).any(|own| theirs.contains(&own));
            (!is_shared).then_some(name)
        });
        match disputed {
            Some(source) => troubles.report(Subject::Neighbour, true, fault(source)),
            None => troubles.clear(&Subject::Neighbour),
        }
        tokio::time::sleep(EVERY).await;
    }
}

fn mark(name: &str, source: &Source) -> String {
    format!("{name} {}", Vec::from_iter(fingerprints(source)).join(","))
}

fn fingerprints(source: &Source) -> impl Iterator<Item = String> {
    let own = source.secrets.iter().map(Secret::expose).chain(source.queue_url());
    own.map(|text| format!("{:08x}", digest(text) as u32))
}

fn fault(source: &str) -> Fault {
    Fault::new(
        format!(
            "another gateway on this database has other signing secrets for `{source}`, and the two \
             deliver each other's events"
        ),
        "Give each deployment a database of its own. If this is a rollout, it passes by itself.",
    )
}
