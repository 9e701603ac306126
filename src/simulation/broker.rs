//! A broker that fails in parts, by a plan.

use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;

use super::time::Millis;
use crate::sink::{CONFIRMED, Extent, Failure, Mode, Nature, Outcome, Published};

const TIMEOUT: Millis = 10_000;
pub const DEFERRAL: Millis = 20_000;
const DEFERS_UNTIL: Millis = 600_000;
pub const SHARD_FAULTS: [Fault; 5] =
    [Fault::Forbidden, Fault::ClosesChannel, Fault::Nack, Fault::Hang, Fault::LostConfirm];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// The whole target cannot be reached.
    Down,
    /// The probe passes, and every publish is refused.
    Denied,
    /// The shard is refused, and the broker says so.
    Forbidden,
    /// The same, but a message in bulk learns only that something was refused.
    ClosesChannel,
    /// Each message is refused, with no word on whether others would be.
    Nack,
    /// Each is refused, and must not come again before [`DEFERRAL`] has passed.
    Defers,
    Hang,
    /// Messages arrive, and their confirms do not.
    LostConfirm,
}

#[derive(Clone, Debug)]
pub struct Outage {
    pub fault: Fault,
    pub shards: Range<usize>,
    pub time: Range<Millis>,
}

impl Outage {
    pub fn hits(&self, shard: usize) -> bool {
        matches!(self.fault, Fault::Down | Fault::Denied) || self.shards.contains(&shard)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Poison {
    Rejected,
    Nack,
    Hang,
    /// Until [`DEFERS_UNTIL`].
    Defers,
}

#[derive(Clone)]
pub struct Answer {
    pub after: Millis,
    pub arrives: bool,
    pub outcome: Published,
}

pub struct Broker {
    pub outages: Vec<Outage>,
    pub round_trip: Millis,
}

impl Broker {
    pub fn probe(&self, now: Millis) -> Outcome {
        let is_down = |outage: &Outage| outage.fault == Fault::Down && outage.time.contains(&now);
        if self.outages.iter().any(is_down) { Err(Failure::retry("down", "")) } else { Ok(()) }
    }

    pub fn publish(
        &self,
        shard: usize,
        poison: Option<Poison>,
        mode: Mode,
        now: Millis,
        rng: &mut Rng,
    ) -> Answer {
        let outage = self.outages.iter().find(|o| o.hits(shard) && o.time.contains(&now));
        let poison = poison.filter(|poison| *poison != Poison::Defers || now < DEFERS_UNTIL);
        // Confirms overtake each other.
        let soon = self.round_trip + rng.u64(..=self.round_trip);
        let unexplained = Failure::retry("no confirm", "").of(Extent::Message);
        let forbidden = Failure::blocked("forbidden", "").of(Extent::Shard);
        let (after, arrives, failure) = match (outage.map(|outage| outage.fault), poison) {
            (None, None) => return Answer { after: soon, arrives: true, outcome: Ok(CONFIRMED) },
            (Some(Fault::Down), _) => (rng.u64(soon..TIMEOUT), false, Failure::retry("down", "")),
            (Some(Fault::Denied), _) => (soon, false, Failure::blocked("denied", "")),
            (Some(Fault::ClosesChannel), _) | (None, Some(Poison::Rejected))
                if mode == Mode::Bulk =>
            {
                (soon, false, forbidden.suspect())
            }
            (Some(Fault::Forbidden | Fault::ClosesChannel), _) => (soon, false, forbidden),
            (Some(Fault::Nack), _) | (None, Some(Poison::Nack)) => (soon, false, unexplained),
            (Some(Fault::Defers), _) | (None, Some(Poison::Defers)) => {
                let fault = unexplained.fault.clone();
                (soon, false, Nature::Deferred(Duration::from_millis(DEFERRAL)).because(fault))
            }
            (Some(Fault::Hang), _) | (None, Some(Poison::Hang)) => (TIMEOUT, false, unexplained),
            (Some(Fault::LostConfirm), _) => (TIMEOUT, poison.is_none(), unexplained),
            (None, Some(Poison::Rejected)) => (soon, false, Failure::rejected("too large", "")),
        };
        Answer { after, arrives, outcome: Err(failure) }
    }
}
