//! Taking a backlog's full events from list pages, up to a hundred to a call.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::context::Context;
use super::experience::{PAYING, Yield};
use super::step::{Answer, Contact, Step};
use crate::hydrate::errands::{Errand, Offer, Record};
use crate::hydrate::fetched::Fetched;
use crate::rules::Part;
use crate::store::{Cutoff, Fetch, Need, NeedId};
use crate::stripe::list::{Pager, Query};
use crate::stripe::{ApiError, Payload, endpoint, event_url};

/// With fewer events waiting than this, each is fetched by itself.
const MIN_EVENTS: usize = 4;
const MAX_SHARERS: usize = 100;
/// For every this many events that are wanted, one page may fail to pay.
const EVENTS_PER_POOR_PAGE: usize = 50;

/// Lists the time range of some events, for as long as that pays.
pub struct EventListing {
    /// Any one of the fetches, for the source, mode and context that they share.
    account: Fetch,
    pager: Pager,
    has_more: bool,
    wanted: BTreeMap<String, Vec<NeedId>>,
    /// How many more pages may fail to pay.
    patience: usize,
    so_far: Yield,
}

/// A need that a list has lacked is fetched by itself.
fn is_listable(need: &Need) -> bool {
    need.id.part == Part::Event && need.attempts == 0 && need.created.is_some()
}

impl EventListing {
    /// Whether the front of a subqueue is a backlog that is worth a list call.
    pub fn is_worthwhile(needs: &[Need], cx: &Context) -> bool {
        let listable = needs.iter().filter(|need| is_listable(need));
        let allows =
            |first: &Need| cx.source.cooldowns.allows(&first.fetch.context, cx.now.instant);
        cx.source.settings.list_events
            && needs.first().is_some_and(|first| is_listable(first) && allows(first))
            && BTreeSet::from_iter(listable.map(|need| &need.event_id)).len() >= MIN_EVENTS
    }

    pub fn start(needs: &[Need]) -> Option<(Self, Step)> {
        let needs = Vec::from_iter(needs.iter().filter(|need| is_listable(need)));
        let account = needs.first()?.fetch.clone();
        let mut wanted = BTreeMap::<_, Vec<_>>::new();
        needs
            .iter()
            .for_each(|need| wanted.entry(need.event_id.clone()).or_default().push(need.id));
        let pager = Pager::new(covering(&account, &needs), None);
        let (patience, step) = (wanted.len() / EVENTS_PER_POOR_PAGE, Step::Call(pager.request()));
        Some((
            Self { account, pager, has_more: true, wanted, patience, so_far: Yield::default() },
            step,
        ))
    }

    /// Offers a page's events to whoever waits for them, wanted or not.
    pub fn answered(&mut self, answer: Answer, cx: &mut Context) -> Step {
        let page = match self.pager.read(answer.reply) {
            Ok(Some(page)) => page,
            Ok(None) => return Step::Call(self.pager.request()),
            Err(error) => return self.finish(Some(error), Vec::new(), cx),
        };
        self.has_more = page.next.is_some();
        let items = page.events.iter().map(|(event, json)| {
            self.wanted.remove(&event.id);
            let part = Fetched::found(json, answer.asked.time, &cx.source.settings.api_version);
            (Fetch { url: event_url(&event.id), ..self.account.clone() }, part.stored(None))
        });
        // An event never changes, so it also serves those who have come since the request.
        let (items, cutoff) = (items.collect(), Cutoff::NONE);
        Step::Store(Errand::Serve(Offer { items, cutoff, max_sharers: MAX_SHARERS }))
    }

    pub fn served(&mut self, count: usize, cx: &mut Context) -> Step {
        self.so_far.add_page(count);
        if count > 0 {
            cx.evidence.found(&cx.source.settings.account(&self.account.context), cx.now.instant);
            cx.source.streaks.note(endpoint(&self.account.url), Ok(()), cx.now.instant);
        }
        if self.wanted.is_empty() || !self.has_more {
            let unlisted = std::mem::take(&mut self.wanted).into_values().flatten().collect();
            return self.finish(None, unlisted, cx);
        }
        if count < PAYING {
            let Some(left) = self.patience.checked_sub(1) else {
                return self.finish(None, Vec::new(), cx);
            };
            self.patience = left;
        }
        Step::Call(self.pager.request())
    }

    fn finish(&self, error: Option<ApiError>, unlisted: Vec<NeedId>, cx: &mut Context) -> Step {
        cx.source.cooldowns.learn(
            &self.account.context,
            self.so_far,
            error.as_ref(),
            cx.now.instant,
        );
        Step::Finish(vec![Record::Unlisted(unlisted)], error.map_or(Contact::Answered, Into::into))
    }
}

fn covering(account: &Fetch, needs: &[&Need]) -> Query {
    let times = || needs.iter().filter_map(|need| need.created);
    let types: BTreeSet<_> = needs.iter().map(|need| need.event_type.clone()).collect();
    Query {
        payload: Payload::Thin,
        context: account.account(),
        from: times().min().unwrap_or_default(),
        // A notification may give its time without the milliseconds that the list goes by.
        to: times()
            .map(|time| if time.0 % 1000 == 0 { time + Duration::from_millis(999) } else { time })
            .max()
            .unwrap_or_default(),
        types: types.into_iter().collect(),
    }
}
