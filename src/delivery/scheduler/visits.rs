//! When to visit the store, and what to ask of it. There is one visit at a time, and it carries
//! all the settlements so far, so the store never hands out what has been sent.

use std::time::{Duration, Instant};

use super::breaker::State;
use super::claim::Claim;
use super::outcomes::MAX_BACKOFF;
use super::shards::Shards;
use super::visit_log::{UnderWay, Visits};
use super::{Action, Label, Scheduler};
use crate::base::seeded_backoff;
use crate::sink::Failure;
use crate::store::{Queue, Room, Settlement, Taken, Visit};

/// Each may bring a large message, beyond the target's room.
const SHARDS_PER_VISIT: usize = 4;
/// A visit has a fixed cost. So after one that took this many, the next is given time to fill.
const UNDER_LOAD: usize = 8;
const GATHER: Duration = Duration::from_millis(15);
/// How many deliveries a visit may ask for, however large the last ones were.
const LEAST_COUNT: usize = 16;
const WAIT_FOR_ROOM: Duration = Duration::from_millis(50);
const MAX_STORE_PAUSE: Duration = Duration::from_secs(2);
const ASK_FOR_CLAIM_EVERY: Duration = Duration::from_millis(200);

pub enum Visited<M> {
    /// The store's answer, with its deliveries labelled and moved beside it.
    Done(Taken, Vec<(Label, M)>),
    /// Another replica has the claim. The settlements were recorded.
    Refused,
    Failed,
}

impl<M> Scheduler<M> {
    pub fn visited(&mut self, result: Visited<M>, now: Instant) {
        let Some(mut asked) = self.visits.under_way.take() else { return };
        match result {
            Visited::Failed => {
                asked.settlements.append(&mut self.settlements);
                self.settlements = asked.settlements;
                let visits = &mut self.visits;
                (visits.ready_waiting, visits.failures) = (true, visits.failures.saturating_add(1));
                visits.not_before =
                    now + seeded_backoff(visits.failures, MAX_STORE_PAUSE, &mut self.rng);
            }
            Visited::Refused => {
                self.visits.not_before = now + ASK_FOR_CLAIM_EVERY;
                (self.visits.background_waiting, self.visits.thinning) = Default::default();
                self.breaker.close();
                if self.claim.refused(now) && self.window.is_empty() {
                    (self.shards, self.retry_failure) = (Shards::default(), None);
                    self.visits.retry_at = None;
                }
            }
            Visited::Done(taken, deliveries) => {
                if asked.claims {
                    self.claim.granted(self.visits.started_at);
                }
                self.visits.failures = 0;
                self.take_in(deliveries, now);
                if asked.thins_out {
                    self.visits.thinning.thinned(taken.thinned_out_to, now);
                }
                taken.hurried.iter().for_each(|key| self.window.hurry(*key));
                self.learn(&asked.queues, &taken, now);
            }
        }
    }

    /// The bytes of the messages that it holds, and of those that it has asked the store for.
    pub fn bytes(&self) -> usize {
        self.window.bytes() + self.visits.under_way.as_ref().map_or(0, |visit| visit.bytes)
    }

    pub fn released(&mut self) {
        self.visits.under_way = None;
    }

    pub(super) fn visit_store(&mut self, now: Instant) -> Option<Action<M>> {
        if self.visit_at().is_some_and(|at| at <= now) {
            return Some(self.visit(now));
        }
        self.release_at().filter(|at| *at <= now)?;
        self.claim = Claim::Released { at: now };
        self.visits.under_way = Some(UnderWay::default());
        Some(Action::Release)
    }

    pub(super) fn visit_at(&self) -> Option<Instant> {
        let Visits { started_at: last, not_before, under_load, backlog, .. } = self.visits;
        if self.visits.is_under_way() {
            return None;
        }
        let (whole, room) = (self.whole_room(), self.free_room());
        // Settlements wait for a read to go with, unless no more of them are coming.
        let settle = (!self.settlements.is_empty())
            .then(|| if self.window.is_empty() { last } else { last + GATHER });
        let renew = self.claim.renew_at().filter(|_| !self.window.is_empty());
        let retry =
            self.visits.retry_at.filter(|_| self.may_work() && !self.retry_room().is_empty());
        let read = (self.may_work() && !room.is_empty()).then(|| {
            let ready = self.visits.ready_waiting.then_some(last);
            let poll = self.claim.poll_at(last).filter(|_| self.settings.shared);
            let parked = self.shards.takes(self.settings.alone_at_once()).map(|(at, ..)| at).min();
            [ready, poll, parked, self.background_at()].into_iter().flatten().min()
        });
        let wanted_at = [settle, renew, retry, read.flatten()].into_iter().flatten().min();
        // A visit reads past the whole window, so with a backlog it waits for room to fill.
        let pause = match (backlog, room.less(whole.divided_by(4)).is_empty()) {
            (true, true) => WAIT_FOR_ROOM,
            (false, _) if under_load && !self.settings.urgent => GATHER,
            _ => Duration::ZERO,
        };
        let thin_out = self.visits.thinning.due_at().filter(|_| self.may_work());
        Some(
            wanted_at
                .map(|at| at.max(last + pause))
                .into_iter()
                .chain(thin_out)
                .min()?
                .max(not_before),
        )
    }

    /// As with any backlog, it waits for room to fill.
    fn background_at(&self) -> Option<Instant> {
        let (last, room) = (self.visits.started_at, self.background_room());
        let is_scant = room.less(self.whole_room().divided_by(4)).is_empty();
        (self.visits.background_waiting && !room.is_empty()).then_some(if is_scant {
            last + WAIT_FOR_ROOM
        } else {
            last
        })
    }

    pub(super) fn release_at(&self) -> Option<Instant> {
        let idle_at = self.claim.release_at()?;
        if self.visits.is_under_way() || !self.settlements.is_empty() {
            return None;
        }
        match (self.window.is_empty(), self.may_work()) {
            (true, true) => Some(idle_at),
            // Another replica may be able to reach the broker.
            (true, false) => Some(self.visits.started_at),
            (false, _) => self.stop_by,
        }
    }

    fn whole_room(&self) -> Room {
        let on_trial = matches!(self.breaker.state, State::Trial | State::Trying);
        let count = if on_trial { 1 } else { self.settings.capacity.in_flight };
        Room { count, bytes: self.settings.bytes }
    }

    fn free_room(&self) -> Room {
        let whole = self.whole_room();
        whole.less(self.window.used(whole))
    }

    fn retry_room(&self) -> Room {
        let half = self.free_room().divided_by(2);
        let used = self.window.retries_used(self.settings.capacity.strict);
        Room { count: half.count.min(self.settings.alone_at_once().saturating_sub(used)), ..half }
    }

    /// Background work always leaves a quarter of the room to live events. While those have a backlog
    /// it gets an eighth, so that it still ends.
    fn background_room(&self) -> Room {
        let whole = self.whole_room();
        let most =
            if self.visits.backlog { whole.divided_by(8) } else { whole.less(whole.divided_by(4)) };
        let (own, free) = (most.less(self.window.background()), self.free_room());
        let count = if self.window.background().count == 0 { own.count.max(1) } else { own.count };
        Room { count: count.min(free.count), bytes: own.bytes.min(free.bytes) }
    }

    /// What one visit asks for, of a room. The store looks at as many deliveries as the count says,
    /// even if the bytes run out after a few, so the count follows the size of the last ones.
    fn portion(&self, room: Room) -> Room {
        let likely = (2 * room.bytes).checked_div(self.visits.mean_size).unwrap_or(usize::MAX);
        Room { count: room.count.min(likely.max(LEAST_COUNT)), ..room }
    }

    fn visit(&mut self, now: Instant) -> Action<M> {
        let mut visit =
            Visit { settlements: std::mem::take(&mut self.settlements), ..Visit::default() };
        visit.held = self.window.list();
        let room = self.free_room();
        if self.may_work() && !room.is_empty() {
            let mut shards: Vec<_> = self
                .shards
                .takes(self.settings.alone_at_once())
                .filter(|(at, ..)| *at <= now)
                .collect();
            shards.sort();
            shards.truncate(SHARDS_PER_VISIT);
            let ids = shards.iter().map(|(_, shard, _)| *shard);
            visit.newest_of =
                ids.filter(|shard| self.shards.may_have_bad_messages(*shard)).collect();
            let share = room.divided_by(2 * shards.len().max(1));
            let parked = shards.into_iter().map(|(_, shard, portion)| {
                (Queue::Parked(shard), Room { count: portion.min(share.count), ..share })
            });
            visit.takes.extend(parked);
            let others = visit.takes.iter().fold(Room::default(), |sum, (_, room)| sum.plus(*room));
            let own = if visit.takes.is_empty() { room } else { room.divided_by(2) };
            visit.takes.extend([(Queue::Retries, self.retry_room()), (Queue::Ready, own)]);
            visit.takes.push((Queue::Background, self.background_room()));
            visit.takes.retain(|(_, room)| !room.is_empty());
            // Deep lines never fill more than half of the room, so there is always some for new keys.
            visit.spare = self.portion(room.less(others).less(self.whole_room().divided_by(2)));
            visit.takes.iter_mut().for_each(|(_, room)| *room = self.portion(*room));
        }
        // Settling can move deliveries up into the queue.
        self.visits.ready_waiting = visit.takes.is_empty();
        self.visits.background_waiting = true;
        visit.thin_out_after = self.may_work().then(|| self.visits.thinning.start(now)).flatten();

        let wants_claim = !visit.takes.is_empty() || self.claim.is_held();
        let claim = wants_claim && self.claim.renew_at().is_none_or(|at| at <= now);
        // A restart, a takeover or a failover can leave shards parked that are not known here.
        visit.survey = claim;
        self.visits.started_at = now;
        self.visits.under_way = Some(UnderWay {
            claims: claim,
            thins_out: visit.thin_out_after.is_some(),
            bytes: if visit.takes.is_empty() { 0 } else { room.bytes },
            queues: visit.takes.iter().map(|(queue, _)| *queue).collect(),
            settlements: visit.settlements.clone(),
        });
        Action::Visit { visit, claim }
    }

    fn take_in(&mut self, deliveries: Vec<(Label, M)>, now: Instant) {
        self.visits.under_load = deliveries.len() >= UNDER_LOAD;
        let bytes: usize = deliveries.iter().map(|(label, _)| label.bytes).sum();
        self.visits.mean_size = bytes / deliveries.len().max(1);
        for (label, message) in deliveries {
            // Its shard has changed, as when partitions are added. No probe would end this wait.
            if let Some(Queue::Parked(was)) = label.queue
                && was != label.shard
            {
                self.shards.reopen(was, now);
            }
            self.claim.worked(now);
            self.visits.ready_waiting |= !self.window.add(label, message);
        }
    }

    /// Notes what the queues that were read still hold.
    fn learn(&mut self, queues: &[Queue], taken: &Taken, now: Instant) {
        taken.parked.iter().for_each(|shard| self.shards.has_parked(*shard, now));
        if !queues.is_empty() {
            self.visits.backlog = taken.unfinished.iter().any(|queue| *queue != Queue::Background);
        }
        for queue in queues {
            let more = taken.unfinished.contains(queue);
            match queue {
                Queue::Ready => {
                    self.visits.ready_waiting |= more;
                    self.visits.thinning.saw(more, now);
                }
                Queue::Background => self.visits.background_waiting = more,
                Queue::Parked(shard) => self.shards.took(*shard, more, now),
                Queue::Retries if more => self.visits.retry_at = Some(now),
                Queue::Retries => self.visits.retry_at = taken.next_retry.map(|wait| now + wait),
            }
        }
        // No backoff is that long, so it was deferred, and before this process began.
        if taken.next_retry.is_some_and(|wait| wait > 2 * MAX_BACKOFF) {
            let advice = "`events list --state pending` shows which. It then goes by itself.";
            let cause = "a delivery is waiting for as long as its receiver has asked";
            self.retry_failure.get_or_insert_with(|| Failure::retry(cause, advice));
        }
        // These have failed since the store was asked.
        for (_, settlement) in &self.settlements {
            match settlement {
                Settlement::Parked(shard, _) => self.shards.has_parked(*shard, now),
                Settlement::Retry(wait, _) => _ = self.visits.retry_at.get_or_insert(now + *wait),
                Settlement::Delivered(_) | Settlement::Dead { .. } => {}
            }
        }
        if queues.contains(&Queue::Retries)
            && self.visits.retry_at.is_none()
            && !self.window.has_retries()
        {
            self.retry_failure = None;
            if self.window.is_empty()
                && taken.unfinished.is_empty()
                && !self.shards.has_any_parked()
            {
                self.breaker.close();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::delivery::scheduler::Settings;
    use crate::sink::Capacity;
    use crate::store::{Delivery, ShardId};

    #[test]
    fn a_visit_asks_for_fewer_deliveries_after_large_ones() {
        let count_after = |sizes: &[usize]| {
            let (capacity, now) = (Capacity::one_by_one(1000), Instant::now());
            let settings = Settings { capacity, bytes: 2_000_000, urgent: false, shared: false };
            let mut scheduler = Scheduler::new(settings, fastrand::Rng::with_seed(0), now);
            let label = Label::new(&Delivery::default(), ShardId::of(""));
            let taken = sizes.iter().map(|&bytes| (Label { bytes, ..label }, ()));
            scheduler.take_in(taken.collect(), now);
            scheduler.portion(scheduler.whole_room()).count
        };
        assert_eq!(
            [&[][..], &[400], &[50_000], &[1_000_000]].map(count_after),
            [1000, 1000, 80, 16]
        );
    }
}
