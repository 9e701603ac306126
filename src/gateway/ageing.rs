//! Noticing a target that falls behind although nothing fails: a slow or throttling broker, one busy
//! key, or fetches that wait for the rate limit.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::time::sleep;

use crate::base::{Fault, Time};
use crate::shared::{CurrentSetup, Rest, Setup, Subject, Troubles};
use crate::store::{Backlog, History, Target};

const TOO_OLD: Duration = Duration::from_secs(30);
/// Counting a large backlog takes time.
const REST: Rest = Rest { times: 50, least: Duration::from_secs(5), most: TOO_OLD };

pub async fn run(history: History, setup: CurrentSetup, troubles: Troubles) -> Result<()> {
    let mut ages = Ages::default();
    loop {
        let started = Instant::now();
        let pause = match history.backlog().await {
            Ok(backlog) => {
                let pause = REST.after(started.elapsed());
                let oldest = backlog.flowing().filter_map(|waiting| {
                    Some((waiting.target.clone(), waiting.oldest_pending?.elapsed()))
                });
                ages.look(oldest.collect());
                report(&troubles, &setup.get(), &backlog, &ages.behind);
                pause
            }
            // Those who cannot work without the store report it.
            Err(_) => REST.least,
        };
        sleep(pause).await;
    }
}

#[derive(Default)]
struct Ages {
    /// Of each target's oldest pending delivery, at the last look.
    last: HashMap<Target, Duration>,
    behind: HashSet<Target>,
}

impl Ages {
    /// An old backlog that is getting younger, as after an outage, is catching up. But one that has
    /// fallen behind counts until it is young again, so that its trouble does not come and go.
    fn look(&mut self, now: HashMap<Target, Duration>) {
        let behind = now.iter().filter(|(target, age)| {
            let has_grown = self.last.get(target).is_some_and(|last| last < *age);
            **age > TOO_OLD && (has_grown || self.behind.contains(target))
        });
        self.behind = behind.map(|(target, _)| target.clone()).collect();
        self.last = now;
    }
}

fn report(troubles: &Troubles, setup: &Setup, backlog: &Backlog, behind: &HashSet<Target>) {
    let (current, mut faults) = (troubles.all(), BTreeMap::new());
    for waiting in backlog.targets.iter().filter(|waiting| behind.contains(&waiting.target)) {
        let (sink, oldest) = (&waiting.target.sink, waiting.oldest_pending);
        let subject = Subject::Backlog(sink.clone());
        // A trouble of the target's own says more. But that may come and go, so this one stays.
        let is_explained = current
            .keys()
            .any(|own| own.target() == Some(&waiting.target) || *own == Subject::Damage);
        if !is_explained || current.contains_key(&subject) {
            faults.insert(subject, why(setup, backlog, sink, oldest));
        }
    }
    troubles.clear_if(|subject| {
        matches!(subject, Subject::Backlog(_)) && !faults.contains_key(subject)
    });
    faults.into_iter().for_each(|(subject, fault)| troubles.report(subject, false, fault));
}

fn why(setup: &Setup, backlog: &Backlog, sink: &str, oldest: Option<Time>) -> Fault {
    let ageing = "its oldest pending delivery keeps getting older";
    let slowdown = setup.outlets.get(sink).and_then(|outlet| outlet.sink.slowdown());
    if backlog.sources.iter().any(|source| source.oldest_waiting == oldest) {
        let advice = "If its source has no trouble, raise `rate_limit`, or hydrate fewer events.";
        Fault::new(format!("{ageing}, and waits for a fetch from Stripe"), advice)
    } else if let Some(Fault { cause, advice }) = slowdown {
        Fault::new(format!("{ageing}: {cause}"), advice)
    } else {
        let advice = format!(
            "Events come faster than the sink confirms them, or many share one ordering key. \
             `thinbridge events list --state pending --sink {sink}` shows what they wait for."
        );
        Fault::new(ageing, advice)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backlog_is_behind_from_when_it_grows_old_until_it_is_young() {
        let target = Target { sink: "out".into(), name: String::new() };
        let mut ages = Ages::default();
        for (seconds, is_behind) in [
            (900, false),
            (400, false),
            (5, false),
            (29, false),
            (34, true),
            (31, true),
            (20, false),
        ] {
            ages.look([(target.clone(), Duration::from_secs(seconds))].into());
            assert_eq!(ages.behind.contains(&target), is_behind, "{seconds}");
        }
    }
}
