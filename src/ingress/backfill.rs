//! Taking in the events that Stripe lists and the store lacks, oldest first.
//!
//! Stripe lists newest first. So a list is walked once to find the pages with missing events, and
//! those are then taken in reverse. Pages beyond a memory budget are remembered by their request,
//! and read again when their turn comes.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};

use super::Committer;
use crate::base::{Time, backoff};
use crate::config::Source;
use crate::hydrate::{Api, Apis, Fetched, Listed};
use crate::shared::{CurrentSetup, Shutdown};
use crate::store::{Admission, Arrival, Origin, StoreIsFull};
use crate::stripe::list::Query;
use crate::stripe::{ApiError, Payload, Request, as_notification, mode, with_account};

const MEMORY_BUDGET: usize = 4 << 20;
const TRIES_PER_PAGE: u32 = 7;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct BackfillCounts {
    /// Events that Stripe has listed.
    pub listed: usize,
    /// Those that the rules route and the store lacked.
    pub missing: usize,
    /// Those that have been taken in.
    pub stored: usize,
    /// The missing snapshots that are written in another API version than the source's.
    #[serde(default)]
    pub other_version: usize,
}

#[derive(Clone)]
pub struct Backfill {
    pub apis: Apis,
    pub committer: Committer,
    pub setup: CurrentSetup,
    pub shutdown: Shutdown,
}

/// One of a source's lists: that of one key, for one account and one kind of event.
pub struct AccountEvents {
    backfill: Backfill,
    api: Api,
    source: String,
    payload: Payload,
    context: Option<String>,
    /// Tells this list from the source's others, also after its key is rolled.
    pub name: String,
}

impl Backfill {
    pub fn lists(&self, source: &str) -> Vec<AccountEvents> {
        let setup = self.setup.get();
        let Some(settings) = setup.config.sources.get(source) else { return Vec::new() };
        let mut lists = Vec::new();
        for key in settings.keys() {
            let mode = mode(key.livemode() != Some(false));
            let payloads = [Payload::Thin, Payload::Snapshot]
                .into_iter()
                .filter(|own| settings.payload.contains(own));
            for (payload, context) in
                payloads.flat_map(|own| settings.accounts().map(move |account| (own, account)))
            {
                let account = context.as_deref().unwrap_or("the source's own account");
                let name = format!("{mode} {} events of {account}", payload.name());
                // An organization's webhooks name the account of every event.
                let context =
                    context.or(settings.context.clone().filter(|_| key.is_for_organization()));
                lists.extend(self.apis.for_key(source, key).map(|api| AccountEvents {
                    backfill: self.clone(),
                    api,
                    source: source.into(),
                    payload,
                    context,
                    name,
                }));
            }
        }
        lists
    }
}

impl AccountEvents {
    /// Takes in what is missing between two times. With no `origin` it only counts.
    pub async fn repair(
        &self,
        (from, to): (Time, Time),
        origin: Option<Origin>,
        mut report: impl FnMut(BackfillCounts),
    ) -> Result<()> {
        let Some(types) = self.types() else { return Ok(()) };
        let query = Query { payload: self.payload, context: self.context.clone(), from, to, types };
        let mut gaps: Vec<(Request, Option<Vec<Arrival>>)> = Vec::new();
        let (mut next, mut kept_bytes) = (None, 0);
        loop {
            let listed = self.page(&query, next.as_ref()).await?;
            let missing = self.missing(&listed).await?;
            report(BackfillCounts {
                listed: listed.page.events.len(),
                missing: missing.len(),
                stored: 0,
                other_version: missing.iter().filter(|new| self.is_in_other_version(new)).count(),
            });
            if origin.is_some() && !missing.is_empty() {
                kept_bytes += missing.iter().map(footprint).sum::<usize>();
                gaps.push((listed.request, (kept_bytes < MEMORY_BUDGET).then_some(missing)));
            }
            let Some(request) = listed.page.next else { break };
            next = Some(request);
        }

        let Some(origin) = origin else { return Ok(()) };
        for (request, kept) in gaps.into_iter().rev() {
            let mut missing = match kept {
                Some(missing) => missing,
                None => self.missing(&self.page(&query, Some(&request)).await?).await?,
            };
            missing.iter_mut().for_each(|arrival| arrival.origin = origin);
            let admissions = self.backfill.committer.admit(missing).await?;
            let stored =
                admissions.iter().filter(|admission| matches!(admission, Admission::New(_)));
            report(BackfillCounts { stored: stored.count(), ..BackfillCounts::default() });
            if admissions.contains(&Admission::Full) {
                bail!(StoreIsFull);
            }
        }
        Ok(())
    }

    /// The exact types to ask for, which is none to ask for all, unless the rules route nothing.
    fn types(&self) -> Option<Vec<String>> {
        let setup = self.backfill.setup.get();
        let patterns = setup.router.patterns(&self.source, self.payload);
        let Some(exact) =
            patterns.iter().map(|pattern| pattern.exact()).collect::<Option<HashSet<_>>>()
        else {
            return Some(Vec::new());
        };
        let own = exact.into_iter().filter(|name| Payload::of_type(name) == self.payload);
        let mut types: Vec<_> = own.map(str::to_owned).collect();
        types.sort();
        (!types.is_empty()).then_some(types)
    }

    async fn page(&self, query: &Query, request: Option<&Request>) -> Result<Listed> {
        let mut failures = 0;
        loop {
            if self.backfill.shutdown.draining.is_cancelled() {
                bail!("the gateway is shutting down");
            }
            match self.api.list(query, request).await {
                Err(error) if error.transient && failures < TRIES_PER_PAGE => failures += 1,
                listed => {
                    let listed = listed.map_err(|error| self.explain(error));
                    return listed.with_context(|| format!("cannot list the {}", self.name));
                }
            }
            self.backfill.shutdown.pause(backoff(failures, Duration::from_secs(10))).await;
        }
    }

    fn explain(&self, error: ApiError) -> anyhow::Error {
        let setup = self.backfill.setup.get();
        let source = setup
            .config
            .sources
            .get(&self.source)
            .filter(|_| !error.is_retryable() && self.payload == Payload::Thin);
        source.and_then(Source::too_old_to_list).map_or(error.into(), Into::into)
    }

    /// `/v1/events` gives each event in the version of its day, whatever is asked for.
    fn is_in_other_version(&self, arrival: &Arrival) -> bool {
        #[derive(Deserialize)]
        struct Snapshot {
            api_version: String,
        }
        let snapshot = serde_json::from_slice::<Snapshot>(&arrival.body);
        snapshot.is_ok_and(|snapshot| snapshot.api_version != self.api.version)
    }

    /// The page's events that the rules route and the store lacks, oldest first.
    async fn missing(&self, listed: &Listed) -> Result<Vec<Arrival>> {
        let (setup, events) = (self.backfill.setup.get(), &listed.page.events);
        let ids = events.iter().map(|(event, _)| event.id.clone()).collect();
        let known = self.backfill.committer.inbox.known(&self.source, ids).await?;
        let mut missing = Vec::new();
        for ((event, json), _) in events.iter().zip(known).rev().filter(|(_, known)| !known) {
            let mut event = event.clone();
            event.context = event.context.or(self.context.clone());
            let named = self.context.as_ref().map(|own| with_account(json, event.payload, own));
            let named = named.transpose()?;
            let json = named.as_ref().unwrap_or(json);
            let (body, event_part) = match event.payload {
                Payload::Snapshot => (json.get().to_owned(), None),
                Payload::Thin => {
                    let part = Fetched::found(json, listed.started, &self.api.version);
                    (as_notification(json.get())?, Some(part.stored(None)))
                }
            };
            let routes = setup.route(&self.source, &event, &body, Time::now()).await;
            if routes.is_empty() {
                continue;
            }
            let (source, origin) = (self.source.clone(), Origin::Backfill);
            missing.push(Arrival {
                source,
                event,
                body: body.into(),
                origin,
                routes,
                event_part,
                why_unrouted: None,
                object_part: None,
            });
        }
        missing.sort_by_key(|arrival| arrival.event.created);
        Ok(missing)
    }
}

impl std::ops::AddAssign for BackfillCounts {
    fn add_assign(&mut self, step: Self) {
        self.listed += step.listed;
        self.missing += step.missing;
        self.stored += step.stored;
        self.other_version += step.other_version;
    }
}

/// Roughly the memory that an arrival takes.
fn footprint(arrival: &Arrival) -> usize {
    arrival.body.len()
        + arrival.event_part.as_ref().map_or(0, |part| part.json.len())
        + 500 * (1 + arrival.routes.len())
}
