//! Giving the next turn to a subqueue, to a retrieval with a further call to make, or to a guest.

use std::time::Instant;

use super::pace::Callee;
use super::running::{Call, RetrievalId};
use super::turns::{CLASSES, Class};
use super::{Action, Fetcher, Purpose, Turn};
use crate::hydrate::errands::Errand;
use crate::hydrate::retrievals::{Now, PEEK};
use crate::store::FrontQuery;

#[derive(Clone, Copy)]
enum Contender {
    /// By its position in the agenda.
    Subqueue(usize),
    Retrieval(RetrievalId),
    Guest,
}

impl Fetcher {
    pub(super) fn take_turn(&mut self, now: Now) {
        self.next_turn_at = None;
        if self.turn.is_some() {
            return;
        }
        let mut first = [const { None }; CLASSES];
        let (key_free_at, mut soonest) = (self.pace.key_free_at(), None);
        for (class, contender, free_at) in self.contenders(now.instant) {
            if free_at <= now.instant {
                first[class as usize].get_or_insert((class, contender));
                continue;
            }
            soonest = soonest.into_iter().chain([free_at]).min();
            // No other can go sooner.
            if free_at == key_free_at {
                break;
            }
        }
        let Some((class, chosen)) = self.turns.choose(first.into_iter().flatten().collect()) else {
            self.next_turn_at = soonest;
            return;
        };
        self.started_last = matches!(chosen, Contender::Subqueue(_));
        match chosen {
            Contender::Subqueue(position) => {
                let Some(subqueue) = self.agenda.subqueues().nth(position).cloned() else { return };
                // If only some objects of a failing area are bad, they are likely to be at its front.
                let newest_first = class.is_probe() && !subqueue.queue.has_retries();
                let skip = self.retrievals.being_read(&subqueue);
                let source = self.sources.get(&subqueue.mode).map(|(source, _)| &source.settings);
                let named_version = source.and_then(|own| own.version_if_named()).map(Into::into);
                let query = FrontQuery { subqueue, skip, newest_first, named_version, limit: PEEK };
                self.ask_for_front(query, class);
            }
            Contender::Retrieval(id) if self.retrievals.all[&id].retrieval.stamps_each_call() => {
                self.turn = Some(Turn::Stamp(id));
                self.actions.push_back(Action::Store(Purpose::Turn, Errand::Stamp));
            }
            Contender::Retrieval(id) => self.call(id, now),
            Contender::Guest => self.call_for_guest(now),
        }
    }

    /// All that waits for nothing but the pace, with the time at which that lets it go.
    fn contenders(&self, now: Instant) -> impl Iterator<Item = (Class, Contender, Instant)> {
        let free_at = |callee: &Callee| self.pace.free_at(&callee.endpoint, &callee.context);
        let retrievals = self.retrievals.all.iter().filter_map(move |(id, running)| {
            Some((running.class, Contender::Retrieval(*id), free_at(&running.next.as_ref()?.0)))
        });
        let guest =
            self.guests.front().filter(|_| self.retrievals.has_room(Class::Background, None, now));
        let guest =
            guest.map(|(_, callee, _)| (Class::Background, Contender::Guest, free_at(callee)));
        let may_start = self.surveys.has_claim && self.retrievals.free_slots() > 0;
        let subqueues = self.agenda.subqueues().take_while(move |_| may_start).enumerate();
        let subqueues = subqueues.filter_map(move |(position, own)| {
            let (_, health) = self.sources.get(&own.mode)?;
            let class = Class::of(own.queue, health.failure(own));
            (!health.is_paused(own, now) && self.retrievals.admits(own, class, now)).then(|| {
                (
                    class,
                    Contender::Subqueue(position),
                    self.pace.free_at(own.endpoint(), own.context()),
                )
            })
        });
        let further = retrievals.chain(guest);
        let (before, after) =
            if self.started_last { (Some(further), None) } else { (None, Some(further)) };
        before.into_iter().flatten().chain(subqueues).chain(after.into_iter().flatten())
    }

    pub(super) fn ask_for_front(&mut self, query: FrontQuery, class: Class) {
        self.turn = Some(Turn::Front(query.clone(), class));
        self.actions.push_back(Action::Store(Purpose::Turn, Errand::Front(query)));
    }

    /// Starts the call that a retrieval is waiting to make.
    pub(super) fn call(&mut self, id: RetrievalId, now: Now) {
        let Some(running) = self.retrievals.all.get_mut(&id) else { return };
        let Some((callee, request)) = running.next.take() else { return };
        let interval = self.pace.start(&callee, now.instant);
        running.call = Some(Call::new(callee, now));
        // A listing is done with one page before it asks for the next.
        let memory = running.memory.take().filter(|_| running.retrieval.path().is_some());
        let source = Some(running.subqueue.mode.source.clone());
        self.actions.push_back(Action::Call { id, source, request, interval, memory });
    }

    fn call_for_guest(&mut self, now: Now) {
        let Some((id, callee, request)) = self.guests.pop_front() else { return };
        let interval = self.pace.start(&callee, now.instant);
        self.retrievals.guests.insert(id, callee);
        self.actions.push_back(Action::Call { id, source: None, request, interval, memory: None });
    }
}
