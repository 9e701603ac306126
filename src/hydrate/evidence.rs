//! What Stripe's answers show about whether a key belongs to an account.

use std::collections::{BTreeMap, HashMap};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::base::lock;
use crate::store::NeedId;

/// How long an answer about one event stands for the others of its account.
const TRUSTED_FOR: Duration = Duration::from_secs(60);
/// After a new event was unknown, no other new one is asked for as a test for this long.
const DOUBTED_FOR: Duration = Duration::from_secs(2);
/// This many unknown events in a row show a wrong account. One may be a stray.
const WRONG_AFTER: u32 = 3;

#[derive(Clone, Copy, PartialEq)]
pub enum Standing {
    /// Stripe knows its events.
    Right,
    Wrong,
    Doubted,
    Untried,
}

/// What Stripe has lately said of each account's events, under one key.
#[derive(Default)]
pub struct Evidence {
    accounts: Mutex<HashMap<String, Answers>>,
    /// The needs whose events were too new to be known, and when that excuse ends.
    lagging: Mutex<BTreeMap<NeedId, Instant>>,
}

#[derive(Clone, Copy)]
struct Answers {
    /// Missing until an event has been found, or has been unknown for longer than lag explains.
    unknown_in_a_row: Option<u32>,
    at: Instant,
}

impl Evidence {
    pub fn about(&self, account: &str) -> Standing {
        let answers = lock(&self.accounts).get(account).copied();
        match answers.filter(|answers| answers.at.elapsed() < TRUSTED_FOR) {
            Some(Answers { unknown_in_a_row: Some(0), .. }) => Standing::Right,
            Some(Answers { unknown_in_a_row: Some(WRONG_AFTER..), .. }) => Standing::Wrong,
            Some(Answers { at, .. }) if at.elapsed() < DOUBTED_FOR => Standing::Doubted,
            _ => Standing::Untried,
        }
    }

    pub fn lag_ends(&self, need: NeedId) -> Option<Instant> {
        lock(&self.lagging).get(&need).copied()
    }

    pub fn note_lag(&self, needs: &[NeedId], ends: Instant) {
        let mut all = lock(&self.lagging);
        all.retain(|_, ends| ends.elapsed() < 10 * TRUSTED_FOR);
        all.extend(needs.iter().map(|need| (*need, ends)));
    }

    pub fn found(&self, account: &str) {
        self.record(account, |_| Some(0));
    }

    /// That ends a suspicion and proves nothing: every account has a balance, for example.
    pub fn found_an_object(&self, account: &str) {
        let mut all = lock(&self.accounts);
        if all.get(account).is_some_and(|answers| answers.unknown_in_a_row > Some(0)) {
            all.remove(account);
        }
    }

    pub fn doubt(&self, account: &str) {
        self.record(account, |unknown| unknown.filter(|count| *count > 0));
    }

    pub fn unknown(&self, account: &str) {
        self.record(account, |unknown| Some(unknown.unwrap_or(0).saturating_add(1)));
    }

    fn record(&self, account: &str, count: impl FnOnce(Option<u32>) -> Option<u32>) {
        let mut all = lock(&self.accounts);
        // An old count is kept for a while, so that one more unknown event renews the verdict.
        all.retain(|_, answers| answers.at.elapsed() < 10 * TRUSTED_FOR);
        let unknown_in_a_row = count(all.get(account).and_then(|answers| answers.unknown_in_a_row));
        all.insert(account.to_owned(), Answers { unknown_in_a_row, at: Instant::now() });
    }
}
