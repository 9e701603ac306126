//! One fetch, shared by every delivery that was waiting for it when it started.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use serde_json::value::RawValue;
use tokio::sync::OwnedSemaphorePermit;

use super::{Api, Fetched, Priority, Status};
use crate::base::{Time, backoff};
use crate::hub::Hub;
use crate::rules::Part;
use crate::store::{Delay, Need, NeedId};
use crate::stripe::{ApiError, ApiPath, Event, Request, mode};

const MAX_BACKOFF: Duration = Duration::from_secs(30);
/// How long a fetch may keep failing while others work.
const GIVE_UP_AFTER: Duration = Duration::from_secs(24 * 3600);
const MAX_SHARERS: usize = 20_000;
/// Each delivery gets a copy of the part, and no one commit may grow long enough to stall intake.
const BYTES_PER_COMMIT: usize = 1 << 20;

pub struct Single {
    pub hub: Arc<Hub>,
    /// Missing if the source has no key for the event's mode.
    pub api: Option<Api>,
    pub need: Need,
    pub priority: Priority,
    pub others_work: bool,
}

/// What a job learned about Stripe: that it answers, that it does not, or neither.
pub type Contact = Option<Result<(), ApiError>>;

impl Single {
    /// `queued` is given back once the wait for the budget is over.
    pub async fn run(self, queued: OwnedSemaphorePermit) -> Result<Contact> {
        let fetch = &self.need.fetch;
        let (api, path) = match (&self.api, ApiPath::parse(&fetch.url)) {
            (Some(api), Ok(path)) => (api, path),
            (_, Err(unsafe_url)) => {
                return self.refuse(Status::Failed, unsafe_url.to_string()).await;
            }
            (None, _) => {
                let mode = mode(fetch.livemode);
                return self
                    .refuse(Status::Denied, format!("the source has no key for {mode} events"))
                    .await;
            }
        };
        let turn = api.turn(&path, self.priority).await;
        drop(queued);
        // Read before the request starts, so that nobody gets an object older than their event.
        let waiting = self.hub.store.waiting_for(fetch, MAX_SHARERS).await?;
        if waiting.is_empty() {
            return Ok(None);
        }
        let mut request = Request::get(path, Some(fetch.context.clone()).filter(|c| !c.is_empty()));
        request.trigger = Some(self.need.event_id.clone());
        let started = Time::now();
        match api.send(turn, &request).await.and_then(|reply| self.check(reply)) {
            Ok(reply) => {
                self.fulfil(&waiting, &Fetched::found(&reply, started, &api.version)).await?
            }
            Err(error) if error.may_pass() => {
                self.postpone(waiting, &error, started).await?;
                return Ok(Some(Err(error)));
            }
            Err(error) => self.fulfil(&waiting, &Fetched::missing(error, Some(started))).await?,
        }
        Ok(Some(Ok(())))
    }

    /// A fetched event replaces the notification, so it had better be the same event.
    fn check(&self, reply: Box<RawValue>) -> Result<Box<RawValue>, ApiError> {
        let is_the_event =
            || Event::parse(reply.get().as_bytes()).is_ok_and(|e| e.id == self.need.event_id);
        if self.need.id.part == Part::Event && !is_the_event() {
            return Err(ApiError::lasting(
                Some(200),
                "Stripe's reply is not the event that was asked for",
            ));
        }
        Ok(reply)
    }

    async fn refuse(&self, status: Status, message: String) -> Result<Contact> {
        let mut waiting = self.hub.store.waiting_for(&self.need.fetch, MAX_SHARERS).await?;
        // A need whose row is damaged is not found by its URL.
        waiting.push(self.need.id);
        let part = Fetched { status, ..Fetched::missing(ApiError::lasting(None, message), None) };
        self.fulfil(&waiting, &part).await.and(Ok(None))
    }

    async fn postpone(&self, waiting: Vec<NeedId>, error: &ApiError, started: Time) -> Result<()> {
        let alone = self.others_work && error.status != Some(401);
        if alone && self.need.failing >= GIVE_UP_AFTER {
            let message = format!("still failing after 24 hours: {error}");
            let part = Fetched::missing(ApiError { message, ..error.clone() }, Some(started));
            self.fulfil(&[self.need.id], &Fetched { status: Status::Failed, ..part }).await?;
        }
        let wait = backoff(self.need.attempts.saturating_add(1), MAX_BACKOFF);
        let failing = if alone { wait } else { Duration::ZERO };
        let delay = Delay { until: Time::now() + wait, failing, error: error.message.clone() };
        self.hub.store.postpone(waiting, delay).await
    }

    async fn fulfil(&self, needs: &[NeedId], part: &Fetched<'_>) -> Result<()> {
        let json: Arc<str> = serde_json::to_string(part)?.into();
        for needs in needs.chunks((BYTES_PER_COMMIT / json.len()).clamp(1, 500)) {
            self.hub.store.fulfil(needs.iter().map(|need| (*need, json.clone())).collect()).await?;
            self.hub.signals.rescan.notify_one();
        }
        Ok(())
    }
}
