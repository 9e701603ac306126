//! A sync between the real store and the fetcher. This stands for its runner.

use std::collections::HashMap;
use std::sync::Arc;

use fastrand::Rng;

use super::operator::actor;
use super::stripe::Reply;
use crate::base::Time;
use crate::hydrate::{Fetcher, Now, RetrievalId};
use crate::ingress::sync::{Call, Listing, Order};
use crate::shared::Setup;
use crate::store::{JobState, JobType, Store};

const ID: &str = "job_1";
const MAX_PENDING: usize = 3000;

/// Dropping it is a crash, after which the job goes on from its bookmark.
#[derive(Default)]
pub struct Syncer {
    listing: Option<Listing>,
    /// Each call, with its time and version once it has started.
    calls: HashMap<RetrievalId, (Call, (Time, i64))>,
}

pub async fn add_job(store: &Store, kind: &str, rule: &str) {
    let (kind, rule, source) = (kind.into(), rule.into(), "main".into());
    let order =
        Order { kind, rule, source, since: None, since_as_given: None, livemode: Some(false) };
    let request = serde_json::to_string(&order).unwrap();
    let start = Listing::new(ID.into(), order, Rng::new()).unwrap().bookmark().unwrap();
    store.jobs.add(JobType::Sync, request, start, &actor(store).await.unwrap()).await.unwrap();
}

impl Syncer {
    /// Asks the fetcher for all the calls that may start, or ends the job.
    pub async fn go_on(
        &mut self,
        store: &Store,
        setup: &Arc<Setup>,
        fetcher: &mut Fetcher,
        now: Now,
        rng: &mut Rng,
    ) {
        let Some(pending) = store.jobs.pending(ID).await.unwrap() else { return };
        if self.listing.is_none() {
            let job = store.jobs.get(ID).await.unwrap().unwrap();
            self.listing = Some(Listing::resume(&job.request, &job.bookmark, rng.fork()).unwrap());
        }
        let listing = self.listing.as_mut().unwrap();
        for call in listing.calls(setup, MAX_PENDING - pending, now.instant) {
            self.calls.insert(fetcher.add_guest(call.request.clone()), (call, Default::default()));
        }
        if listing.progress.listed && pending == 0 {
            assert_eq!(listing.progress.errors, [""; 0]);
            store.jobs.end(ID, JobState::Done).await.unwrap();
        }
    }

    pub async fn call_starts(&mut self, id: RetrievalId, store: &Store, time: Time) {
        if let Some((_, stamp)) = self.calls.get_mut(&id) {
            *stamp = (time, store.fetches.stamp(time).await.unwrap().version);
        }
    }

    /// `luck` is whether the store commits the page, and whether the runner learns that.
    pub async fn answered(
        &mut self,
        id: RetrievalId,
        reply: Reply,
        store: &Store,
        (commits, is_told): (bool, bool),
        now: Now,
    ) {
        let Some(((call, stamp), listing)) = self.calls.remove(&id).zip(self.listing.as_mut())
        else {
            return;
        };
        let arrivals = listing.answered(&call, reply, stamp, now.instant);
        if commits {
            let fed =
                store.inbox.feed(listing.bookmark().unwrap(), arrivals.into(), now.time).await;
            assert!(fed.unwrap().peek().is_some());
        }
        if !is_told {
            *self = Self::default();
        }
    }
}
