//! Taking a backlog's full events from list pages, up to a hundred to a call.

use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, Instant};

use anyhow::Result;

use super::api::Listed;
use super::single::Contact;
use super::{Api, Fetched, Handover, Priority};
use crate::store::{Fetch, Need, NeedId, NeedsQuery};
use crate::stripe::list::Query;
use crate::stripe::{Payload, event_url};

/// With fewer events waiting than this, each is fetched by itself.
const MIN_EVENTS: usize = 4;
const MAX_NEEDS: usize = 1000;
const MAX_SHARERS: usize = 100;
/// A page pays if it serves this many events, since one call each would serve one.
const PAYING: usize = 2;
/// For every this many events that are wanted, one page may fail to pay.
const EVENTS_PER_POOR_PAGE: usize = 50;

/// Whether the head of a queue is a backlog that is worth a list call.
pub fn is_worthwhile(head: &[Need]) -> bool {
    let events: BTreeSet<_> =
        head.iter().filter(|need| is_listable(need)).map(|need| &need.event_id).collect();
    head.first().is_some_and(is_listable) && events.len() >= MIN_EVENTS
}

/// A need that a list has lacked is fetched by itself.
fn is_listable(need: &Need) -> bool {
    need.attempts == 0 && need.created.is_some()
}

#[derive(Default)]
pub struct Report {
    pages: usize,
    pub served: usize,
    pub contact: Contact,
}

/// Lists the time range of the first events that `query` finds, for as long as that pays.
pub async fn run(handover: Handover, api: Api, query: NeedsQuery) -> Result<Report> {
    let mut report = Report::default();
    let mut needs = handover.fetches.needs(NeedsQuery { limit: MAX_NEEDS, ..query }).await?;
    needs.retain(is_listable);
    let Some((account, query)) =
        needs.first().map(|first| (first.fetch.clone(), covering(first, &needs)))
    else {
        return Ok(report);
    };
    let mut wanted: HashMap<String, Vec<NeedId>> = HashMap::new();
    for need in needs {
        wanted.entry(need.event_id).or_default().push(need.id);
    }

    let mut patience = wanted.len() / EVENTS_PER_POOR_PAGE;
    let mut next = None;
    while !wanted.is_empty() {
        let listed = api.list(&query, next.as_ref(), Priority::Fresh).await;
        report.pages += 1;
        report.contact = Some(listed.as_ref().map(drop).map_err(Clone::clone));
        let Ok(listed) = listed else { return Ok(report) };
        let served = serve(&handover, &api, &account, &listed).await?;
        report.served += served;
        listed.page.events.iter().for_each(|(event, _)| drop(wanted.remove(&event.id)));
        next = listed.page.next;
        if next.is_none() {
            break;
        }
        if served < PAYING {
            let Some(left) = patience.checked_sub(1) else { return Ok(report) };
            patience = left;
        }
    }
    if !wanted.is_empty() {
        handover.fetches.note_unlisted(wanted.into_values().flatten().collect()).await?;
    }
    Ok(report)
}

fn covering(first: &Need, needs: &[Need]) -> Query {
    let times = || needs.iter().filter_map(|need| need.created);
    let types: BTreeSet<_> = needs.iter().map(|need| need.event_type.clone()).collect();
    Query {
        payload: Payload::Thin,
        context: first.fetch.account(),
        from: times().min().unwrap_or_default(),
        // A notification may give its time without the milliseconds that the list goes by.
        to: times()
            .map(|time| if time.0 % 1000 == 0 { time + Duration::from_millis(999) } else { time })
            .max()
            .unwrap_or_default(),
        types: types.into_iter().collect(),
    }
}

/// Gives a page's events to whoever waits for them, wanted or not. Returns how many found a taker.
async fn serve(handover: &Handover, api: &Api, account: &Fetch, listed: &Listed) -> Result<usize> {
    let items = listed.page.events.iter().map(|(event, json)| {
        let fetch = Fetch { url: event_url(&event.id), ..account.clone() };
        (fetch, Fetched::found(json, listed.started, &api.version))
    });
    let items = Vec::from_iter(items);
    // An event never changes, so it also serves those who have come since the request.
    let served = handover.serve_page(items, handover.fetches.cutoff().await?, MAX_SHARERS).await?;
    if served > 0 {
        api.evidence.found(api.account(&account.context));
    }
    Ok(served)
}

/// The accounts for which listing has lately not paid, and until when it is left alone.
#[derive(Default)]
pub struct Cooldowns(HashMap<String, (Instant, u32)>);

impl Cooldowns {
    const MAX: Duration = Duration::from_secs(600);

    pub fn allows(&self, context: &str) -> bool {
        self.0.get(context).is_none_or(|(until, _)| *until <= Instant::now())
    }

    pub fn learn(&mut self, context: &str, report: &Report) {
        self.0.retain(|_, (until, _)| until.elapsed() < Self::MAX);
        let misses = self.0.get(context).map_or(0, |(_, misses)| *misses);
        let rest = match &report.contact {
            // These say nothing about listing.
            None => return,
            Some(Err(error)) if matches!(error.status, Some(401 | 429)) => return,
            Some(Err(error)) if !error.transient => Self::MAX,
            Some(Ok(())) if report.served >= report.pages * PAYING => {
                self.0.remove(context);
                return;
            }
            _ => Duration::from_millis(500 << misses.min(10)) * report.pages as u32,
        };
        self.0.insert(context.to_owned(), (Instant::now() + rest.min(Self::MAX), misses + 1));
    }
}
