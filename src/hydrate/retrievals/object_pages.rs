//! Taking a backlog's objects from v1 list pages, up to a hundred to a call.
//!
//! A list is in the order of creation, and an event does not say when its object was created. So a
//! page is a guess, and may serve nobody. For each such page, [`BACKLOG`] objects are left to be
//! fetched singly before the next guess, which keeps the waste to one call in that many.

use std::time::Duration;

use indexmap::IndexMap;

use super::context::Context;
use super::experience::{ObjectList, Yield};
use super::step::{Answer, Contact, Step};
use crate::base::Time;
use crate::hydrate::errands::{Errand, Offer, Record};
use crate::hydrate::fetched::Fetched;
use crate::store::{Fetch, Need, NeedId};
use crate::stripe::objects::{Identity, List, ObjectUrl};
use crate::stripe::{ApiError, endpoint};

/// How many objects must be waiting for a listing to be tried.
const BACKLOG: usize = 25;
/// The same just after a listing that has paid.
const BACKLOG_WHILE_PAYING: usize = 4;
const MAX_POOR_PAGES: usize = 4;
const MAX_SHARERS: usize = 1000;

/// Reads pages, from newer objects to older ones, for as long as that pays.
pub struct ObjectListing {
    /// Any one of the fetches, for the source, mode and context that they share.
    account: Fetch,
    list: ObjectList,
    /// By URL, the one that has waited longest first.
    wanted: IndexMap<String, Vec<NeedId>>,
    /// The time of the latest event, and how old its object is taken to have been then.
    newest: Time,
    age: Duration,
    /// The object after which the list goes on.
    after: Option<String>,
    /// How many objects single fetches would have brought in the time of the last page.
    to_beat: usize,
    so_far: Yield,
}

/// Where a list could provide a need's object. One that a list has lacked is fetched by itself.
fn list_of(need: &Need) -> Option<ObjectList> {
    ObjectList::of(&need.fetch).filter(|_| need.attempts == 0 && need.created.is_some())
}

impl ObjectListing {
    /// The list that may be tried for a need just now.
    pub fn list_for(need: &Need, cx: &Context) -> Option<ObjectList> {
        let (source, now) = (&cx.source, cx.now.instant);
        let allows = |list: &ObjectList| source.experience.about(list, now).allows_listing(now);
        list_of(need).filter(|list| source.settings.list_objects && allows(list))
    }

    /// A listing for the first need's object and its like, if there are enough.
    pub fn start(needs: &[Need], cx: &mut Context) -> Option<(Self, Step)> {
        let (first, now) = (needs.first()?, cx.now.instant);
        let list = Self::list_for(first, cx)?;
        let lesson = cx.source.experience.about(&list, now);
        let (mut wanted, mut newest) = (IndexMap::<_, Vec<_>>::new(), first.created?);
        for need in needs.iter().filter(|need| list_of(need).as_ref() == Some(&list)) {
            wanted.entry(need.fetch.url.clone()).or_default().push(need.id);
            newest = newest.max(need.created?);
        }
        if wanted.len() < if lesson.is_paying(now) { BACKLOG_WHILE_PAYING } else { BACKLOG } {
            return None;
        }
        let (account, age, (after, to_beat, so_far)) =
            (first.fetch.clone(), lesson.age, Default::default());
        let mut listing = Self { account, list, wanted, newest, age, after, to_beat, so_far };
        let step = listing.next_page(cx);
        Some((listing, step))
    }

    fn next_page(&mut self, cx: &mut Context) -> Step {
        // An object's time is in whole seconds, and so was the one that gave its age.
        let created_by = self.newest - self.age + Duration::from_secs(1);
        match self.list.collection.page(self.account.account(), created_by, self.after.as_deref()) {
            Ok(request) => Step::Call(request),
            Err(error) => self.failed(error, cx),
        }
    }

    /// Offers a page's objects to whoever waited for them, wanted or not.
    pub fn answered(&mut self, Answer { reply, stamp, asked }: Answer, cx: &mut Context) -> Step {
        let took = cx.now.instant - asked.instant;
        self.so_far.took += took;
        let page = match reply.and_then(|reply| List::read(&reply)) {
            Ok(page) => page,
            Err(error) => return self.failed(error, cx),
        };
        // A page has to do better than single fetches would have, in calls and in time.
        self.to_beat = ((took.as_secs_f64() * cx.rate.unwrap_or(0.0)) as usize).max(1);
        self.after = page.last_id().filter(|_| page.has_more);
        let settings = &cx.source.settings;
        let usable = page.data.into_iter().filter_map(|object| {
            let url = self.list.collection.url_of(&Identity::of(&object).id?);
            let fetch = Fetch { url, ..self.account.clone() };
            ObjectUrl::read(&fetch.url).is_satisfied_by(&object).then(|| {
                let found = Fetched::found(&object, asked.time, settings.version_of(&fetch));
                let part = found.stored(Some(fetch.read(stamp.version)));
                (fetch, part)
            })
        });
        let mut items = Vec::from_iter(usable);
        let twins = items.iter().filter_map(|(fetch, part)| {
            Some((fetch.twin(settings.version_if_named()?)?, part.clone()))
        });
        items.extend(Vec::from_iter(twins));
        self.wanted.retain(|url, _| items.iter().all(|(fetch, _)| fetch.url != *url));
        Step::Store(Errand::Serve(Offer { items, cutoff: stamp.cutoff, max_sharers: MAX_SHARERS }))
    }

    pub fn served(&mut self, count: usize, cx: &mut Context) -> Step {
        if count > 0 {
            cx.evidence.found_an_object(&cx.source.settings.account(&self.account.context));
            cx.source.streaks.note(endpoint(&self.account.url), Ok(()), cx.now.instant);
        }
        let is_poor = count <= self.to_beat;
        self.so_far.add_page(count);
        self.so_far.poor_pages += usize::from(is_poor);
        let poor_pages = self.so_far.poor_pages;
        let can_afford_another =
            self.wanted.len() >= BACKLOG * (poor_pages + 1) && poor_pages < MAX_POOR_PAGES;
        if self.wanted.is_empty() || self.after.is_none() || is_poor && !can_afford_another {
            return self.finish(poor_pages.max(1), None, cx);
        }
        self.next_page(cx)
    }

    fn failed(&mut self, error: ApiError, cx: &mut Context) -> Step {
        // This says nothing about listing.
        if error.status == Some(401) {
            return Step::Finish(Vec::new(), Contact::Failed(error));
        }
        self.finish(self.so_far.poor_pages + 1, Some(error), cx)
    }

    /// Leaves objects to be fetched singly, to make up for this many pages.
    fn finish(&mut self, pages: usize, error: Option<ApiError>, cx: &mut Context) -> Step {
        let Self { list, age, so_far, .. } = self;
        cx.source.experience.learn(list.clone(), *age, *so_far, error.as_ref(), cx.now.instant);
        let unlisted = std::mem::take(&mut self.wanted).into_values().take(BACKLOG * pages);
        let records = vec![Record::Unlisted(unlisted.flatten().collect())];
        Step::Finish(records, error.map_or(Contact::Answered, Into::into))
    }
}
