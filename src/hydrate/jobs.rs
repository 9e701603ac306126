//! The fetches and listings that one worker has under way, and what they leave room for.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::task::JoinSet;

use super::budget::REQUESTS_AT_ONCE;
use super::object_pages::{self, ObjectList};
use super::{event_pages, single};
use crate::store::{Fetch, FetchQueue, Need};

/// How many jobs may stand in line for the budget. The later a job is chosen, the more it can
/// share, and the less another account waits.
pub const QUEUED: usize = 3;
/// How long objects wait for a listing. After that, single fetches go on beside it.
const WAIT_FOR_A_LIST: Duration = Duration::from_secs(2);

/// Dropping this ends them.
#[derive(Default)]
pub struct Jobs {
    pub running: JoinSet<Done>,
    pub fetches: HashMap<Fetch, FetchQueue>,
    /// The contexts whose events are being listed.
    pub event_lists: HashSet<String>,
    /// When each listing of objects started.
    pub object_lists: HashMap<(FetchQueue, ObjectList), Instant>,
}

pub enum Done {
    Single(Fetch, Result<single::Report>),
    Events(String, Result<event_pages::Report>),
    Objects((FetchQueue, ObjectList), Result<object_pages::Report>),
}

impl Jobs {
    /// Jobs that may hang or be made to wait always leave room for fresh ones.
    pub fn has_room(&self, queue: FetchQueue) -> bool {
        let most = match queue {
            FetchQueue::Events | FetchQueue::Objects => REQUESTS_AT_ONCE,
            FetchQueue::Retries => REQUESTS_AT_ONCE / 4,
            FetchQueue::Background => QUEUED - 1,
        };
        let own = self.fetches.values().filter(|other| **other == queue).count();
        let lists = self.object_lists.keys().filter(|(other, _)| *other == queue).count();
        own + lists < most && self.running.len() < REQUESTS_AT_ONCE
    }

    /// Whether a listing that is under way is likely to serve this need soon.
    pub fn covers(&self, queue: FetchQueue, need: &Need) -> bool {
        match queue {
            FetchQueue::Events => self.event_lists.contains(&need.fetch.context),
            _ => ObjectList::for_need(need)
                .and_then(|list| self.object_lists.get(&(queue, list)))
                .is_some_and(|started| started.elapsed() < WAIT_FOR_A_LIST),
        }
    }
}
