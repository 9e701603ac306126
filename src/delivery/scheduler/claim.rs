//! This replica's claim on a target. It is kept while there is work, and only prevents duplicates:
//! order does not rest on it.

use std::time::{Duration, Instant};

use crate::store::{CLAIM_RENEWED_EVERY, CLAIM_TRUSTED_FOR};

/// How long a claim is kept after the last work, if more is likely to come. That is so when the
/// last claim ended no longer ago than this, or another replica has just had one.
const LINGER: Duration = Duration::from_millis(500);
/// No signal announces another replica's events, so the claim's holder looks for them: this soon
/// after its last work, and then at doubling intervals.
const POLL: Duration = Duration::from_millis(20);
/// After being refused for this long, what this replica knew of the target's shards is out of date.
const STALE_AFTER: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Default)]
pub enum Claim {
    #[default]
    None,
    Held {
        asked_at: Instant,
        worked_at: Instant,
        linger: Duration,
    },
    Released {
        at: Instant,
    },
    Refused {
        since: Instant,
    },
}

impl Claim {
    pub fn is_held(self) -> bool {
        matches!(self, Self::Held { .. })
    }

    pub fn is_trusted(self, now: Instant) -> bool {
        matches!(self, Self::Held { asked_at, .. } if now < asked_at + CLAIM_TRUSTED_FOR)
    }

    pub fn renew_at(self) -> Option<Instant> {
        let Self::Held { asked_at, .. } = self else { return None };
        Some(asked_at + CLAIM_RENEWED_EVERY)
    }

    pub fn release_at(self) -> Option<Instant> {
        let Self::Held { worked_at, linger, .. } = self else { return None };
        Some(worked_at + linger)
    }

    pub fn poll_at(self, last_visit: Instant) -> Option<Instant> {
        let Self::Held { worked_at, .. } = self else { return None };
        Some(last_visit + POLL.max(last_visit.saturating_duration_since(worked_at)))
            .filter(|at| Some(*at) < self.release_at())
    }

    pub fn granted(&mut self, asked_at: Instant) {
        let (worked_at, linger) = match *self {
            Self::Held { worked_at, linger, .. } => (worked_at, linger),
            Self::Refused { .. } => (asked_at, LINGER),
            Self::Released { at } if asked_at < at + LINGER => (asked_at, LINGER),
            Self::Released { .. } | Self::None => (asked_at, Duration::ZERO),
        };
        *self = Self::Held { asked_at, worked_at, linger };
    }

    pub fn worked(&mut self, now: Instant) {
        if let Self::Held { worked_at, .. } = self {
            *worked_at = now;
        }
    }

    /// Says whether another replica has been serving the target for long.
    pub fn refused(&mut self, now: Instant) -> bool {
        let since = if let Self::Refused { since } = *self { since } else { now };
        *self = Self::Refused { since };
        now - since > STALE_AFTER
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_claim_is_kept_and_polled_for_only_when_more_work_is_likely() {
        let (start, ask) = (Instant::now(), |mut claim: Claim, now| {
            claim.granted(now);
            (claim.poll_at(now), claim.release_at())
        });
        let (soon, late) = (start + LINGER / 2, start + 2 * LINGER);
        assert_eq!(ask(Claim::None, soon), (None, Some(soon)));
        assert_eq!(ask(Claim::Released { at: start }, late), (None, Some(late)));
        for before in [Claim::Released { at: start }, Claim::Refused { since: start }] {
            assert_eq!(ask(before, soon), (Some(soon + POLL), Some(soon + LINGER)));
        }
    }
}
