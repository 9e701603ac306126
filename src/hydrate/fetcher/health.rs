//! Which of a source's fetches are failing.
//!
//! Each failure counts against its account, its endpoint, and the *area* where those two meet. A
//! success clears all three. So whatever still works keeps itself clear, and only what has the fault
//! is slowed.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::base::{Fault, digest, seeded_backoff};
use crate::store::Subqueue;
use crate::stripe::ApiError;

/// An area is failing once this many objects have failed in it, with no success between them.
const FAILING_OBJECTS: usize = 3;
/// This many failures in a row are a trouble.
const TROUBLE_AFTER: u32 = 5;
/// Beyond this many, calls are spaced out. Until then they may be a few bad objects, soon passed.
const SLOW_AFTER: u32 = 32;
const MAX_PAUSE: Duration = Duration::from_secs(3);
/// Short, because what has not been tried yet may well work.
const MAX_FIRST_TRY_PAUSE: Duration = Duration::from_millis(500);
/// Longer than a need waits to be tried again, so that none is left by then.
const REMEMBERED_FOR: Duration = Duration::from_secs(60);
/// How lately another fetch must have worked for a failure to be a fetch's own.
const RECENT: Duration = Duration::from_secs(3600);
/// How many accounts or endpoints a trouble names.
const NAMED: usize = 3;

#[derive(Default)]
pub struct Health {
    accounts: HashMap<String, Streak>,
    endpoints: HashMap<String, Streak>,
    /// By [`Subqueue::area`].
    areas: BTreeMap<String, Area>,
    last_success: Option<Instant>,
}

/// Failures with no success between them.
#[derive(Clone, Copy)]
struct Streak {
    failures: u32,
    latest: Instant,
    /// When the next first try may go, and the next retry.
    paused_until: [Instant; 2],
}

struct Area {
    /// Random.
    id: i64,
    streak: Streak,
    /// Any one of its subqueues.
    subqueue: Subqueue,
    /// Digests of the first few that have failed.
    objects: BTreeSet<i64>,
    error: ApiError,
}

impl Streak {
    fn new(now: Instant) -> Self {
        Self { failures: 0, latest: now, paused_until: [now; 2] }
    }

    fn space_out(&mut self, is_retry: bool, now: Instant, rng: &mut Rng) {
        if let Some(beyond) = self.failures.checked_sub(SLOW_AFTER) {
            let most = if is_retry { MAX_PAUSE } else { MAX_FIRST_TRY_PAUSE };
            self.paused_until[usize::from(is_retry)] = now + seeded_backoff(beyond + 1, most, rng);
        }
    }

    /// A key that an account refuses is refused for all of its objects.
    fn key_refused(&mut self, now: Instant, rng: &mut Rng) {
        self.failures = self.failures.max(SLOW_AFTER);
        let pause = seeded_backoff(self.failures - SLOW_AFTER + 1, MAX_PAUSE, rng);
        self.paused_until = [now + pause; 2];
    }
}

impl Health {
    pub fn is_paused(&self, subqueue: &Subqueue, now: Instant) -> bool {
        let is_retry = usize::from(subqueue.queue.has_retries());
        self.streaks(subqueue).any(|streak| now < streak.paused_until[is_retry])
    }

    /// The latest error of the subqueue's area, if that is failing.
    pub fn failure(&self, subqueue: &Subqueue) -> Option<&ApiError> {
        let area = self.areas.get(subqueue.area())?;
        (area.objects.len() >= FAILING_OBJECTS).then_some(&area.error)
    }

    /// What tells that failure from the area's earlier and later ones.
    pub fn outage(&self, subqueue: &Subqueue) -> Option<i64> {
        self.failure(subqueue).and(self.areas.get(subqueue.area())).map(|area| area.id)
    }

    /// Whether it shares in enough failures to be a trouble.
    pub fn is_troubled(&self, subqueue: &Subqueue) -> bool {
        self.streaks(subqueue).any(|streak| streak.failures >= TROUBLE_AFTER)
    }

    pub fn others_work(&self, now: Instant) -> bool {
        self.last_success.is_some_and(|at| now - at < RECENT)
    }

    pub fn retrieval_started(&mut self, subqueue: &Subqueue, now: Instant, rng: &mut Rng) {
        let area = self.areas.get_mut(subqueue.area()).map(|area| &mut area.streak);
        let all = [
            self.accounts.get_mut(subqueue.context()),
            self.endpoints.get_mut(subqueue.endpoint()),
            area,
        ];
        all.into_iter()
            .flatten()
            .for_each(|own| own.space_out(subqueue.queue.has_retries(), now, rng));
    }

    /// Says whether this ends a trouble.
    pub fn succeeded(&mut self, subqueue: &Subqueue, now: Instant) -> bool {
        let was_troubled = self.is_troubled(subqueue);
        self.last_success = Some(now);
        self.accounts.remove(subqueue.context());
        self.endpoints.remove(subqueue.endpoint());
        self.areas.remove(subqueue.area());
        was_troubled
    }

    /// `object` is the path of what was asked for, or empty for a list.
    pub fn failed(
        &mut self,
        subqueue: &Subqueue,
        object: &str,
        error: ApiError,
        now: Instant,
        rng: &mut Rng,
    ) {
        let new = Streak::new(now);
        let area = self.areas.entry(subqueue.area().into()).or_insert_with(|| Area {
            id: rng.i64(..),
            streak: new,
            subqueue: subqueue.clone(),
            objects: BTreeSet::new(),
            error: error.clone(),
        });
        let account = self.accounts.entry(subqueue.context().into()).or_insert(new);
        let endpoint = self.endpoints.entry(subqueue.endpoint().into()).or_insert(new);
        for streak in [&mut *account, endpoint, &mut area.streak] {
            (streak.failures, streak.latest) = (streak.failures.saturating_add(1), now);
        }
        if error.status == Some(401) {
            account.key_refused(now, rng);
        } else if area.objects.len() < FAILING_OBJECTS {
            area.objects.insert(digest(object));
        }
        area.error = error;
    }

    pub fn forget_old(&mut self, now: Instant) {
        let is_recent = |streak: &Streak| now - streak.latest < REMEMBERED_FOR;
        self.accounts.retain(|_, streak| is_recent(streak));
        self.endpoints.retain(|_, streak| is_recent(streak));
        self.areas.retain(|_, area| is_recent(&area.streak));
    }

    /// What is wrong, and whether an operator has to fix it. `hanging` are calls that are overdue.
    pub fn trouble(&self, hanging: &[&Subqueue]) -> Option<(bool, Fault)> {
        let areas =
            Vec::from_iter(self.areas.values().filter(|area| self.is_troubled(&area.subqueue)));
        let is_refused = |area: &Area| area.error.status == Some(401);
        let worst = areas.iter().max_by_key(|area| (is_refused(area), area.streak.latest));
        let cause = match worst {
            Some(area) => &area.error.message,
            None if hanging.is_empty() => return None,
            None => "no answer from Stripe so far",
        };
        let all = || areas.iter().map(|area| &area.subqueue).chain(hanging.iter().copied());
        let endpoints = some_of(all().map(Subqueue::endpoint).collect());
        let mut accounts = BTreeSet::from_iter(all().map(Subqueue::context));
        let whose = match (accounts.remove(""), accounts.is_empty()) {
            (_, true) => String::new(),
            (false, false) => format!(" for {}", some_of(accounts)),
            (true, false) => format!(" for the source's own account and {}", some_of(accounts)),
        };
        let is_blocked = worst.is_some_and(|area| is_refused(area));
        let advice = if is_blocked {
            "Give the source a working API key. Fetching then resumes by itself."
        } else {
            "Other fetches go on. If this lasts, check the network, Stripe's status page and `rate_limit`."
        };
        Some((
            is_blocked,
            Fault::new(format!("fetching from {endpoints}{whose} fails: {cause}"), advice),
        ))
    }

    fn streaks(&self, subqueue: &Subqueue) -> impl Iterator<Item = &Streak> {
        let area = self.areas.get(subqueue.area()).map(|area| &area.streak);
        let wider =
            [self.accounts.get(subqueue.context()), self.endpoints.get(subqueue.endpoint())];
        wider.into_iter().chain([area]).flatten()
    }
}

fn some_of(names: BTreeSet<&str>) -> String {
    let named = Vec::from_iter(names.iter().copied().take(NAMED)).join(", ");
    if names.len() > NAMED { format!("{named} and {} more", names.len() - NAMED) } else { named }
}
