//! What the store, Stripe and the brokers do when the gateway's requests reach them.

use std::sync::Arc;

use super::{Reply, Step, World};
use crate::delivery::Visited;
use crate::hydrate::{Errand, Errands};
use crate::simulation::lanes::{self, STORE_ROUND_TRIP};
use crate::simulation::stripe::{Symptom, TIMEOUT};

impl World {
    /// Whether the next use of the store is to commit, and whether its caller is to learn that.
    fn luck(&mut self) -> (bool, bool) {
        let fails = self.plan.store_failures.is_some_and(|one_in| self.rng.u32(..one_in) == 0);
        (!fails || self.rng.bool(), !fails)
    }

    pub(super) async fn answer(&mut self, reply: Reply) {
        let (now, tick) = (self.clock.reading(), self.clock.tick());
        match reply {
            Reply::Lane(sink, reply) => self.answer_lane(sink, reply).await,
            Reply::Errand(purpose, errand) => {
                let errands =
                    Errands { fetches: self.store.fetches.clone(), progress: Arc::default() };
                let ((commits, is_told), mut found) = (self.luck(), None);
                if let Errand::Serve(_) | Errand::Record(_) = errand {
                    self.clock.after(2, Step::Survey(false));
                }
                if commits {
                    found = Some(errands.run(errand, tick, now.time).await.unwrap());
                }
                self.reply(1, Reply::Stored(purpose, found.filter(|_| is_told)));
            }
            Reply::Stored(purpose, found) => self.fetcher.stored(purpose, found, now),
            Reply::Call(id, request, is_guest) => {
                self.calls_under_way.insert(id, is_guest);
                assert!(self.calls_under_way.len() <= 16, "too many calls at once");
                self.syncer.call_starts(id, &self.store, now.time).await;
                let symptom = self.plan.stripe.receive(&request, self.clock.now);
                let usual = self.plan.stripe.latency + self.rng.u64(..=self.plan.stripe.latency);
                let takes = if symptom == Some(Symptom::Hang) { TIMEOUT } else { usual };
                let reads_after = self.rng.u64(..=takes);
                self.reply(reads_after, Reply::Read(id, request, symptom, takes - reads_after));
            }
            Reply::Read(id, request, symptom, delay) => {
                self.reply(delay, Reply::Answered(id, self.plan.stripe.answer(&request, symptom)));
            }
            Reply::Answered(id, reply) => {
                if self.calls_under_way.remove(&id) == Some(false) {
                    return self.fetcher.answered(id, reply, None, now);
                }
                self.fetcher.guest_answered(id, reply.as_ref().err(), now);
                let luck = self.luck();
                self.syncer.answered(id, reply, &self.store, luck, now).await;
                self.clock.after(2, Step::Survey(false));
            }
        }
    }

    async fn answer_lane(&mut self, sink: usize, reply: lanes::Reply) {
        let (now, lane) = (self.clock.reading(), &mut self.lanes[sink]);
        match reply {
            lanes::Reply::Probe(generation, outcome) => lane.probed(generation, outcome, now),
            lanes::Reply::Publish(outcomes) => {
                lane.published(outcomes, &mut self.plan, self.clock.now, now)
            }
            lanes::Reply::Commit(visit) => {
                let ((commits, is_told), mut visited) = (self.luck(), Visited::Failed);
                if commits {
                    let (queues, tick) = (&self.store.queues, self.clock.tick());
                    visited = self.lanes[sink].visit(queues, visit, &self.plan, tick).await;
                }
                if matches!(&visited, Visited::Done(taken, _) if taken.needs_fetch) {
                    self.clock.after(STORE_ROUND_TRIP / 2, Step::Survey(false));
                }
                let visited = if is_told { visited } else { Visited::Failed };
                self.reply(STORE_ROUND_TRIP / 2, Reply::Lane(sink, lanes::Reply::Visit(visited)));
            }
            lanes::Reply::Visit(visited) => lane.scheduler.visited(visited, now.instant),
            lanes::Reply::Release => lane.scheduler.released(),
        }
    }
}
