//! One key's share of Stripe's rate limits, spent evenly, and what a 429 does to it.
//!
//! Stripe does not say whose limit a call has met. So a 429 slows its own account, and all of them
//! only once it is clear that it is about the key.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crate::stripe::{ApiError, Limit};

/// Stripe allows 25 a second. The rest is room for requests that the network bunches up.
const PER_ENDPOINT: f64 = 22.0;
const MAX_SLOWDOWN: f64 = 16.0;
/// What each success takes off a slowdown. Undoing one halving takes about 14 of them.
const RECOVERY: f64 = 0.95;
/// Requests that were under way together are refused together, and count once.
const TOGETHER: Duration = Duration::from_secs(1);
/// Two accounts that are refused within this time of each other have met the same limit.
const RELATED: Duration = Duration::from_secs(2);
const REMEMBERED_FOR: Duration = Duration::from_secs(60);

/// Where a call goes.
#[derive(Clone, Debug)]
pub struct Callee {
    pub endpoint: String,
    /// Empty for the key's own account.
    pub context: String,
}

pub struct Pace {
    /// The calls a second that the config allows.
    pub rate: u32,
    key: Throttle,
    endpoints: HashMap<String, Throttle>,
    /// Only those that have had a 429.
    accounts: HashMap<String, Account>,
    /// The account and the time of the latest 429 that may have been about the key.
    last_refused: Option<(String, Instant)>,
    successes: u64,
}

#[derive(Clone, Copy)]
struct Throttle {
    /// No call may start before this.
    next: Instant,
    /// How many times slower than allowed to go, and when that last rose.
    slowdown: f64,
    raised: Option<Instant>,
}

struct Account {
    throttle: Throttle,
    /// The count of successes at the first of its present run of 429s.
    refused_since: Option<u64>,
}

impl Throttle {
    fn new(now: Instant) -> Self {
        Self { next: now, slowdown: 1.0, raised: None }
    }

    fn slow_down(&mut self, now: Instant) {
        if self.raised.is_none_or(|at| now - at > TOGETHER) {
            (self.slowdown, self.raised) = ((self.slowdown * 2.0).min(MAX_SLOWDOWN), Some(now));
        }
    }

    fn recover(&mut self) {
        self.slowdown = (self.slowdown * RECOVERY).max(1.0);
    }

    fn matters(&self, now: Instant) -> bool {
        now < self.next + if self.slowdown > 1.0 { REMEMBERED_FOR } else { Duration::ZERO }
    }
}

impl Pace {
    pub fn new(rate: u32, now: Instant) -> Self {
        let (endpoints, accounts, last_refused, successes) = Default::default();
        Self { rate, key: Throttle::new(now), endpoints, accounts, last_refused, successes }
    }

    pub fn endpoint_rate(&self) -> f64 {
        PER_ENDPOINT.min(self.rate.into())
    }

    /// When the next call of any kind may start.
    pub fn key_free_at(&self) -> Instant {
        self.key.next
    }

    pub fn free_at(&self, endpoint: &str, context: &str) -> Instant {
        let account = self.accounts.get(context).map(|account| &account.throttle);
        let narrower = self.endpoints.get(endpoint).into_iter().chain(account);
        narrower.map(|throttle| throttle.next).fold(self.key.next, Instant::max)
    }

    /// Returns the time between the key's calls. It counts from when a call really starts, so calls
    /// that the store has held up cannot all go at once.
    pub fn start(&mut self, callee: &Callee, now: Instant) -> Duration {
        self.endpoints.retain(|_, throttle| throttle.matters(now));
        self.accounts.retain(|_, account| account.throttle.matters(now));
        let interval = |slowdown: f64, rate: f64| Duration::from_secs_f64(slowdown / rate);
        let (key_slowdown, endpoint_rate) = (self.key.slowdown, self.endpoint_rate());
        let endpoint = self.endpoints.entry(callee.endpoint.clone()).or_insert(Throttle::new(now));
        endpoint.next = now
            + interval(key_slowdown, PER_ENDPOINT).max(interval(endpoint.slowdown, endpoint_rate));
        if let Some(Account { throttle, .. }) = self.accounts.get_mut(&callee.context) {
            let is_slowed = throttle.slowdown > 1.0;
            throttle.next =
                if is_slowed { now + interval(throttle.slowdown, endpoint_rate) } else { now };
        }
        self.key.next = now + interval(key_slowdown, self.rate.into());
        self.key.next - now
    }

    /// Halves a pace on a 429, and regains it bit by bit.
    pub fn observe(&mut self, callee: &Callee, error: Option<&ApiError>, now: Instant) {
        match error.map_or((Some(200), None), |error| (error.status, error.limit)) {
            (None, _) | (Some(429), Some(Limit::Object)) => {}
            (Some(429), limit) => self.refused(callee, limit, now),
            (Some(_), _) => {
                self.successes += 1;
                self.key.recover();
                self.endpoints.get_mut(&callee.endpoint).into_iter().for_each(Throttle::recover);
                if let Some(account) = self.accounts.get_mut(&callee.context) {
                    account.throttle.recover();
                    account.refused_since = None;
                }
            }
        }
    }

    fn refused(&mut self, callee: &Callee, limit: Option<Limit>, now: Instant) {
        let new = || Account { throttle: Throttle::new(now), refused_since: None };
        let account = self.accounts.entry(callee.context.clone()).or_insert_with(new);
        // While its calls have been refused, those of other accounts have worked.
        let is_alone = *account.refused_since.get_or_insert(self.successes) < self.successes;
        let is_another =
            |(last, at): (String, Instant)| last != callee.context && now - at < RELATED;
        let follows_another = !is_alone
            && self.last_refused.replace((callee.context.clone(), now)).is_some_and(is_another);
        let is_shared = follows_another || callee.context.is_empty() && limit.is_some();
        match limit {
            _ if !is_shared => account.throttle.slow_down(now),
            Some(Limit::Endpoint) => {
                let endpoint = self.endpoints.entry(callee.endpoint.clone());
                endpoint.or_insert(Throttle::new(now)).slow_down(now);
            }
            _ => self.key.slow_down(now),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A call is written `ENDPOINT CONTEXT`.
    fn callee(call: &str) -> Callee {
        let (endpoint, context) = call.split_once(' ').unwrap_or((call, ""));
        Callee { endpoint: endpoint.into(), context: context.into() }
    }

    /// At 10 calls a second and after these answers, the milliseconds between two calls of each kind.
    fn gaps<const N: usize>(answers: &[(&str, u16, Option<Limit>)], calls: [&str; N]) -> [u128; N] {
        let mut now = Instant::now();
        let mut pace = Pace::new(10, now);
        for (call, status, limit) in answers {
            now += Duration::from_millis(100);
            let error = ApiError { limit: *limit, ..ApiError::permanent(Some(*status), "") };
            pace.observe(&callee(call), Some(&error), now);
        }
        calls.map(callee).map(|callee| {
            pace.start(&callee, now - Duration::from_millis(1));
            (pace.free_at(&callee.endpoint, &callee.context) - now).as_millis() + 1
        })
    }

    #[test]
    fn a_busy_endpoint_is_held_to_its_own_limit_and_holds_up_no_other() {
        let now = Instant::now();
        let mut pace = Pace::new(100, now);
        pace.start(&callee("a"), now);
        assert_eq!(["a", "b"].map(|own| (pace.free_at(own, "") - now).as_millis()), [45, 10]);
    }

    #[test]
    fn a_429_slows_no_more_than_it_is_about() {
        let calls = ["a", "b", "a acct_1", "b acct_2"];
        let after = |call, limit| gaps(&[(call, 429, limit); 3], calls);
        assert_eq!(after("a", Some(Limit::Object)), [100; 4]);
        assert_eq!(after("a", Some(Limit::Endpoint)), [200, 100, 200, 100]);
        assert_eq!(after("a", Some(Limit::Global)), [200; 4]);
        assert_eq!(after("a", None), [200, 200, 100, 100]);
        assert_eq!(after("a acct_1", Some(Limit::Global)), [100, 100, 200, 100]);
    }

    #[test]
    fn a_second_account_slows_the_key_unless_it_is_known_to_fail_alone() {
        let [first, second, fine] =
            [("a acct_1", 429, None), ("a acct_2", 429, None), ("a", 200, None)];
        assert_eq!(gaps(&[first, fine, first], ["b acct_3"]), [100]);
        assert_eq!(gaps(&[first, fine, second], ["b acct_3"]), [200]);
        let known = [&[first, second][..], &[fine; 14], &[first, second]].concat();
        assert_eq!(gaps(&known, ["b acct_3"]), [100]);
    }

    #[test]
    fn successes_restore_the_pace() {
        let mut answers = vec![("a", 429, Some(Limit::Global))];
        answers.extend([("a", 200, None); 14]);
        assert_eq!(gaps(&answers, ["a"]), [100]);
    }
}
