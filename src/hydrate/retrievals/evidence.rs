//! What Stripe's answers show about whether a key belongs to an account.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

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
    accounts: HashMap<String, Answers>,
    /// The needs whose events were too new to be known, and when that excuse ends.
    lagging: BTreeMap<NeedId, Instant>,
}

#[derive(Clone, Copy)]
struct Answers {
    /// Missing until an event has been found, or has been unknown for longer than lag explains.
    unknown_in_a_row: Option<u32>,
    at: Instant,
}

impl Evidence {
    pub fn about(&self, account: &str, now: Instant) -> Standing {
        match self.accounts.get(account).filter(|answers| now - answers.at < TRUSTED_FOR) {
            Some(Answers { unknown_in_a_row: Some(0), .. }) => Standing::Right,
            Some(Answers { unknown_in_a_row: Some(WRONG_AFTER..), .. }) => Standing::Wrong,
            Some(Answers { at, .. }) if now - *at < DOUBTED_FOR => Standing::Doubted,
            _ => Standing::Untried,
        }
    }

    pub fn lag_ends(&self, need: NeedId) -> Option<Instant> {
        self.lagging.get(&need).copied()
    }

    pub fn note_lag(&mut self, needs: &[NeedId], ends: Instant, now: Instant) {
        self.lagging.retain(|_, ends| now - *ends < 10 * TRUSTED_FOR);
        self.lagging.extend(needs.iter().map(|need| (*need, ends)));
    }

    pub fn found(&mut self, account: &str, now: Instant) {
        self.record(account, now, |_| Some(0));
    }

    /// That ends a suspicion and proves nothing: every account has a balance, for example.
    pub fn found_an_object(&mut self, account: &str) {
        if self.accounts.get(account).is_some_and(|answers| answers.unknown_in_a_row > Some(0)) {
            self.accounts.remove(account);
        }
    }

    pub fn doubt(&mut self, account: &str, now: Instant) {
        self.record(account, now, |unknown| unknown.filter(|count| *count > 0));
    }

    pub fn unknown(&mut self, account: &str, now: Instant) {
        self.record(account, now, |unknown| Some(unknown.unwrap_or(0).saturating_add(1)));
    }

    fn record(
        &mut self,
        account: &str,
        now: Instant,
        count: impl FnOnce(Option<u32>) -> Option<u32>,
    ) {
        // An old count is kept for a while, so that one more unknown event renews the verdict.
        self.accounts.retain(|_, answers| now - answers.at < 10 * TRUSTED_FOR);
        let before = self.accounts.get(account).and_then(|answers| answers.unknown_in_a_row);
        self.accounts
            .insert(account.to_owned(), Answers { unknown_in_a_row: count(before), at: now });
    }
}
