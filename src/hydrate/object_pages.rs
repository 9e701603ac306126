//! Taking a backlog's objects from v1 list pages, up to a hundred to a call.
//!
//! A list is in the order of creation, and an event does not say when its object was created. So a
//! page is a guess, and may serve nobody. For each such page, [`BACKLOG`] objects are left to be
//! fetched singly before the next guess, which keeps the waste to one call in that many.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use anyhow::Result;
use indexmap::IndexMap;

use super::single::Contact;
use super::{Api, Fetched, Handover, Priority, complete};
use crate::base::{Holding, Time};
use crate::store::{Cutoff, Fetch, Need, NeedId};
use crate::stripe::objects::{Collection, Identity, List, ObjectUrl};
use crate::stripe::{ApiError, endpoint};

/// How many needs to look at when planning a listing.
pub const MAX_NEEDS: usize = 1000;
/// How many objects must be waiting for a listing to be tried.
const BACKLOG: usize = 25;
/// The same just after a listing that has paid.
const BACKLOG_WHILE_PAYING: usize = 4;
const MAX_POOR_PAGES: usize = 4;
const MAX_SHARERS: usize = 1000;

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

/// One account's list of one kind of object.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ObjectList {
    context: String,
    collection: Collection,
}

impl ObjectList {
    pub fn of(fetch: &Fetch) -> Option<Self> {
        Some(Self { context: fetch.context.clone(), collection: Collection::of(&fetch.url)? })
    }

    pub fn endpoint(&self) -> String {
        endpoint(&self.collection.url_of(""))
    }

    /// Where a list could provide a need's object. One that a list has lacked is fetched by itself.
    pub fn for_need(need: &Need) -> Option<Self> {
        Self::of(&need.fetch).filter(|_| need.attempts == 0 && need.created.is_some())
    }
}

/// What recent fetches have shown about each list.
#[derive(Default)]
pub struct Experience(HashMap<ObjectList, (Lesson, Instant)>);

#[derive(Clone, Copy, Default)]
struct Lesson {
    /// How old its objects seem to be at their events. An invoice, for example, is paid an hour after
    /// it is created.
    age: Duration,
    pays_until: Option<Instant>,
    rests_until: Option<Instant>,
}

fn is_ahead(time: Option<Instant>) -> bool {
    time.is_some_and(|time| Instant::now() < time)
}

impl Experience {
    fn about(&self, list: &ObjectList) -> Lesson {
        let known = self.0.get(list).filter(|(_, at)| at.elapsed() < MAX_REST);
        known.map(|(lesson, _)| *lesson).unwrap_or_default()
    }

    fn record(&mut self, list: ObjectList, lesson: Lesson) {
        self.0.retain(|_, (_, at)| at.elapsed() < MAX_REST);
        self.0.insert(list, (lesson, Instant::now()));
    }

    pub fn allows(&self, list: &ObjectList) -> bool {
        let lesson = self.about(list);
        lesson.age < OLD && !is_ahead(lesson.rests_until)
    }

    /// While listing pays, what is fetched singly is the exception, and teaches nothing.
    pub fn learn_age(&mut self, list: ObjectList, age: Duration) {
        let lesson = self.about(&list);
        if !is_ahead(lesson.pays_until) {
            self.record(
                list,
                Lesson { age: if age < NEW { Duration::ZERO } else { age }, ..lesson },
            );
        }
    }

    pub fn learn(&mut self, list: ObjectList, report: &Report) {
        let (now, rest) = (Instant::now(), (report.took * REST_FACTOR).min(MAX_REST));
        let has_paid = report.pages > report.poor_pages && report.served > report.pages;
        let (pays_until, rests_until) = match &report.contact {
            Some(Err(ApiError { status: Some(401), .. })) => return,
            Some(Err(error)) if error.transient => {
                (None, Some(now + rest.max(REST_AFTER_AN_ERROR)))
            }
            Some(Err(_)) => (None, Some(now + MAX_REST)),
            _ if has_paid => (Some(now + PAYS_FOR), None),
            _ => (None, Some(now + rest)),
        };
        let age = if has_paid { report.age } else { self.about(&list).age };
        self.record(list, Lesson { age, pays_until, rests_until });
    }

    /// A listing for those of the needs that are in this list, if there are enough.
    pub fn plan(&self, list: &ObjectList, mut needs: Vec<Need>) -> Option<Listing> {
        let Lesson { age, pays_until, .. } = self.about(list);
        let enough = if is_ahead(pays_until) { BACKLOG_WHILE_PAYING } else { BACKLOG };
        needs.retain(|need| ObjectList::for_need(need).as_ref() == Some(list));
        let newest = needs.iter().filter_map(|need| need.created).max()?;
        let (account, mut wanted) = (needs.first()?.fetch.clone(), IndexMap::<_, Vec<_>>::new());
        needs.into_iter().for_each(|need| wanted.entry(need.fetch.url).or_default().push(need.id));
        let collection = list.collection.clone();
        (wanted.len() >= enough).then_some(Listing { account, collection, wanted, newest, age })
    }
}

pub struct Listing {
    /// Any one of the fetches, for the source, mode and context that they share.
    account: Fetch,
    collection: Collection,
    /// By URL, the one that has waited longest first.
    wanted: IndexMap<String, Vec<NeedId>>,
    /// The time of the latest event, and how old its object is taken to have been then.
    newest: Time,
    age: Duration,
}

#[derive(Default)]
pub struct Report {
    pub served: usize,
    pages: usize,
    /// Those that did no better than single fetches.
    poor_pages: usize,
    took: Duration,
    age: Duration,
    pub contact: Contact,
}

impl Listing {
    /// Reads pages, from newer objects to older ones, for as long as that pays.
    pub async fn run(mut self, handover: Handover, api: Api, priority: Priority) -> Result<Report> {
        let (mut report, mut after) = (Report { age: self.age, ..Report::default() }, None);
        let to_fetch_singly = loop {
            let mut memory = api.memory.holding();
            let (page, cutoff, started, took) =
                self.page(&handover, &api, after.as_deref(), priority, &mut memory).await?;
            report.took += took;
            report.contact = Some(page.as_ref().map(drop).map_err(Clone::clone));
            let page = match page {
                Ok(page) => page,
                // This says nothing about listing.
                Err(ApiError { status: Some(401), .. }) => break 0,
                Err(_) => break BACKLOG * (report.poor_pages + 1),
            };
            // A page has to do better than single fetches would have, in calls and in time.
            let singles = api.calls_within(took).max(1);
            let served = self.serve(&handover, &api, &page, cutoff, started).await?;
            (report.pages, report.served) = (report.pages + 1, report.served + served);
            report.poor_pages += usize::from(served <= singles);
            after = page.last_id().filter(|_| page.has_more);
            let can_afford_another = self.wanted.len() >= BACKLOG * (report.poor_pages + 1)
                && report.poor_pages < MAX_POOR_PAGES;
            if self.wanted.is_empty() || after.is_none() || served <= singles && !can_afford_another
            {
                break BACKLOG * report.poor_pages.max(1);
            }
        };
        let unlisted = Vec::from_iter(self.wanted.into_values().take(to_fetch_singly).flatten());
        if !unlisted.is_empty() {
            handover.fetches.note_unlisted(unlisted).await?;
        }
        Ok(report)
    }

    /// Also returns which needs the page may serve, when its request started, and how long it took.
    async fn page(
        &self,
        handover: &Handover,
        api: &Api,
        after: Option<&str>,
        priority: Priority,
        memory: &mut Holding,
    ) -> Result<(Result<List, ApiError>, Cutoff, Time, Duration)> {
        // An object's time is in whole seconds, and so was the one that gave its age.
        let created_by = self.newest - self.age + Duration::from_secs(1);
        let request = self.collection.page(self.account.account(), created_by, after);
        let turn = match request {
            Ok(request) => Ok((api.turn(&request.path, priority).await, request)),
            Err(error) => Err(error),
        };
        // Read before the request starts, so that nobody gets an object older than their event.
        let (cutoff, started) = (handover.fetches.cutoff().await?, Time::now());
        let asked = Instant::now();
        let page = async {
            let (turn, request) = turn?;
            List::read(&api.send(turn, &request, memory).await?)
        };
        Ok((page.await, cutoff, started, asked.elapsed()))
    }

    /// Gives a page's objects to whoever waited for them, wanted or not. Returns how many had a taker.
    async fn serve(
        &mut self,
        handover: &Handover,
        api: &Api,
        page: &List,
        cutoff: Cutoff,
        started: Time,
    ) -> Result<usize> {
        let usable = page.data.iter().filter_map(|object| {
            let url = self.collection.url_of(&Identity::of(object).id?);
            let found = Fetched::found(object, started, &api.version);
            complete::is_whole(object, ObjectUrl::read(&url))
                .then(|| (Fetch { url, ..self.account.clone() }, found))
        });
        let usable = Vec::from_iter(usable);
        self.wanted.retain(|url, _| usable.iter().all(|(fetch, _)| fetch.url != *url));
        let served = handover.serve_page(usable, cutoff, MAX_SHARERS).await?;
        if served > 0 {
            api.evidence.found_an_object(api.account(&self.account.context));
        }
        Ok(served)
    }
}
