//! What a 404 means. Stripe gives one for a deleted object, and for everything if the key is another
//! account's. It keeps events for 30 days, so asking for a young event tells the two apart.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::{Api, Priority};
use crate::base::{Time, lock};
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
/// How long an answer about one event stands for the others of its account.
const TRUSTED_FOR: Duration = Duration::from_secs(60);
/// After a new event was unknown, no other new one is asked for as a test for this long.
const DOUBTED_FOR: Duration = Duration::from_secs(2);
/// This many unknown events in a row show a wrong account. One may be a stray.
const WRONG_AFTER: u32 = 3;

pub enum Meaning {
    Deleted,
    /// The event is unknown, but so new that it should be asked for again after this long.
    TooEarly(Duration),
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
pub async fn meaning(api: &Api, need: &Need, asked_at: Time, priority: Priority) -> Meaning {
    let (evidence, account) = (&api.evidence, api.account(&need.fetch.context));
    let settled_at = need.received_at + LAG;
    let is_early = asked_at < settled_at;
    if need.id.part == Part::RelatedObject {
        match evidence.about(account) {
            Account::Right => return Meaning::Deleted,
            Account::Wrong => return Meaning::WrongAccount,
            Account::Doubted if is_early => {
                return Meaning::TooEarly(settled_at.since(Time::now()));
            }
            Account::Doubted | Account::Untried => {}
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
    if is_early && evidence.about(account) != Account::Wrong {
        evidence.doubt(account);
        return Meaning::TooEarly(settled_at.since(Time::now()));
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

#[derive(Clone, Copy, PartialEq)]
pub enum Account {
    /// Stripe knows its events.
    Right,
    Wrong,
    Doubted,
    Untried,
}

/// What Stripe has lately said of each account's events, under one key.
#[derive(Default)]
pub struct Evidence(Mutex<HashMap<String, Answers>>);

#[derive(Clone, Copy)]
struct Answers {
    /// Missing until an event has been found, or has been unknown for longer than [`LAG`].
    unknown_in_a_row: Option<u32>,
    at: Instant,
}

impl Evidence {
    pub fn about(&self, account: &str) -> Account {
        let answers = lock(&self.0).get(account).copied();
        match answers.filter(|answers| answers.at.elapsed() < TRUSTED_FOR) {
            Some(Answers { unknown_in_a_row: Some(0), .. }) => Account::Right,
            Some(Answers { unknown_in_a_row: Some(WRONG_AFTER..), .. }) => Account::Wrong,
            Some(Answers { at, .. }) if at.elapsed() < DOUBTED_FOR => Account::Doubted,
            _ => Account::Untried,
        }
    }

    pub fn found(&self, account: &str) {
        self.record(account, |_| Some(0));
    }

    /// That ends a suspicion and proves nothing: every account has a balance, for example.
    pub fn found_an_object(&self, account: &str) {
        let mut all = lock(&self.0);
        if all.get(account).is_some_and(|answers| answers.unknown_in_a_row > Some(0)) {
            all.remove(account);
        }
    }

    fn doubt(&self, account: &str) {
        self.record(account, |unknown| unknown.filter(|count| *count > 0));
    }

    fn unknown(&self, account: &str) {
        self.record(account, |unknown| Some(unknown.unwrap_or(0).saturating_add(1)));
    }

    fn record(&self, account: &str, count: impl FnOnce(Option<u32>) -> Option<u32>) {
        let mut all = lock(&self.0);
        // An old count is kept for a while, so that one more unknown event renews the verdict.
        all.retain(|_, answers| answers.at.elapsed() < 10 * TRUSTED_FOR);
        let unknown_in_a_row = count(all.get(account).and_then(|answers| answers.unknown_in_a_row));
        all.insert(account.to_owned(), Answers { unknown_in_a_row, at: Instant::now() });
    }
}
