//! What becomes of each source's webhooks, and the troubles that only traffic can show.
//!
//! Anyone can post to the endpoint. So a bad sign is a trouble only when it comes several times,
//! with no good request among or shortly before them.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Subject, Troubles};
use crate::base::{Fault, Time, lock};
use crate::config::Config;

const BAD_SIGNS: u32 = 3;
/// For this long, one good request shows that the set-up works.
const GOOD_FOR: Duration = Duration::from_secs(300);

/// The counts are this process's, since it started.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Webhooks {
    /// Those that got a 200, duplicates and unrouted events included.
    pub accepted: u64,
    pub unrouted: u64,
    pub refused: u64,
    /// By any process that has used the store.
    pub last_accepted_at: Option<Time>,
    /// The cause of the latest refusal.
    pub last_refusal: Option<String>,
}

/// The bad signs of one kind since the last good one.
#[derive(Default)]
struct Streak {
    bad: u32,
    good_at: Option<Time>,
    fault: Option<Fault>,
}

impl Streak {
    fn good(&mut self, now: Time) {
        *self = Self { good_at: Some(now), ..Self::default() };
    }

    fn bad(&mut self, fault: Fault, now: Time) {
        self.bad = self.bad.saturating_add(1);
        if self.bad >= BAD_SIGNS && self.good_at.is_none_or(|at| now.since(at) > GOOD_FOR) {
            self.fault = Some(fault);
        }
    }

    /// The config has changed, perhaps to fix this.
    fn start_over(&mut self) {
        *self = Self { good_at: self.good_at, ..Self::default() };
    }
}

#[derive(Default)]
struct Source {
    webhooks: Webhooks,
    watched_since: Time,
    refused: Streak,
    unrouted: Streak,
}

impl Source {
    fn accepted(&mut self, routing: Routing, now: Time) {
        self.webhooks.accepted += 1;
        self.webhooks.last_accepted_at = Some(now);
        match routing {
            Routing::Routed => self.unrouted.good(now),
            Routing::Unrouted(mistake) => {
                self.webhooks.unrouted += 1;
                mistake.into_iter().for_each(|fault| self.unrouted.bad(fault, now));
            }
        }
    }
}

#[derive(Default)]
struct State {
    sources: BTreeMap<String, Source>,
    wrong_path: Streak,
}

#[derive(Clone, Default)]
pub struct Traffic(Arc<Mutex<State>>);

/// Where an accepted event went.
pub enum Routing {
    Routed,
    /// Nowhere. It has a fault if that looks like a mistake.
    Unrouted(Option<Fault>),
}

impl Traffic {
    pub fn configure(&self, old: Option<&Config>, new: &Config, now: Time) {
        let state = &mut *lock(&self.0);
        state.wrong_path.start_over();
        state.sources.retain(|name, _| new.sources.contains_key(name));
        for (name, settings) in &new.sources {
            let fresh = || Source { watched_since: now, ..Source::default() };
            let source = state.sources.entry(name.clone()).or_insert_with(fresh);
            source.refused.start_over();
            source.unrouted.start_over();
            // What was accepted under other secrets says nothing of these.
            if old
                .and_then(|old| old.sources.get(name))
                .is_none_or(|old| old.secrets != settings.secrets)
            {
                source.refused.good_at = None;
            }
        }
    }

    pub fn accepted_webhook(&self, source: &str, routing: Routing, now: Time) {
        let state = &mut *lock(&self.0);
        state.wrong_path.good(now);
        let Some(source) = state.sources.get_mut(source) else { return };
        source.refused.good(now);
        source.accepted(routing, now);
    }

    /// It counts as a webhook does, but says nothing of whether those get through.
    #[cfg(feature = "sqs")]
    pub fn accepted_from_queue(&self, source: &str, routing: Routing, now: Time) {
        if let Some(source) = lock(&self.0).sources.get_mut(source) {
            source.accepted(routing, now);
        }
    }

    /// `is_bad_sign` if the request looked like Stripe's, and would be refused again.
    pub fn refused(&self, source: &str, cause: String, is_bad_sign: bool, now: Time) {
        let state = &mut *lock(&self.0);
        let Some(source) = state.sources.get_mut(source) else { return };
        if is_bad_sign {
            let cause = format!("Stripe's webhooks are refused, and none is accepted: {cause}");
            let advice = "Stripe retries for three days in live mode. After that, use `backfill`.";
            source.refused.bad(Fault::new(cause, advice), now);
        }
        source.webhooks.refused += 1;
        source.webhooks.last_refusal = Some(cause);
    }

    /// A request that looked like Stripe's came to a path that is no source's.
    pub fn misdirected(&self, path: &str, now: Time) {
        let state = &mut *lock(&self.0);
        let example = state.sources.keys().next().map_or("NAME", String::as_str);
        let fault = Fault::new(
            format!("signed webhooks come to the wrong path `{path}`, and none is accepted"),
            format!(
                "Correct the destination's URL, or the proxy, to end like `/webhooks/{example}`."
            ),
        );
        state.wrong_path.bad(fault, now);
    }

    pub fn of(&self, source: &str) -> Webhooks {
        lock(&self.0).sources.get(source).map(|own| own.webhooks.clone()).unwrap_or_default()
    }

    /// When each source last accepted a webhook, if it has.
    pub fn last_accepted(&self) -> Vec<(String, Time)> {
        let last =
            |(name, own): (&String, &Source)| Some((name.clone(), own.webhooks.last_accepted_at?));
        lock(&self.0).sources.iter().filter_map(last).collect()
    }

    /// Takes in a time that another process has left in the store.
    pub fn learn(&self, source: &str, accepted_at: Time) {
        if let Some(Source { webhooks, .. }) = lock(&self.0).sources.get_mut(source) {
            webhooks.last_accepted_at = webhooks.last_accepted_at.max(Some(accepted_at));
        }
    }

    /// Brings the troubles that webhooks show up to date.
    pub fn review(&self, config: &Config, troubles: &Troubles) {
        let current = self.faults(config, Time::now());
        troubles
            .clear_if(|subject, _| subject.is_about_webhooks() && !current.contains_key(subject));
        current.into_iter().for_each(|(subject, fault)| troubles.report(subject, true, fault));
    }

    fn faults(&self, config: &Config, now: Time) -> BTreeMap<Subject, Fault> {
        let state = &*lock(&self.0);
        let mut all = vec![(Subject::WrongPath, state.wrong_path.fault.clone())];
        for (name, source) in &state.sources {
            let settings = config.sources.get(name);
            let expected = settings.and_then(|settings| settings.expect_every);
            let has_queue = settings.is_some_and(|settings| settings.queue_url().is_some());
            let (what, way) = if has_queue {
                ("event", "its bus and rule lead to the queue")
            } else {
                ("webhook", "its URL leads here")
            };
            let since = source.webhooks.last_accepted_at.unwrap_or(source.watched_since);
            let silence = expected.filter(|every| now.since(since) > every.0).map(|_| {
                Fault::new(
                    format!(
                        "no {what} has been accepted since {since}, which is past `expect_every`"
                    ),
                    format!(
                        "Check that the destination is enabled, and that {way}: \
                         `thinbridge destination ping` tries that."
                    ),
                )
            });
            all.extend([
                (Subject::Refused(name.clone()), source.refused.fault.clone()),
                (Subject::Unrouted(name.clone()), source.unrouted.fault.clone()),
                (Subject::Silent(name.clone()), silence),
            ]);
        }
        all.into_iter().filter_map(|(subject, fault)| Some((subject, fault?))).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn a_streak_is_a_trouble_only_after_several_bad_signs_and_a_while_with_no_good_one(
            steps in prop::collection::vec((prop::bool::weighted(0.2), 0..200i64), 0..30),
        ) {
            let (mut streak, mut seconds, mut history) = (Streak::default(), 0, Vec::new());
            for (is_good, pause) in steps {
                seconds += pause;
                let now = Time::from_seconds(seconds);
                if is_good { streak.good(now) } else { streak.bad(Fault::new("", ""), now) }
                history.push((is_good, seconds));
                let last_three_are_bad = history.iter().rev().take_while(|(good, _)| !good).count() >= 3;
                let lately_good = history.iter().any(|(good, at)| *good && seconds - at <= 300);
                prop_assert_eq!(streak.fault.is_some(), last_three_are_bad && !lately_good);
            }
        }
    }
}
