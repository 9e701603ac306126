//! A trouble as it is kept in the store, where other replicas and the next process can read it.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::troubles::{Subject, Trouble};
use crate::base::Fault;
use crate::store::Notice;

/// How often a process that has troubles posts them.
pub const POSTED_EVERY: Duration = Duration::from_secs(2);
/// A notice that is older than this is from a process that has ended.
const ENDED_AFTER: Duration = Duration::from_secs(7);

#[derive(Serialize, Deserialize)]
pub struct Posting {
    pub subject: Subject,
    pub trouble: Trouble,
}

impl Posting {
    /// Gives nothing if an id has been erased from the name of its subject.
    pub fn write(subject: Subject, mut trouble: Trouble) -> Option<String> {
        if trouble.subject != subject.to_string() {
            return None;
        } else if subject == Subject::Config {
            // Its errors quote the file, where a mistake can have put a secret.
            trouble.fault =
                Fault::new("a changed config has been refused", "That replica's log says why.");
        }
        serde_json::to_string(&Self { subject, trouble }).ok()
    }

    /// Gives nothing for one that this version cannot read.
    pub fn read(notice: &Notice) -> Option<Self> {
        serde_json::from_str(&notice.json).ok()
    }

    /// Adds the troubles of the other replicas that are running, and names those that have each.
    pub fn merge(all: &mut BTreeMap<Subject, Trouble>, own_name: &str, others: &[Notice]) {
        all.values_mut().for_each(|trouble| trouble.replicas = vec![own_name.into()]);
        for notice in others.iter().filter(|notice| notice.age < ENDED_AFTER) {
            let Some(Self { subject, trouble: theirs }) = Self::read(notice) else { continue };
            let trouble = all.entry(subject).or_insert_with(|| theirs.clone());
            if theirs.blocked && !trouble.blocked {
                (trouble.blocked, trouble.fault) = (true, theirs.fault);
            }
            trouble.since = trouble.since.min(theirs.since);
            trouble.replicas.push(notice.replica.clone());
        }
    }
}
