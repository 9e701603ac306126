//! One fetch, shared by every delivery that was waiting for it when it started.

use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::value::RawValue;
use tokio::sync::OwnedSemaphorePermit;

use super::absence::{self, Meaning};
use super::evidence::Standing;
use super::handover::{Handover, NEEDS_PER_COMMIT};
use super::{Api, Fetched, Priority, Status, complete};
use crate::base::{Fault, Time, backoff};
use crate::rules::Part;
use crate::store::{Delay, Need, NeedId};
use crate::stripe::objects::{Identity, ObjectUrl};
use crate::stripe::{ApiError, ApiPath, Event, mode};

const MAX_BACKOFF: Duration = Duration::from_secs(30);
/// How long a fetch may keep failing while others work.
const GIVE_UP_AFTER: Duration = Duration::from_secs(24 * 3600);
const MAX_SHARERS: usize = 20_000;

const LAGGING: &str = "Stripe does not know the event yet";
const GRANT_ACCESS: &str = "Give the source a key that may read this, then `retry`.";
const CHECK_THE_REQUEST: &str =
    "Check the rule's `include`, `expand` and `complete`, and the source's `api_version`.";

pub struct Single {
    pub handover: Handover,
    /// Missing if the source has no key for the event's mode.
    pub api: Option<Api>,
    pub need: Need,
    pub priority: Priority,
    pub others_work: bool,
}

/// What a job learned about Stripe: that it answers, that it does not, or neither.
pub type Contact = Option<Result<(), ApiError>>;

#[derive(Default)]
pub struct Report {
    pub contact: Contact,
    /// Whether the fetch worked or failed for good, if it came to either.
    pub outcome: Option<Result<(), Fault>>,
    /// How old the fetched object was at its event.
    pub age: Option<Duration>,
}

impl Single {
    /// `queued` is given back once the wait for the budget is over.
    pub async fn run(self, queued: OwnedSemaphorePermit) -> Result<Report> {
        let fetch = &self.need.fetch;
        let (api, path) = match (&self.api, ApiPath::parse(ObjectUrl::read(&fetch.url).url)) {
            (Some(api), Ok(path)) => (api, path),
            (_, Err(unsafe_url)) => {
                return self
                    .refuse(Status::Failed, unsafe_url.to_string(), "Check who can sign events.")
                    .await;
            }
            (None, _) => {
                let cause = format!("the source has no key for {} events", mode(fetch.livemode));
                let advice = "Give it one, or limit the rules that hydrate with `when.livemode`.";
                return self.refuse(Status::Denied, cause, advice).await;
            }
        };
        // Other events have shown meanwhile that it was not lag.
        if api.evidence.lag_ends(self.need.id).is_some()
            && api.evidence.about(api.account(&fetch.context)) == Standing::Wrong
        {
            return self.wrong_account(&[self.need.id], None).await;
        }
        let turn = api.turn(&path, self.priority).await;
        drop(queued);
        // Read before the request starts, so that nobody gets an object older than their event.
        let waiting = self.handover.fetches.waiting_for(fetch, MAX_SHARERS).await?;
        if waiting.is_empty() {
            return Ok(Report::default());
        }
        let (request, started) = (absence::request(path, &self.need), Time::now());
        let (asked_at, mut memory) = (Instant::now(), api.memory.holding());
        let reply = async {
            let reply = self.check(api.send(turn, &request, &mut memory).await?)?;
            complete::whole(api, fetch, reply, self.priority, &mut memory).await
        };
        match reply.await {
            Ok(reply) => {
                match self.need.id.part {
                    Part::Event => api.evidence.found(api.account(&fetch.context)),
                    Part::RelatedObject => {
                        api.evidence.found_an_object(api.account(&fetch.context))
                    }
                }
                self.fulfil(&waiting, Fetched::found(&reply, started, &api.version)).await?;
                let created = Identity::of(&reply).created.map(Time::from_seconds);
                let age = self.need.created.zip(created).map(|(event, object)| event.since(object));
                Ok(Report { age, ..answered(Some(Ok(()))) })
            }
            Err(error) if error.is_retryable() => self.postpone(waiting, error, started).await,
            Err(error) if error.status == Some(404) => {
                self.absent(api, &waiting, error, started, asked_at).await
            }
            Err(error) => {
                let advice =
                    if error.status == Some(403) { GRANT_ACCESS } else { CHECK_THE_REQUEST };
                let fault = Fault::new(&error.message, advice);
                self.fulfil(&waiting, Fetched::missing(error, Some(started))).await?;
                Ok(answered((!absence::is_beyond_reach(&self.need)).then_some(Err(fault))))
            }
        }
    }

    /// Consumers read `not_found` as "deleted", so a 404 counts as that only if nothing else explains it.
    async fn absent(
        &self,
        api: &Api,
        waiting: &[NeedId],
        error: ApiError,
        started: Time,
        asked_at: Instant,
    ) -> Result<Report> {
        let is_expected = |need: &Need| {
            absence::is_beyond_reach(need)
                || absence::may_have_expired(need) && !error.is_unknown_endpoint()
        };
        let (expected, others): (Vec<_>, Vec<_>) =
            self.handover.fetches.describe(waiting).await?.into_iter().partition(is_expected);
        let ids = |needs: &[Need]| Vec::from_iter(needs.iter().map(|need| need.id));
        let not_found = || Fetched::missing(error.clone(), Some(started));
        self.fulfil(&ids(&expected), not_found()).await?;
        let (Some(first), waiting) = (others.first(), ids(&others)) else {
            return Ok(answered(None));
        };

        if error.is_unknown_endpoint() {
            let said = error.message.trim_end_matches('.');
            let message =
                format!("{said}. The source's `api_version`, or the account, lacks this endpoint");
            let advice = "A type that is in preview needs a version that ends in `.preview`.";
            return self.fail(&waiting, ApiError { message, ..error }, Some(started), advice).await;
        }
        match absence::meaning(api, first, asked_at, self.priority).await {
            Meaning::Deleted => {
                self.fulfil(&waiting, not_found()).await.and(Ok(answered(Some(Ok(())))))
            }
            Meaning::WrongAccount => self.wrong_account(&waiting, Some(started)).await,
            Meaning::Unanswered(error) => self.postpone(waiting, error, started).await,
            Meaning::TooEarly(until) => {
                api.evidence.note_lag(&waiting, until);
                let wait = until.saturating_duration_since(Instant::now());
                let delay = Delay { wait, failing: Duration::ZERO, error: LAGGING.into() };
                self.delay(&waiting, delay).await.and(Ok(answered(None)))
            }
        }
    }

    async fn wrong_account(&self, needs: &[NeedId], started: Option<Time>) -> Result<Report> {
        let cause = "Stripe does not know the event, which is under 30 days old, so the API key \
                     seems to belong to another account or sandbox";
        let advice = "Give the source a key of the account that sends its webhooks, then `retry`.";
        self.fail(needs, ApiError::permanent(Some(404), cause), started, advice).await
    }

    async fn fail(
        &self,
        needs: &[NeedId],
        error: ApiError,
        started: Option<Time>,
        advice: &str,
    ) -> Result<Report> {
        let fault = Fault::new(&error.message, advice);
        self.fulfil(needs, Fetched { status: Status::Failed, ..Fetched::missing(error, started) })
            .await?;
        Ok(Report { contact: started.map(|_| Ok(())), outcome: Some(Err(fault)), age: None })
    }

    /// A fetched event replaces the notification, so it had better be the same event.
    fn check(&self, reply: Box<RawValue>) -> Result<Box<RawValue>, ApiError> {
        let is_the_event =
            || Event::parse(reply.get().as_bytes()).is_ok_and(|e| e.id == self.need.event_id);
        if self.need.id.part == Part::Event && !is_the_event() {
            return Err(ApiError::permanent(
                Some(200),
                "Stripe's reply is not the event that was asked for",
            ));
        }
        Ok(reply)
    }

    async fn refuse(&self, status: Status, cause: String, advice: &str) -> Result<Report> {
        let mut waiting = self.handover.fetches.waiting_for(&self.need.fetch, MAX_SHARERS).await?;
        // A need whose row is damaged is not found by its URL.
        waiting.push(self.need.id);
        let part = Fetched { status, ..Fetched::missing(ApiError::permanent(None, &cause), None) };
        self.fulfil(&waiting, part).await?;
        Ok(Report { contact: None, outcome: Some(Err(Fault::new(cause, advice))), age: None })
    }

    async fn postpone(
        &self,
        waiting: Vec<NeedId>,
        error: ApiError,
        started: Time,
    ) -> Result<Report> {
        let alone = self.others_work && error.status != Some(401);
        if alone && self.need.failing >= GIVE_UP_AFTER {
            let message = format!("still failing after 24 hours: {error}");
            let part = Fetched::missing(ApiError { message, ..error.clone() }, Some(started));
            self.fulfil(&[self.need.id], Fetched { status: Status::Failed, ..part }).await?;
        }
        let wait = backoff(self.need.attempts.saturating_add(1), MAX_BACKOFF);
        let failing = if alone { wait } else { Duration::ZERO };
        let delay = Delay { wait, failing, error: error.message.clone() };
        self.delay(&waiting, delay).await?;
        Ok(Report { contact: Some(Err(error)), ..Report::default() })
    }

    async fn delay(&self, needs: &[NeedId], delay: Delay) -> Result<()> {
        for some in needs.chunks(NEEDS_PER_COMMIT) {
            self.handover.fetches.postpone(some.to_vec(), delay.clone()).await?;
        }
        Ok(())
    }

    async fn fulfil(&self, needs: &[NeedId], part: Fetched<'_>) -> Result<()> {
        self.handover.fulfil(&[(needs, part)]).await
    }
}

fn answered(outcome: Option<Result<(), Fault>>) -> Report {
    Report { contact: Some(Ok(())), outcome, age: None }
}
