//! How long to wait before trying again.

use std::time::Duration;

const FIRST: Duration = Duration::from_millis(200);

/// The wait after `failures` failures in a row: doubling up to `most`, less up to half in jitter.
///
/// A function of the count and not an iterator, because the count is often kept in the store.
pub fn backoff(failures: u32, most: Duration) -> Duration {
    let full = FIRST.saturating_mul(2u32.saturating_pow(failures.saturating_sub(1))).min(most);
    full.mul_f64(1.0 - fastrand::f64() / 2.0)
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
