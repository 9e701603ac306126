//! What a 404 means. Stripe gives one for a deleted object, and for everything if the key is another
//! account's. It keeps events for 30 days, so asking for a young event tells the two apart.

use std::time::{Duration, Instant};

use super::evidence::Standing;
use super::{Api, Priority};
use crate::rules::Part;
use crate::store::Need;
use crate::stripe::catalogue::SAMPLE_PREFIX;
use crate::stripe::list::HISTORY;
use crate::stripe::{
    ApiError, ApiPath, Payload, Request, event_url, reports_lost_access, snapshot_url,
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

pub fn may_have_expired(need: &Need) -> bool {
    need.created.is_none_or(|created| created.elapsed() > HISTORY - MARGIN)
}

/// For a need that got a 404 at `asked_at`, and whose event Stripe should know.
pub async fn meaning(api: &Api, need: &Need, asked_at: Instant, priority: Priority) -> Meaning {
    let (evidence, account) = (&api.evidence, api.account(&need.fetch.context));
    // The wall clock is read only at the first 404, so no step of it makes the wait longer than `LAG`.
    let by_its_age = || {
        let age_when_asked = need.received_at.elapsed().saturating_sub(asked_at.elapsed());
        asked_at + LAG.saturating_sub(age_when_asked)
    };
    let settled_at = evidence.lag_ends(need.id).unwrap_or_else(by_its_age);
    let is_early = asked_at < settled_at;
    if need.id.part == Part::RelatedObject {
        match evidence.about(account) {
            Standing::Right => return Meaning::Deleted,
            Standing::Wrong => return Meaning::WrongAccount,
            Standing::Doubted if is_early => {
                return Meaning::TooEarly(settled_at);
            }
            Standing::Doubted | Standing::Untried => {}
        }
        match ask_for_event(api, need, priority).await {
            Err(error) if error.is_retryable() => return Meaning::Unanswered(error),
            Err(error) if error.status == Some(404) && !error.is_unknown_endpoint() => {}
            // A key that may not read events leaves no way to tell.
            Ok(()) | Err(_) => {
                evidence.found(account);
                return Meaning::Deleted;
            }
        }
    }
    if is_early && evidence.about(account) != Standing::Wrong {
        evidence.doubt(account);
        return Meaning::TooEarly(settled_at);
    }
    evidence.unknown(account);
    Meaning::WrongAccount
}

async fn ask_for_event(api: &Api, need: &Need, priority: Priority) -> Result<(), ApiError> {
    let path = ApiPath::parse(&match Payload::of_type(&need.event_type) {
        Payload::Thin => event_url(&need.event_id),
        Payload::Snapshot => snapshot_url(&need.event_id),
    });
    let path = path.map_err(|error| ApiError::permanent(None, error.to_string()))?;
    let turn = api.turn(&path, priority).await;
    api.send(turn, &request(path, need), &mut api.memory.holding()).await.map(drop)
}

/// The request for a path on behalf of a need.
pub fn request(path: ApiPath, need: &Need) -> Request {
    let mut request = Request::get(path, need.fetch.account());
    request.trigger = Some(need.event_id.clone());
    request
}
