//! Giving the next turn to a subqueue, to a job that has a further call to make, or to a guest.

use std::time::Instant;

use super::pace::Route;
use super::running::{Call, JobId};
use super::turns::{CLASSES, Class};
use super::{Action, Fetcher, Ticket, Turn};
use crate::hydrate::errands::Errand;
use crate::hydrate::jobs::{Now, PEEK};
use crate::store::FrontQuery;

#[derive(Clone, Copy)]
enum Candidate {
    /// By its position in the agenda.
    Subqueue(usize),
    Job(JobId),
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
        for (class, candidate, free_at) in self.candidates(now.instant) {
            if free_at <= now.instant {
                first[class as usize].get_or_insert((class, candidate));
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
        self.started_last = matches!(chosen, Candidate::Subqueue(_));
        match chosen {
            Candidate::Subqueue(position) => {
                let Some(subqueue) = self.agenda.subqueues().nth(position).cloned() else { return };
                // If only some objects of a failing area are bad, they are likely to be at its front.
                let newest_first = class.is_probe() && !subqueue.queue.has_retries();
                let skip = self.jobs.being_read(&subqueue);
                let source = self.sources.get(&subqueue.mode).map(|(source, _)| &source.settings);
                let named_version = source.and_then(|own| own.version_if_named()).map(Into::into);
                let query = FrontQuery { subqueue, skip, newest_first, named_version, limit: PEEK };
                self.ask_for_front(query, class);
            }
            Candidate::Job(id) if self.jobs.all[&id].job.stamps_each_call() => {
                self.turn = Some(Turn::Stamp(id));
                self.actions.push_back(Action::Store(Ticket::Turn, Errand::Stamp));
            }
            Candidate::Job(id) => self.call(id, now),
            Candidate::Guest => self.call_for_guest(now),
        }
    }

    /// All that waits for nothing but the pace, with the time at which that lets it go.
    fn candidates(&self, now: Instant) -> impl Iterator<Item = (Class, Candidate, Instant)> {
        let free_at = |route: &Route| self.pace.free_at(&route.endpoint, &route.context);
        let jobs = self.jobs.all.iter().filter_map(move |(id, running)| {
            Some((running.class, Candidate::Job(*id), free_at(&running.next.as_ref()?.0)))
        });
        let guest =
            self.guests.front().filter(|_| self.jobs.has_room(Class::Background, None, now));
        let guest =
            guest.map(|(_, route, _)| (Class::Background, Candidate::Guest, free_at(route)));
        let may_start = self.surveys.has_claim && self.jobs.free_slots() > 0;
        let subqueues = self.agenda.subqueues().take_while(move |_| may_start).enumerate();
        let subqueues = subqueues.filter_map(move |(position, own)| {
            let (_, health) = self.sources.get(&own.mode)?;
            let class = Class::of(own.queue, health.failure(own));
            (!health.is_paused(own, now) && self.jobs.admits(own, class, now)).then(|| {
                (
                    class,
                    Candidate::Subqueue(position),
                    self.pace.free_at(own.endpoint(), own.context()),
                )
            })
        });
        let further = jobs.chain(guest);
        let (before, after) =
            if self.started_last { (Some(further), None) } else { (None, Some(further)) };
        before.into_iter().flatten().chain(subqueues).chain(after.into_iter().flatten())
    }

    pub(super) fn ask_for_front(&mut self, query: FrontQuery, class: Class) {
        self.turn = Some(Turn::Front(query.clone(), class));
        self.actions.push_back(Action::Store(Ticket::Turn, Errand::Front(query)));
    }

    /// Starts the call that a job is waiting to make.
    pub(super) fn call(&mut self, id: JobId, now: Now) {
        let Some(running) = self.jobs.all.get_mut(&id) else { return };
        let Some((route, request)) = running.next.take() else { return };
        let interval = self.pace.start(&route, now.instant);
        running.call = Some(Call::new(route, now));
        // A listing is done with one page before it asks for the next.
        let memory = running.memory.take().filter(|_| running.job.path().is_some());
        let source = Some(running.subqueue.mode.source.clone());
        self.actions.push_back(Action::Call { job: id, source, request, interval, memory });
    }

    fn call_for_guest(&mut self, now: Now) {
        let Some((job, route, request)) = self.guests.pop_front() else { return };
        let interval = self.pace.start(&route, now.instant);
        self.jobs.guests.insert(job, route);
        self.actions.push_back(Action::Call { job, source: None, request, interval, memory: None });
    }
}
