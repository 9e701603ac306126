//! Which of a target's shards are failing, and when to try each again. A shard that has had no
//! trouble is not listed.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::breaker::MAX_PROBE_PAUSE;
use super::window::{Flight, Label, Role};
use crate::base::seeded_backoff;
use crate::sink::{Extent, Failure, Nature};
use crate::store::{KeyHash, ShardId};

/// Routing keys can hold ids. A message whose shard finds no place here is retried by itself.
pub const MAX_SHARDS: usize = 256;
/// This many keys failing, with no confirm between them, show that their shard is failing.
const FAILING_KEYS: usize = 2;
/// It takes more of those that have been seen to fail while others were confirmed.
const FAILING_BAD_KEYS: usize = 8;
/// How many messages that have never been tried a failing shard is probed with at this pace, before
/// the probes back off. It may be only these messages that are bad.
const QUICK_PROBES: u32 = 50;
const QUICK_PROBE_PAUSE: Duration = Duration::from_millis(50);
/// A shard is sent no more once this many messages have become overdue since its last confirm.
const STALLED_AT: usize = 8;
/// How lately another message must have been confirmed for a failure to be a message's own.
const RECENT: Duration = Duration::from_secs(300);
/// The longest that a whole shard waits because some of its messages were told to.
const MAX_DEFERRAL: Duration = Duration::from_secs(300);
/// A recovered shard's backlog is taken in portions that double at this pace, up to [`FULL_SPEED`].
/// A queue that had room for one message is then not sent a thousand.
const RAMP_STEP: Duration = Duration::from_millis(50);
const FULL_SPEED: usize = 512;

#[derive(Default)]
pub struct Shards {
    all: BTreeMap<ShardId, Shard>,
    probes: usize,
}

struct Shard {
    failing: bool,
    /// Why, unless it was found with parked deliveries and has not been tried since.
    failure: Option<Failure>,
    failed_probes: u32,
    quick_probes: u32,
    probing: bool,
    /// Whether the store may have parked deliveries for it.
    parked: bool,
    /// When some of those may next be taken, and how many.
    take_at: Instant,
    portion: usize,
    /// These two count since the last confirm.
    failed_keys: Vec<KeyHash>,
    overdue: usize,
    confirmed_at: Option<Instant>,
    troubled_at: Instant,
}

pub enum Clearance {
    Open,
    Probe,
    Park,
}

/// What is taken to have caused a failure.
#[derive(Clone, Copy, PartialEq)]
pub enum Blame {
    /// The message: others on its shard are being confirmed.
    Message,
    Shard,
    /// It is too early to say.
    Unknown,
    /// There are too many troubled shards to keep track of.
    Untracked,
}

impl Shard {
    fn recover(&mut self, now: Instant) {
        if std::mem::take(&mut self.failing) {
            (self.failure, self.failed_probes, self.take_at, self.portion) = (None, 0, now, 2);
        }
        self.failed_keys.clear();
        self.quick_probes = 0;
    }

    fn back_off(&mut self, may_be_the_message: bool, now: Instant, rng: &mut Rng) {
        if may_be_the_message && self.quick_probes < QUICK_PROBES {
            self.quick_probes += 1;
            self.take_at = now + QUICK_PROBE_PAUSE;
        } else {
            self.failed_probes = self.failed_probes.saturating_add(1);
            self.take_at = now + seeded_backoff(self.failed_probes, MAX_PROBE_PAUSE, rng);
        }
        (self.failing, self.portion) = (true, 1);
    }
}

impl Shards {
    /// What to do with a key's next message.
    pub fn clearance(&self, label: &Label, most_probes: usize, now: Instant) -> Clearance {
        match self.all.get(&label.shard) {
            Some(shard) if !self.can_take(shard, most_probes) => Clearance::Park,
            // As the probe, a retry would take the turn of parked ones that have not been tried.
            Some(shard) if shard.failing && shard.parked && label.is_retry() => Clearance::Park,
            Some(shard) if shard.failing && shard.take_at <= now => Clearance::Probe,
            Some(shard) if shard.failing => Clearance::Park,
            _ => Clearance::Open,
        }
    }

    pub fn probing(&mut self, id: ShardId) {
        self.all
            .entry(id)
            .and_modify(|shard| (shard.probing, self.probes) = (true, self.probes + 1));
    }

    pub fn overdue(&mut self, id: ShardId, now: Instant) {
        if let Some(shard) = self.track(id, now) {
            shard.overdue += 1;
        }
    }

    /// Called for every flight, before what came of it.
    pub fn landed(&mut self, flight: &Flight) {
        let Some(shard) = self.all.get_mut(&flight.label.shard) else { return };
        shard.overdue = shard.overdue.saturating_sub(flight.overdue.into());
        if flight.role == Role::Probe && std::mem::take(&mut shard.probing) {
            self.probes -= 1;
        }
    }

    pub fn confirmed(&mut self, id: ShardId, now: Instant) {
        if let Some(shard) = self.all.get_mut(&id) {
            shard.recover(now);
            (shard.confirmed_at, shard.overdue) = (Some(now), 0);
        }
    }

    /// Lets a shard's messages go again, without taking that as a sign that it works.
    pub fn reopen(&mut self, id: ShardId, now: Instant) {
        self.all.entry(id).and_modify(|shard| shard.recover(now));
    }

    /// With [`Blame::Shard`], the caller parks the delivery.
    pub fn failed(
        &mut self,
        flight: &Flight,
        failure: &Failure,
        now: Instant,
        rng: &mut Rng,
    ) -> Blame {
        let (Label { shard, key, attempts, .. }, crowded) = (flight.label, self.is_crowded());
        let Some(shard) = self.track(shard, now) else { return Blame::Untracked };
        let is_probe = flight.role == Role::Probe;
        let others_work = shard.confirmed_at.is_some_and(|at| now - at < RECENT) && !shard.failing;
        let blame = match failure.extent() {
            Extent::Message if is_probe => Blame::Shard,
            Extent::Message if others_work && attempts > 0 => Blame::Message,
            Extent::Message if crowded => Blame::Untracked,
            Extent::Message => Blame::Unknown,
            Extent::Shard | Extent::Target => Blame::Shard,
        };
        if !shard.failing && !shard.failed_keys.contains(&key) {
            shard.failed_keys.push(key);
        }
        let enough = if blame == Blame::Message { FAILING_BAD_KEYS } else { FAILING_KEYS };
        if is_probe
            || !shard.failing && (blame == Blame::Shard || shard.failed_keys.len() >= enough)
        {
            shard.back_off(failure.extent() == Extent::Message && attempts == 0, now, rng);
        }
        if let Nature::Deferred(pause) = &failure.nature
            && shard.failing
        {
            shard.take_at = shard.take_at.max(now + MAX_DEFERRAL.min(*pause));
        }
        shard.failure = shard.failing.then(|| failure.clone());
        shard.parked |= blame == Blame::Shard;
        blame
    }

    /// The store has parked deliveries for this shard. If that is news, as it is after a restart,
    /// the shard is taken to be failing still.
    pub fn has_parked(&mut self, id: ShardId, now: Instant) {
        let is_news = !self.all.contains_key(&id);
        if let Some(shard) = self.track(id, now) {
            (shard.parked, shard.failing) = (true, shard.failing || is_news);
        }
    }

    /// Whether it is failing only as far as single messages have shown. Its newest message is then
    /// the best probe, as the least likely to share the fault of those that have failed.
    pub fn may_have_bad_messages(&self, id: ShardId) -> bool {
        let is_unexplained = |failure: &Failure| failure.extent() == Extent::Message;
        (self.all.get(&id))
            .is_some_and(|shard| shard.failing && shard.failure.as_ref().is_none_or(is_unexplained))
    }

    pub fn has_any_parked(&self) -> bool {
        self.all.values().any(|shard| shard.parked)
    }

    /// For each shard whose parked deliveries can be taken: when, and how many.
    pub fn takes(&self, most_probes: usize) -> impl Iterator<Item = (Instant, ShardId, usize)> {
        (self
            .all
            .iter()
            .filter(move |(_, shard)| shard.parked && self.can_take(shard, most_probes)))
        .map(|(id, shard)| (shard.take_at, *id, shard.portion))
    }

    pub fn took(&mut self, id: ShardId, more: bool, now: Instant) {
        let Some(shard) = self.all.get_mut(&id) else { return };
        shard.parked = more;
        if !shard.failing {
            // Even at full speed it goes to the back, so that shards take turns.
            shard.take_at = if shard.portion < FULL_SPEED { now + RAMP_STEP } else { now };
            shard.portion = FULL_SPEED.min(shard.portion * 2);
        }
    }

    /// The target has come back, so its shards need not sit out their own backoff.
    pub fn hurry(&mut self, now: Instant) {
        self.all.values_mut().for_each(|shard| shard.take_at = now);
    }

    /// The failures of the shards that have something waiting for them.
    pub fn failures(&self) -> impl Iterator<Item = &Failure> {
        let waited_for = self.all.values().filter(|shard| shard.parked || shard.probing);
        waited_for.filter_map(|shard| shard.failure.as_ref())
    }

    #[cfg(test)]
    pub fn len(&self) -> usize {
        self.all.len()
    }

    /// Whether a shard can be sent another message, once its time has come.
    fn can_take(&self, shard: &Shard, most_probes: usize) -> bool {
        if shard.failing {
            !shard.probing && self.probes < most_probes
        } else {
            shard.overdue < STALLED_AT
        }
    }

    fn is_crowded(&self) -> bool {
        self.all.len() >= MAX_SHARDS
    }

    /// A shard's entry. If need be, it takes the place of the one that has been quiet longest.
    fn track(&mut self, id: ShardId, now: Instant) -> Option<&mut Shard> {
        if self.is_crowded() && !self.all.contains_key(&id) {
            let spare = self.all.iter().filter(|(_, shard)| !shard.parked && !shard.probing);
            let quietest = *spare.min_by_key(|(_, shard)| shard.troubled_at)?.0;
            self.all.remove(&quietest);
        }
        let shard = self.all.entry(id).or_insert(Shard {
            failing: false,
            failure: None,
            failed_probes: 0,
            quick_probes: 0,
            probing: false,
            parked: false,
            take_at: now,
            portion: 1,
            failed_keys: Vec::new(),
            overdue: 0,
            confirmed_at: None,
            troubled_at: now,
        });
        shard.troubled_at = now;
        Some(shard)
    }
}
