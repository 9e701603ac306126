//! One fetch, shared by every delivery that was waiting for it when it started.

use std::time::Duration;

use serde_json::value::RawValue;

use super::absence::{self, Absence, Meaning};
use super::complete::{Completion, Progress};
use super::context::{Context, Now};
use super::evidence::Standing;
use super::experience::ObjectList;
use super::step::{Contact, Step};
use crate::base::{Fault, Time, seeded_backoff};
use crate::hydrate::errands::{Errand, Record};
use crate::hydrate::fetched::{Fetched, Status};
use crate::rules::Part;
use crate::store::{Delay, Need, NeedId};
use crate::stripe::objects::{Identity, ObjectUrl};
use crate::stripe::{ApiError, ApiPath, Event, endpoint, mode};

const MAX_BACKOFF: Duration = Duration::from_secs(30);
/// How long a fetch may keep failing while others work.
const GIVE_UP_AFTER: Duration = Duration::from_secs(24 * 3600);

const LAGGING: &str = "Stripe does not know the event yet";
const GRANT_ACCESS: &str = "Give the source a key that may read this, then `retry`.";
const CHECK_THE_REQUEST: &str =
    "Check the rule's `include`, `expand` and `complete`, and its `api_version` or the source's.";

pub struct Single {
    need: Need,
    /// Those that have yet to be given an outcome, in `records`.
    waiting: Vec<NeedId>,
    records: Vec<Record>,
    version: i64,
    started: Now,
    state: State,
}

#[derive(Default)]
enum State {
    #[default]
    Fetching,
    Completing(Completion),
    /// After this 404, the store is asked about the events that wait.
    Describing(ApiError),
    /// And then Stripe, about one of them.
    Checking(ApiError, Absence),
}

impl Single {
    pub fn start(need: Need, waiting: Vec<NeedId>, version: i64, cx: &mut Context) -> (Self, Step) {
        let (records, state) = Default::default();
        let mut single = Self { need, waiting, records, version, started: cx.now, state };
        let step = single.first_step(cx);
        (single, step)
    }

    pub fn path(&self) -> &str {
        self.need.fetch.path()
    }

    fn first_step(&mut self, cx: &mut Context) -> Step {
        let fetch = &self.need.fetch;
        let path = match ApiPath::parse(ObjectUrl::read(&fetch.url).url) {
            Ok(path) => path,
            Err(unsafe_url) => {
                let fault = Fault::new(unsafe_url.to_string(), "Check who can sign events.");
                return self.refuse(Status::Failed, None, fault, cx);
            }
        };
        if cx.rate.is_none() {
            let cause = format!("the source has no key for {} events", mode(fetch.mode.livemode));
            let advice = "Give it one, or limit the rules that hydrate with `when.livemode`.";
            return self.refuse(Status::Denied, None, Fault::new(cause, advice), cx);
        }
        // Other events have shown meanwhile that it was not lag.
        let standing =
            cx.evidence.about(&cx.source.settings.account(&fetch.context), cx.now.instant);
        if cx.evidence.lag_ends(self.need.id).is_some() && standing == Standing::Wrong {
            self.waiting = vec![self.need.id];
            return self.refuse(Status::Failed, Some(404), absence::wrong_account(), cx);
        }
        let mut request = absence::request(path, &self.need);
        request.version = ObjectUrl::read(&fetch.url).version.map(Into::into);
        Step::Call(request)
    }

    pub fn answered(&mut self, reply: Result<Box<RawValue>, ApiError>, cx: &mut Context) -> Step {
        let fetch = &self.need.fetch;
        let progress = match std::mem::take(&mut self.state) {
            State::Checking(error, absence) => {
                return self.absent(error, absence.by_event(reply.map(drop), cx), cx);
            }
            State::Completing(completion) => completion.add(fetch, reply),
            State::Fetching | State::Describing(_) => {
                reply.and_then(|reply| Completion::begin(fetch, self.check(reply)?))
            }
        };
        match progress {
            Ok(Progress::Whole(object)) => self.found(&object, cx),
            Ok(Progress::CutShort(completion, request)) => {
                self.state = State::Completing(completion);
                Step::Call(*request)
            }
            Err(error) if error.is_retryable() => self.postpone(error, cx),
            Err(error) if error.status == Some(404) => {
                self.state = State::Describing(error);
                Step::Store(Errand::Describe(self.waiting.clone()))
            }
            Err(error) => {
                let advice =
                    if error.status == Some(403) { GRANT_ACCESS } else { CHECK_THE_REQUEST };
                if !absence::is_beyond_reach(&self.need) {
                    self.note(Err(Fault::new(&error.message, advice)), cx);
                }
                self.finish(Fetched::missing(error, Some(self.started.time)), Contact::Answered)
            }
        }
    }

    /// A fetched event replaces the notification, so it had better be the same event.
    fn check(&self, reply: Box<RawValue>) -> Result<Box<RawValue>, ApiError> {
        let is_the_event =
            || Event::parse(reply.get().as_bytes()).is_ok_and(|e| e.id == self.need.event_id);
        if self.need.id.part == Part::Event && !is_the_event() {
            let cause = "Stripe's reply is not the event that was asked for";
            return Err(ApiError::permanent(Some(200), cause));
        }
        Ok(reply)
    }

    fn found(&mut self, object: &RawValue, cx: &mut Context) -> Step {
        let (fetch, now) = (&self.need.fetch, cx.now.instant);
        let account = cx.source.settings.account(&fetch.context);
        match self.need.id.part {
            Part::Event => cx.evidence.found(&account, now),
            Part::RelatedObject => cx.evidence.found_an_object(&account),
        }
        let created = Identity::of(object).created.map(Time::from_seconds);
        if let Some((list, (event, object))) =
            ObjectList::of(fetch).zip(self.need.created.zip(created))
        {
            cx.source.experience.learn_age(list, event.since(object), now);
        }
        self.note(Ok(()), cx);
        let part = Fetched::found(object, self.started.time, cx.source.settings.version_of(fetch));
        self.finish(part, Contact::Answered)
    }

    /// Consumers read `not_found` as "deleted", so a 404 counts as that only if nothing else explains it.
    pub fn described(&mut self, needs: Vec<Need>, cx: &mut Context) -> Option<Step> {
        let State::Describing(error) = std::mem::take(&mut self.state) else { return None };
        let is_expected = |need: &Need| {
            absence::is_beyond_reach(need)
                || absence::may_be_unknown(need, cx) && !error.is_unknown_endpoint()
        };
        let (expected, others): (Vec<_>, Vec<_>) = needs.into_iter().partition(is_expected);
        let ids = |needs: &[Need]| Vec::from_iter(needs.iter().map(|need| need.id));
        self.give(ids(&expected), Fetched::missing(error.clone(), Some(self.started.time)));
        self.waiting = ids(&others);
        let Some(first) = others.first() else {
            return Some(Step::Finish(std::mem::take(&mut self.records), Contact::Answered));
        };

        if error.is_unknown_endpoint() {
            let said = error.message.trim_end_matches('.');
            let cause =
                format!("{said}. The source's `api_version`, or the account, lacks this endpoint");
            let advice = "A type that is in preview needs a version that ends in `.preview`.";
            return Some(self.fail(error, Fault::new(cause, advice), cx));
        }
        let absence = Absence::new(first, self.started, cx);
        let meaning = absence.by_evidence(first, cx);
        if meaning.is_none()
            && let Some(question) = absence::request_for_event(first)
        {
            self.state = State::Checking(error, absence);
            return Some(Step::Call(question));
        }
        Some(self.absent(error, meaning.unwrap_or(Meaning::Deleted), cx))
    }

    fn absent(&mut self, error: ApiError, meaning: Meaning, cx: &mut Context) -> Step {
        match meaning {
            Meaning::Deleted => {
                self.note(Ok(()), cx);
                self.finish(Fetched::missing(error, Some(self.started.time)), Contact::Answered)
            }
            Meaning::WrongAccount => {
                self.fail(ApiError { code: None, ..error }, absence::wrong_account(), cx)
            }
            Meaning::Unanswered(error) => self.postpone(error, cx),
            Meaning::TooEarly(until) => {
                cx.evidence.note_lag(&self.waiting, until, cx.now.instant);
                let delay = Delay {
                    wait: until - cx.now.instant,
                    failing: Duration::ZERO,
                    error: LAGGING.into(),
                    version: self.version,
                    outage: None,
                };
                self.delay(delay, Contact::Answered)
            }
        }
    }

    /// Ends for good with what Stripe has answered, in other words.
    fn fail(&mut self, error: ApiError, fault: Fault, cx: &mut Context) -> Step {
        let error = ApiError { message: fault.cause.clone(), ..error };
        let part = Fetched::missing(error, Some(self.started.time));
        self.note(Err(fault), cx);
        self.finish(Fetched { status: Status::Failed, ..part }, Contact::Answered)
    }

    /// Ends for good without asking Stripe.
    fn refuse(
        &mut self,
        status: Status,
        http: Option<u16>,
        fault: Fault,
        cx: &mut Context,
    ) -> Step {
        let part = Fetched::missing(ApiError::permanent(http, &fault.cause), None);
        self.note(Err(fault), cx);
        self.finish(Fetched { status, ..part }, Contact::None)
    }

    fn postpone(&mut self, error: ApiError, cx: &mut Context) -> Step {
        let alone = cx.others_work && error.status != Some(401);
        if alone && self.need.failing >= GIVE_UP_AFTER {
            let message = format!("still failing after 24 hours: {error}");
            let part =
                Fetched::missing(ApiError { message, ..error.clone() }, Some(self.started.time));
            self.give(vec![self.need.id], Fetched { status: Status::Failed, ..part });
        }
        let wait = seeded_backoff(self.need.attempts.saturating_add(1), MAX_BACKOFF, cx.rng);
        let failing = if alone { wait } else { Duration::ZERO };
        let delay = Delay {
            wait,
            failing,
            error: error.message.clone(),
            version: self.version,
            outage: None,
        };
        self.delay(delay, Contact::Failed(error))
    }

    fn delay(&mut self, delay: Delay, contact: Contact) -> Step {
        self.records.push(Record::Postponed(std::mem::take(&mut self.waiting), delay));
        Step::Finish(std::mem::take(&mut self.records), contact)
    }

    fn finish(&mut self, part: Fetched, contact: Contact) -> Step {
        let waiting = std::mem::take(&mut self.waiting);
        self.give(waiting, part);
        Step::Finish(std::mem::take(&mut self.records), contact)
    }

    fn give(&mut self, needs: Vec<NeedId>, part: Fetched) {
        let is_read = self.need.id.part == Part::RelatedObject && part.status.tells_state();
        let read = is_read.then(|| self.need.fetch.read(self.version));
        self.records.push(Record::Fulfilled(needs, part.stored(read)));
    }

    fn note(&self, outcome: Result<(), Fault>, cx: &mut Context) {
        cx.source.streaks.note(endpoint(&self.need.fetch.url), outcome, cx.now.instant);
    }
}
