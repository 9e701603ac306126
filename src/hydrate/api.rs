//! Stripe's API as the running gateway uses it: every call is paced and counted.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::value::RawValue;

use super::budget::{Budget, PER_ENDPOINT, Priority, Turn};
use super::evidence::Evidence;
use crate::base::{Holding, Memory, Time, lock};
use crate::shared::{CurrentSetup, Metrics};
use crate::store::Leases;
use crate::stripe::list::{Page, Query};
use crate::stripe::{ApiError, ApiKey, ApiPath, Client, Request, endpoint};

#[derive(Clone)]
pub struct Apis {
    setup: CurrentSetup,
    leases: Leases,
    metrics: Metrics,
    memory: Memory,
    /// What belongs to each key. It outlasts reloads, and is shared by sources that share the key.
    by_key: Arc<Mutex<HashMap<i64, PerKey>>>,
}

type PerKey = (Arc<Budget>, Arc<Evidence>);

impl Apis {
    pub fn new(setup: CurrentSetup, leases: Leases, metrics: Metrics, memory: Memory) -> Self {
        Self { setup, leases, metrics, memory, by_key: Arc::default() }
    }

    /// The API for a source's events of one mode, if it has a key for them now.
    pub fn for_mode(&self, source: &str, livemode: bool) -> Option<Api> {
        self.for_key(source, self.setup.get().config.sources.get(source)?.key_for(livemode)?)
    }

    pub fn for_key(&self, source: &str, key: &ApiKey) -> Option<Api> {
        let setup = self.setup.get();
        let settings = setup.config.sources.get(source)?;
        let sharing =
            setup.config.sources.values().filter(|other| other.keys().any(|own| own == key));
        let fingerprint = key.fingerprint();
        let (budget, evidence) = lock(&self.by_key).entry(fingerprint).or_default().clone();
        Some(Api {
            leases: self.leases.clone(),
            metrics: self.metrics.clone(),
            memory: self.memory.clone(),
            source: source.to_owned(),
            client: settings.client(key),
            budget,
            evidence,
            own_context: settings.context.clone().unwrap_or_default(),
            schedule: format!("key {fingerprint:x}"),
            rate: sharing.map(|source| source.rate_limit).min()?.get(),
            version: settings.api_version.clone()?,
        })
    }
}

#[derive(Clone)]
pub struct Api {
    leases: Leases,
    metrics: Metrics,
    pub(super) memory: Memory,
    source: String,
    client: Client,
    budget: Arc<Budget>,
    pub(super) evidence: Arc<Evidence>,
    own_context: String,
    schedule: String,
    rate: u32,
    pub version: String,
}

/// A page of events, the request that got it, and when that started.
pub struct Listed {
    pub page: Page,
    pub request: Request,
    pub started: Time,
    _memory: Holding,
}

impl Api {
    /// Names the account that a call with this context reaches.
    pub(super) fn account<'a>(&'a self, context: &'a str) -> &'a str {
        if context.is_empty() { &self.own_context } else { context }
    }

    /// How many calls to one endpoint the budget allows in this time.
    pub(super) fn calls_within(&self, time: Duration) -> usize {
        (time.as_secs_f64() * PER_ENDPOINT.min(self.rate.into())) as usize
    }

    pub async fn turn(&self, path: &ApiPath, priority: Priority) -> Turn {
        // Without the store nothing that is fetched can be kept, so its pacing hardly matters then.
        let book =
            async |interval| self.leases.book(&self.schedule, interval).await.unwrap_or_default();
        self.budget.turn(endpoint(path.as_str()), self.rate, priority, book).await
    }

    /// The reply counts against `memory`, which is to be kept for as long as the reply is.
    pub async fn send(
        &self,
        turn: Turn,
        request: &Request,
        memory: &mut Holding,
    ) -> Result<Box<RawValue>, ApiError> {
        let in_flight = turn.start();
        let answering = self.client.ask(request).await;
        // The job that has the memory may need this place for its next request.
        drop(in_flight);
        let reply = async { answering?.read(memory).await }.await;
        let status = reply.as_ref().map_or_else(|error| error.status, |_| Some(200));
        self.budget.observe(status);
        self.metrics.stripe_request(&self.source, status);
        reply
    }

    /// The page that `request` names, or else the query's first.
    pub async fn list(
        &self,
        query: &Query,
        request: Option<&Request>,
        priority: Priority,
    ) -> Result<Listed, ApiError> {
        let mut smaller = query.smaller_first_pages().filter(|_| request.is_none());
        let mut request = request.cloned().unwrap_or_else(|| query.first_page());
        loop {
            let turn = self.turn(&request.path, priority).await;
            let (started, mut memory) = (Time::now(), self.memory.holding());
            match self.send(turn, &request, &mut memory).await {
                Ok(reply) => {
                    let page = query.page(&request, &reply)?;
                    return Ok(Listed { page, request, started, _memory: memory });
                }
                Err(error) if error.status == Some(400) => request = smaller.next().ok_or(error)?,
                Err(error) => return Err(error),
            }
        }
    }
}
