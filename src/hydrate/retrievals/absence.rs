//! What a 404 means. Stripe gives one for a deleted object, and for everything if the key is another
//! account's. It keeps events for 30 days, so asking for a young event tells the two apart.

use std::time::{Duration, Instant};

use super::context::{Context, Now};
use super::evidence::Standing;
use crate::base::Fault;
use crate::rules::Part;
use crate::store::Need;
use crate::stripe::catalogue::SAMPLE_PREFIX;
use crate::stripe::list::HISTORY;
use crate::stripe::{
    ApiError, ApiPath, Payload, Request, SYNCED, event_url, reports_lost_access, snapshot_url,
};

/// How long after its webhook an event may still be unknown to the API. It fits in `ack_timeout`.
const LAG: Duration = Duration::from_secs(5);
/// Stripe's clock, and the moment at which it drops an event, are not exactly known.
const MARGIN: Duration = Duration::from_secs(3600);

pub enum Meaning {
    Deleted,
    /// The event is unknown, but so new that it should be asked for again at this time.
    TooEarly(Instant),
    WrongAccount,
    /// Stripe could not be asked just now.
    Unanswered(ApiError),
}

/// Whether Stripe cannot be expected to serve anything for this need's event.
pub fn is_beyond_reach(need: &Need) -> bool {
    need.event_id.starts_with(SAMPLE_PREFIX) || reports_lost_access(&need.event_type)
}

/// Whether Stripe may lack the need's event although the key is right.
pub fn may_be_unknown(need: &Need, cx: &Context) -> bool {
    if need.event_type == SYNCED {
        let account = cx.source.settings.account(&need.fetch.context);
        return cx.evidence.about(&account, cx.now.instant) != Standing::Wrong;
    }
    need.created.is_none_or(|created| cx.now.time.since(created) > HISTORY - MARGIN)
}

pub fn wrong_account() -> Fault {
    Fault::new(
        "Stripe does not know the event, which is under 30 days old, so the API key seems to belong \
         to another account or sandbox",
        "Give the source a key of the account that sends its webhooks, then `retry`.",
    )
}

/// The request for a path on behalf of a need.
pub fn request(path: ApiPath, need: &Need) -> Request {
    let mut request = Request::get(path, need.fetch.account());
    request.trigger = (need.event_type != SYNCED).then(|| need.event_id.clone());
    request
}

pub fn request_for_event(need: &Need) -> Option<Request> {
    let url = match Payload::of_type(&need.event_type) {
        Payload::Thin => event_url(&need.event_id),
        Payload::Snapshot => snapshot_url(&need.event_id),
    };
    Some(request(ApiPath::parse(&url).ok()?, need))
}

/// A 404 for a need whose event Stripe should know.
pub struct Absence {
    account: String,
    /// Until when lag may explain that the event is unknown, if that was still so at the request.
    early_until: Option<Instant>,
}

impl Absence {
    pub fn new(need: &Need, asked: Now, cx: &Context) -> Self {
        // The time of day counts only at the first 404, so no step of it makes the wait longer than `LAG`.
        let by_its_age = || asked.instant + LAG.saturating_sub(asked.time.since(need.received_at));
        let lag_ends = cx.evidence.lag_ends(need.id).unwrap_or_else(by_its_age);
        let account = cx.source.settings.account(&need.fetch.context);
        Self { account, early_until: Some(lag_ends).filter(|end| asked.instant < *end) }
    }

    /// What it means, if what is known already is enough to tell.
    pub fn by_evidence(&self, need: &Need, cx: &mut Context) -> Option<Meaning> {
        match cx.evidence.about(&self.account, cx.now.instant) {
            _ if need.id.part == Part::Event => Some(self.event_is_unknown(cx)),
            Standing::Right => Some(Meaning::Deleted),
            Standing::Wrong => Some(Meaning::WrongAccount),
            Standing::Doubted => self.early_until.map(Meaning::TooEarly),
            Standing::Untried => None,
        }
    }

    /// What it means, given the answer to [`request_for_event`].
    pub fn by_event(&self, answer: Result<(), ApiError>, cx: &mut Context) -> Meaning {
        match answer {
            Err(error) if error.is_retryable() => Meaning::Unanswered(error),
            Err(error) if error.status == Some(404) && !error.is_unknown_endpoint() => {
                self.event_is_unknown(cx)
            }
            // A key that may not read events leaves no way to tell.
            Ok(()) | Err(_) => {
                cx.evidence.found(&self.account, cx.now.instant);
                Meaning::Deleted
            }
        }
    }

    fn event_is_unknown(&self, cx: &mut Context) -> Meaning {
        let now = cx.now.instant;
        if let Some(until) = self.early_until
            && cx.evidence.about(&self.account, now) != Standing::Wrong
        {
            cx.evidence.doubt(&self.account, now);
            return Meaning::TooEarly(until);
        }
        cx.evidence.unknown(&self.account, now);
        Meaning::WrongAccount
    }
}
