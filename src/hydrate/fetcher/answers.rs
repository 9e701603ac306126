//! Taking in what the store and Stripe answer, and moving each retrieval on by it.

use serde_json::value::RawValue;

use super::running::{Call, RetrievalId, Running};
use super::turns::Class;
use super::{Action, Fetcher, Purpose, Turn, callee_of};
use crate::base::Holding;
use crate::hydrate::errands::{Errand, Found, Record};
use crate::hydrate::retrievals::{
    Answer, BACKLOG_PEEK, Contact, Context, Now, PEEK, Retrieval, Step,
};
use crate::store::{FetchQueue, Front, FrontQuery, SourceMode, Subqueue};
use crate::stripe::ApiError;

impl Fetcher {
    /// `found` is missing if the errand has failed, or if another replica has the claim.
    pub fn stored(&mut self, purpose: Purpose, found: Option<Found>, now: Now) {
        // Nothing new starts until a survey has shown that the store works.
        self.surveys.has_claim &= found.is_some();
        match purpose {
            Purpose::Survey => self.surveyed(found, now),
            Purpose::Turn => match (self.turn.take(), found) {
                (Some(Turn::Front(query, class)), Some(Found::Front(front))) => {
                    self.start_retrieval(query, class, front, now);
                }
                (Some(Turn::Stamp(id)), Some(Found::Stamp(stamp))) => {
                    self.retrievals.all.entry(id).and_modify(|running| running.stamp = stamp);
                    self.call(id, now);
                }
                (Some(Turn::Stamp(id)), _) => _ = self.retrievals.all.remove(&id),
                _ => {}
            },
            Purpose::Retrieval(id) => {
                self.advance(id, now, |running, cx| running.retrieval.stored(found?, cx))
            }
        }
    }

    /// `memory` is what the reply has been counted against.
    pub fn answered(
        &mut self,
        id: RetrievalId,
        reply: Result<Box<RawValue>, ApiError>,
        memory: Option<Holding>,
        now: Now,
    ) {
        let Some(running) = self.retrievals.all.get_mut(&id) else { return };
        let Some(Call { callee, asked, .. }) = running.call.take() else { return };
        running.memory = memory;
        let (subqueue, error) = (running.subqueue.clone(), reply.as_ref().err());
        self.pace.observe(&callee, error, now.instant);
        if error.is_none_or(|error| error.status.is_some()) {
            self.retrievals.heard(&subqueue);
        }
        self.advance(id, now, |running, cx| {
            Some(running.retrieval.answered(Answer { reply, stamp: running.stamp, asked }, cx))
        });
    }

    pub fn guest_answered(&mut self, id: RetrievalId, error: Option<&ApiError>, now: Now) {
        if let Some(callee) = self.retrievals.guests.remove(&id) {
            self.pace.observe(&callee, error, now.instant);
        }
    }

    fn surveyed(&mut self, found: Option<Found>, now: Now) {
        let found = if let Some(Found::Subqueues(found)) = found { Some(found) } else { None };
        let looks = self.surveys.ended(found.is_some(), now.instant);
        for (look, found) in looks.into_iter().zip(found.into_iter().flatten()) {
            if !self.sources.contains_key(&look.mode) {
                continue;
            }
            let (mode, is_live) = (look.mode.clone(), look.queue == FetchQueue::Live);
            let is_held_back = |own: &Subqueue| {
                self.sources.get(&own.mode).is_some_and(|(_, health)| health.is_troubled(own))
                    || self.retrievals.may_hang(own)
            };
            // A new live event may be in any of the rest.
            if self.agenda.add(look, found, is_held_back) && is_live {
                self.surveys.wake(mode);
            }
        }
    }

    fn start_retrieval(&mut self, query: FrontQuery, class: Class, front: Option<Front>, now: Now) {
        let (subqueue, id) = (query.subqueue.clone(), self.new_id());
        let may_list = self.has_key && !class.is_probe() && !self.retrievals.is_listing(&subqueue);
        let Some((front, mut cx)) = front.zip(self.context(&subqueue.mode, now)) else {
            return self.agenda.had_turn(&subqueue, false);
        };
        let is_full = front.needs.len() == query.limit;
        if is_full && query.limit == PEEK && may_list && Retrieval::may_list(&front.needs, &cx) {
            return self.ask_for_front(FrontQuery { limit: BACKLOG_PEEK, ..query }, class);
        }
        let has_more = is_full || front.needs.iter().any(|own| own.fetch != front.needs[0].fetch);
        let stamp = front.stamp;
        let Some((retrieval, step)) = Retrieval::start(front, may_list, &mut cx) else { return };
        self.agenda.had_turn(&subqueue, has_more);
        if let Some((_, health)) = self.sources.get_mut(&subqueue.mode) {
            health.retrieval_started(&subqueue, now.instant, &mut self.rng);
        }
        let (started_at, next, call, memory) = (now.instant, None, None, None);
        self.retrievals.all.insert(
            id,
            Running { retrieval, subqueue, class, stamp, started_at, next, call, memory },
        );
        self.advance(id, now, |_, _| Some(step));
        self.call(id, now);
    }

    /// Has a retrieval take its next step. It ends if it has none.
    fn advance(
        &mut self,
        id: RetrievalId,
        now: Now,
        next_step: impl FnOnce(&mut Running, &mut Context) -> Option<Step>,
    ) {
        let Some(mut running) = self.retrievals.all.remove(&id) else { return };
        let Some(mut cx) = self.context(&running.subqueue.mode, now) else { return };
        let errand = match next_step(&mut running, &mut cx) {
            None => return,
            Some(Step::Call(request)) => {
                running.next = Some((callee_of(&request), request));
                None
            }
            Some(Step::Store(errand)) => Some(errand),
            Some(Step::Finish(mut records, contact)) => {
                self.learn(&running, contact, now);
                let source = self.sources.get(&running.subqueue.mode);
                for record in &mut records {
                    if let Record::Postponed(_, delay) = record {
                        delay.outage =
                            source.and_then(|(_, health)| health.outage(&running.subqueue));
                    }
                }
                Some(Errand::Record(records))
            }
        };
        self.actions.extend(errand.map(|errand| Action::Store(Purpose::Retrieval(id), errand)));
        self.retrievals.all.insert(id, running);
    }

    fn learn(&mut self, Running { retrieval, subqueue, .. }: &Running, contact: Contact, now: Now) {
        let Some((_, health)) = self.sources.get_mut(&subqueue.mode) else { return };
        match contact {
            Contact::None => {}
            Contact::Failed(error) => {
                health.failed(
                    subqueue,
                    retrieval.path().unwrap_or_default(),
                    error,
                    now.instant,
                    &mut self.rng,
                );
            }
            Contact::Answered => {
                if health.succeeded(subqueue, now.instant) {
                    self.surveys.recovered(subqueue.mode.clone());
                }
            }
        }
    }

    fn context(&mut self, mode: &SourceMode, now: Now) -> Option<Context<'_>> {
        let (source, health) = self.sources.get_mut(mode)?;
        Some(Context {
            now,
            source,
            evidence: &mut self.evidence,
            rng: &mut self.rng,
            rate: self.has_key.then(|| self.pace.endpoint_rate()),
            others_work: health.others_work(now.instant),
        })
    }
}
