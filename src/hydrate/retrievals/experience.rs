//! What recent listings and fetches have shown about whether listing pays.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crate::store::Fetch;
use crate::stripe::ApiError;
use crate::stripe::objects::Collection;

/// A page of events pays if it serves this many, since one call each would serve one.
pub const PAYING: usize = 2;
/// An object this much older than its event still counts as made with it.
const NEW: Duration = Duration::from_secs(10);
/// Objects that are older than this are too scattered to be found together.
const OLD: Duration = Duration::from_secs(86_400);
const PAYS_FOR: Duration = Duration::from_secs(30);
/// A listing that has not paid is followed by a rest this many times as long as its requests took.
const REST_FACTOR: u32 = 10;
const REST_AFTER_AN_ERROR: Duration = Duration::from_secs(5);
/// Also the rest after a refusal.
const MAX_REST: Duration = Duration::from_secs(600);

/// What one listing has brought.
#[derive(Clone, Copy, Default)]
pub struct Yield {
    pages: usize,
    served: usize,
    /// These two are kept for objects only. A poor page did no better than single fetches would have.
    pub poor_pages: usize,
    pub took: Duration,
}

impl Yield {
    pub fn add_page(&mut self, served: usize) {
        (self.pages, self.served) = (self.pages + 1, self.served + served);
    }
}

/// The accounts for which listing events has lately not paid: until when, and how often in a row.
#[derive(Default)]
pub struct Cooldowns(HashMap<String, (Instant, u32)>);

impl Cooldowns {
    pub fn allows(&self, context: &str, now: Instant) -> bool {
        self.0.get(context).is_none_or(|(until, _)| *until <= now)
    }

    pub fn learn(&mut self, context: &str, got: Yield, error: Option<&ApiError>, now: Instant) {
        self.0.retain(|_, (until, _)| now - *until < MAX_REST);
        let misses = self.0.get(context).map_or(0, |(_, misses)| *misses);
        let calls = got.pages + usize::from(error.is_some());
        let rest = match error {
            // These say nothing about listing.
            Some(error) if matches!(error.status, Some(401 | 429)) => return,
            Some(error) if !error.transient => MAX_REST,
            None if got.served >= got.pages * PAYING => {
                self.0.remove(context);
                return;
            }
            _ => Duration::from_millis(500 << misses.min(10)) * calls as u32,
        };
        self.0.insert(context.to_owned(), (now + rest.min(MAX_REST), misses + 1));
    }
}

/// One account's list of one kind of object.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ObjectList {
    context: String,
    pub collection: Collection,
}

impl ObjectList {
    pub fn of(fetch: &Fetch) -> Option<Self> {
        Some(Self { context: fetch.context.clone(), collection: Collection::of(&fetch.url)? })
    }
}

/// What is known of each list of objects, and since when.
#[derive(Default)]
pub struct Experience(HashMap<ObjectList, (Lesson, Instant)>);

#[derive(Clone, Copy, Default)]
pub struct Lesson {
    /// How old its objects seem to be at their events. An invoice, for example, is paid an hour after
    /// it is created.
    pub age: Duration,
    pays_until: Option<Instant>,
    rests_until: Option<Instant>,
}

impl Lesson {
    pub fn allows_listing(self, now: Instant) -> bool {
        self.age < OLD && self.rests_until.is_none_or(|end| end <= now)
    }

    pub fn is_paying(self, now: Instant) -> bool {
        self.pays_until.is_some_and(|end| now < end)
    }
}

impl Experience {
    pub fn about(&self, list: &ObjectList, now: Instant) -> Lesson {
        let known = self.0.get(list).filter(|(_, at)| now - *at < MAX_REST);
        known.map(|(lesson, _)| *lesson).unwrap_or_default()
    }

    /// While listing pays, what is fetched singly is the exception, and teaches nothing.
    pub fn learn_age(&mut self, list: ObjectList, age: Duration, now: Instant) {
        let (lesson, age) = (self.about(&list, now), if age < NEW { Duration::ZERO } else { age });
        if !lesson.is_paying(now) {
            self.record(list, Lesson { age, ..lesson }, now);
        }
    }

    /// From a listing that looked for objects of this `age`.
    pub fn learn(
        &mut self,
        list: ObjectList,
        age: Duration,
        got: Yield,
        error: Option<&ApiError>,
        now: Instant,
    ) {
        let rest = (got.took * REST_FACTOR).min(MAX_REST);
        let has_paid = got.pages > got.poor_pages && got.served > got.pages;
        let (pays_until, rests_until) = match error {
            Some(error) if error.transient => (None, Some(now + rest.max(REST_AFTER_AN_ERROR))),
            Some(_) => (None, Some(now + MAX_REST)),
            None if has_paid => (Some(now + PAYS_FOR), None),
            None => (None, Some(now + rest)),
        };
        let age = if has_paid { age } else { self.about(&list, now).age };
        self.record(list, Lesson { age, pays_until, rests_until }, now);
    }

    fn record(&mut self, list: ObjectList, lesson: Lesson, now: Instant) {
        self.0.retain(|_, (_, at)| now - *at < MAX_REST);
        self.0.insert(list, (lesson, now));
    }
}
