//! Noticing another deployment on the same database, such as staging beside production. Replicas
//! deliver each other's events, so each deployment would get the other's.
//!
//! For each source, replicas of one deployment have its queue in common, or a signing secret even
//! while that is rolled.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::base::{Fault, Secret, Time, digest};
use crate::config::Source;
use crate::shared::{CurrentSetup, Subject, Troubles};
use crate::store::Leases;

const EVERY: Duration = Duration::from_secs(5);
/// How long after its last sign a process is taken to be running.
const RUNNING_FOR: Duration = Duration::from_secs(20);

pub async fn run(leases: Leases, setup: CurrentSetup, troubles: Troubles) -> Result<()> {
    // What this process has recorded before a reload is not a neighbour's.
    let (mut own, mut signs) = (HashSet::new(), Signs::default());
    loop {
        let setup = setup.get();
        let marks = setup.config.sources.iter().map(|(name, source)| mark(name, source));
        let marks: Vec<_> = marks.map(|mark| (mark.clone(), signs.next_for(&mark))).collect();
        own.extend(marks.iter().map(|(mark, _)| mark.clone()));
        // Upkeep and intake report a store that fails.
        if let Ok(all) = leases.share_times("secrets in use", marks).await {
            signs.read(all);
        }
        let disputed = signs.running().filter(|mark| !own.contains(*mark)).find_map(|mark| {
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

/// The time that each mark was last recorded with. Only its changing counts as a sign of life, so
/// the processes' clocks need neither agree nor run steadily.
#[derive(Default)]
struct Signs {
    /// Missing until the first reading, which may be of the process that this one replaced.
    times: Option<HashMap<String, Time>>,
    changed: HashMap<String, Instant>,
}

impl Signs {
    /// The store keeps only a later time than it has.
    fn next_for(&self, mark: &str) -> Time {
        let last = self.times.as_ref().and_then(|times| times.get(mark));
        last.map_or(Time::now(), |last| Time::now().max(Time(last.0 + 1)))
    }

    fn read(&mut self, all: Vec<(String, Time)>) {
        let is_new =
            |mark, at| self.times.as_ref().is_some_and(|times| times.get(mark) != Some(at));
        let changed = all.iter().filter(|(mark, at)| is_new(mark, at));
        self.changed.extend(changed.map(|(mark, _)| (mark.clone(), Instant::now())));
        self.times = Some(all.into_iter().collect());
    }

    fn running(&self) -> impl Iterator<Item = &String> {
        self.changed.iter().filter(|(_, at)| at.elapsed() < RUNNING_FOR).map(|(mark, _)| mark)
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
