//! How long to wait before trying again.

use std::time::Duration;

use fastrand::Rng;

const FIRST: Duration = Duration::from_millis(200);

/// The wait after `failures` failures in a row: doubling up to `most`, less up to half in jitter.
///
/// A function of the count and not an iterator, because the count is often kept in the store.
pub fn backoff(failures: u32, most: Duration) -> Duration {
    seeded_backoff(failures, most, &mut Rng::new())
}

/// The same, for a caller whose runs must be repeatable.
pub fn seeded_backoff(failures: u32, most: Duration, rng: &mut Rng) -> Duration {
    let full = FIRST.saturating_mul(2u32.saturating_pow(failures.saturating_sub(1))).min(most);
    full.mul_f64(1.0 - rng.f64() / 2.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn grows_to_the_limit_and_never_past_it() {
        let most = Duration::from_secs(30);
        assert!(backoff(1, most) <= FIRST);
        for failures in [9, 33, u32::MAX] {
            assert!((most / 2..=most).contains(&backoff(failures, most)));
        }
    }
}
