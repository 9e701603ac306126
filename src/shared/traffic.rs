//! What becomes of each source's webhooks, and the troubles that only traffic can show.
//!
//! Anyone can post to the endpoint. So a bad sign is a trouble only when it comes several times,
//! with no good request among or shortly before them.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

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
struct BadSigns {
    bad: u32,
    good_at: Option<Instant>,
    fault: Option<Fault>,
}

impl BadSigns {
    fn good(&mut self, now: Instant) {
        *self = Self { good_at: Some(now), ..Self::default() };
    }

    fn bad(&mut self, fault: Fault, now: Instant) {
        self.bad = self.bad.saturating_add(1);
        if self.bad >= BAD_SIGNS && self.good_at.is_none_or(|at| now - at > GOOD_FOR) {
            self.fault = Some(fault);
        }
    }

    /// The config has changed, perhaps to fix this.
    fn start_over(&mut self) {
        *self = Self { good_at: self.good_at, ..Self::default() };
    }
}

struct Arrivals {
    webhooks: Webhooks,
    watched_since: Time,
    /// The last acceptance, or else `watched_since`, on the clock that is never stepped.
    quiet_since: Instant,
    refused: BadSigns,
    unrouted: BadSigns,
}

impl Arrivals {
    fn new() -> Self {
        let (webhooks, refused, unrouted) = Default::default();
        Self {
            webhooks,
            watched_since: Time::now(),
            quiet_since: Instant::now(),
            refused,
            unrouted,
        }
    }

    fn accepted(&mut self, routing: Routing, now: Instant) {
        self.quiet_since = now;
        self.webhooks.accepted += 1;
        self.webhooks.last_accepted_at = Some(Time::now());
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
    sources: BTreeMap<String, Arrivals>,
    wrong_path: BadSigns,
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
    pub fn configure(&self, old: Option<&Config>, new: &Config) {
        let state = &mut *lock(&self.0);
        state.wrong_path.start_over();
        state.sources.retain(|name, _| new.sources.contains_key(name));
        for (name, settings) in &new.sources {
            let source = state.sources.entry(name.clone()).or_insert_with(Arrivals::new);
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

    pub fn accepted_webhook(&self, source: &str, routing: Routing) {
        let (state, now) = (&mut *lock(&self.0), Instant::now());
        state.wrong_path.good(now);
        let Some(source) = state.sources.get_mut(source) else { return };
        source.refused.good(now);
        source.accepted(routing, now);
    }

    /// It counts as a webhook does, but says nothing of whether those get through.
    #[cfg(feature = "sqs")]
    pub fn accepted_from_queue(&self, source: &str, routing: Routing) {
        if let Some(source) = lock(&self.0).sources.get_mut(source) {
            source.accepted(routing, Instant::now());
        }
    }

    /// `is_bad_sign` if the request looked like Stripe's, and would be refused again.
    pub fn refused(&self, source: &str, cause: String, is_bad_sign: bool) {
        let state = &mut *lock(&self.0);
        let Some(source) = state.sources.get_mut(source) else { return };
        if is_bad_sign {
            let cause = format!("Stripe's webhooks are refused, and none is accepted: {cause}");
            let advice = "Stripe retries for three days in live mode. After that, use `backfill`.";
            source.refused.bad(Fault::new(cause, advice), Instant::now());
        }
        source.webhooks.refused += 1;
        source.webhooks.last_refusal = Some(cause);
    }

    /// A request that looked like Stripe's came to a path that is no source's.
    pub fn misdirected(&self, path: &str) {
        let state = &mut *lock(&self.0);
        let example = state.sources.keys().next().map_or("NAME", String::as_str);
        let fault = Fault::new(
            format!("signed webhooks come to the wrong path `{path}`, and none is accepted"),
            format!(
                "Correct the destination's URL, or the proxy, to end like `/webhooks/{example}`."
            ),
        );
        state.wrong_path.bad(fault, Instant::now());
    }

    pub fn of(&self, source: &str) -> Webhooks {
        lock(&self.0).sources.get(source).map(|own| own.webhooks.clone()).unwrap_or_default()
    }

    /// When each source last accepted a webhook, if it has.
    pub fn last_accepted(&self) -> Vec<(String, Time)> {
        let last = |(name, own): (&String, &Arrivals)| {
            Some((name.clone(), own.webhooks.last_accepted_at?))
        };
        lock(&self.0).sources.iter().filter_map(last).collect()
    }

    /// Takes in a time that another process has left in the store.
    pub fn learn(&self, source: &str, accepted_at: Time) {
        let state = &mut *lock(&self.0);
        let Some(own) = state.sources.get_mut(source) else { return };
        if own.webhooks.last_accepted_at < Some(accepted_at) {
            let then = Instant::now().checked_sub(accepted_at.elapsed()).unwrap_or(own.quiet_since);
            let is_first = own.webhooks.last_accepted_at.replace(accepted_at).is_none();
            own.quiet_since = if is_first { then } else { then.max(own.quiet_since) };
        }
    }

    /// Brings the troubles that webhooks show up to date.
    pub fn review(&self, config: &Config, troubles: &Troubles) {
        let current = self.faults(config);
        troubles.clear_if(|subject| subject.is_about_webhooks() && !current.contains_key(subject));
        current.into_iter().for_each(|(subject, fault)| troubles.report(subject, true, fault));
    }

    fn faults(&self, config: &Config) -> BTreeMap<Subject, Fault> {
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
            let silence = expected.filter(|every| source.quiet_since.elapsed() > every.0).map(|_| {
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
            steps in prop::collection::vec((prop::bool::weighted(0.2), 0..200u64), 0..30),
        ) {
            let (mut streak, mut seconds, mut history) = (BadSigns::default(), 0, Vec::new());
            let started = Instant::now();
            for (is_good, pause) in steps {
                seconds += pause;
                let now = started + Duration::from_secs(seconds);
                if is_good { streak.good(now) } else { streak.bad(Fault::new("", ""), now) }
                history.push((is_good, seconds));
                let last_three_are_bad = history.iter().rev().take_while(|(good, _)| !good).count() >= 3;
                let lately_good = history.iter().any(|(good, at)| *good && seconds - at <= 300);
                prop_assert_eq!(streak.fault.is_some(), last_three_are_bad && !lately_good);
            }
        }
    }
}
