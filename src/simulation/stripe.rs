//! A Stripe whose objects change and are deleted, and that fails in parts, by a plan.

use std::cell::Cell;
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};

use super::time::{Millis, time_at};
use crate::base::Time;
use crate::stripe::{ApiError, Request};

pub const TIMEOUT: Millis = 15_000;
pub const EVENTS: &str = "/v2/core/events";
/// A deleted customer leaves a stub, and the others a 404.
pub const LISTS: [&str; 3] = ["/v1/customers", "/v1/invoices", "/v1/charges"];
const OWNERS: usize = 5;

#[derive(Clone, Debug, Default)]
pub struct Object {
    /// 0 is the key's own.
    pub account: usize,
    /// Its place in [`LISTS`].
    pub list: usize,
    pub is_old: bool,
    /// How often it has changed, or `u64::MAX` once it is deleted. It exists from its first change.
    pub state: u64,
    pub created: i64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scope {
    Key,
    Account(usize),
    Endpoint(&'static str),
    Object(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Symptom {
    ServerError,
    TooManyRequests,
    LockTimeout,
    Unauthorized,
    Hang,
}

#[derive(Clone, Debug)]
pub struct Fault {
    pub scope: Scope,
    pub symptom: Symptom,
    pub time: Range<Millis>,
}

#[derive(Default)]
pub struct Stripe {
    pub objects: Vec<Object>,
    pub faults: Vec<Fault>,
    /// A call takes between this and twice as long.
    pub latency: Millis,
    /// How many objects a page holds, if fewer than were asked for.
    pub page: Option<usize>,
    /// How often a list was asked to go on after an object that had been deleted.
    pub lost_cursors: Cell<usize>,
    /// When each call started, and its endpoint.
    pub calls: Vec<(Millis, &'static str)>,
    /// By number, each event that has happened, with its account and time.
    events: BTreeMap<usize, (usize, Time, Value)>,
}

pub type Reply = Result<Box<RawValue>, ApiError>;

/// What a request is for.
struct Call<'a> {
    account: usize,
    endpoint: &'static str,
    /// The number of the object or event, unless it is for the list.
    item: Option<usize>,
    query: HashMap<std::borrow::Cow<'a, str>, std::borrow::Cow<'a, str>>,
}

impl<'a> Call<'a> {
    fn new(request: &'a Request) -> Self {
        let (path, query) =
            request.path.as_str().split_once('?').unwrap_or((request.path.as_str(), ""));
        let endpoint = LISTS.into_iter().chain([EVENTS]).find(|own| path.starts_with(own)).unwrap();
        let query = url::form_urlencoded::parse(query.as_bytes()).collect();
        let account = request.context.as_deref().and_then(number).unwrap_or(0);
        Self { account, endpoint, item: number(path), query }
    }
}

pub fn number(id: &str) -> Option<usize> {
    id.rsplit_once('_')?.1.parse().ok()
}

fn error(status: u16, code: &str, limit: Option<&str>) -> Reply {
    let body = json!({"error": {"code": code, "message": code}}).to_string();
    let header = |name: &str| limit.filter(|_| name == "stripe-rate-limited-reason");
    Err(ApiError::from_reply(status, header, body.as_bytes()))
}

impl Stripe {
    /// Changes an object, and completes the event that tells of that. Returns the object's new state.
    pub fn change(&mut self, id: usize, deletes: bool, event: &mut Value, now: Millis) -> u64 {
        let object = &mut self.objects[id];
        if object.state == 0 {
            object.created = time_at(now).seconds() - if object.is_old { 40 * 86_400 } else { 0 };
        }
        object.state = if deletes { u64::MAX } else { object.state.saturating_add(1) };
        let url = format!("{}/obj_{id}", LISTS[object.list]);
        event["related_object"] = json!({"id": format!("obj_{id}"), "url": url});
        event["context"] = json!((object.account > 0).then(|| format!("acct_{}", object.account)));
        let number = number(event["id"].as_str().unwrap()).unwrap();
        self.events.insert(number, (object.account, time_at(now), event.clone()));
        object.state
    }

    /// Notes a call that starts now. Returns what is wrong with it, if anything.
    pub fn receive(&mut self, request: &Request, now: Millis) -> Option<Symptom> {
        let call = Call::new(request);
        self.calls.push((now, call.endpoint));
        let hits = |fault: &&Fault| match fault.scope {
            Scope::Key => true,
            Scope::Account(account) => account == call.account,
            Scope::Endpoint(endpoint) => endpoint == call.endpoint,
            Scope::Object(id) => call.endpoint != EVENTS && call.item == Some(id),
        };
        self.faults
            .iter()
            .filter(hits)
            .find(|fault| fault.time.contains(&now))
            .map(|own| own.symptom)
    }

    pub fn answer(&self, request: &Request, symptom: Option<Symptom>) -> Reply {
        let call = Call::new(request);
        let json = match (symptom, call.item) {
            (Some(Symptom::ServerError), _) => return error(500, "api_error", None),
            (Some(Symptom::TooManyRequests), _) => {
                return error(429, "rate_limit", Some("global-rate"));
            }
            (Some(Symptom::LockTimeout), _) => return error(429, "lock_timeout", None),
            (Some(Symptom::Unauthorized), _) => return error(401, "api_key_expired", None),
            (Some(Symptom::Hang), _) => return Err(ApiError::no_answer("operation timed out")),
            (None, Some(id)) if call.endpoint == EVENTS => self.events[&id].2.clone(),
            (None, None) if call.endpoint == EVENTS => self.list_events(&call, request),
            (None, None) => return self.list_objects(&call),
            (None, Some(id)) => {
                assert_eq!(self.objects[id].account, call.account);
                match self.objects[id] {
                    Object { state: u64::MAX, list: 0, .. } => json!({"deleted": true}),
                    Object { state: u64::MAX, .. } => return error(404, "resource_missing", None),
                    _ => self.object(id),
                }
            }
        };
        Ok(to_raw_value(&json).unwrap())
    }

    fn object(&self, id: usize) -> Value {
        let Object { state, created, .. } = self.objects[id];
        let (id, owner) = (format!("obj_{id}"), id % OWNERS);
        json!({"id": id, "created": created, "state": state, "even": state % 2 == 0, "owner": owner})
    }

    /// Newest first.
    fn list_objects(&self, call: &Call) -> Reply {
        let bound = |name| call.query.get(name).map(|time| time.parse::<i64>().unwrap());
        let range = bound("created[gte]").unwrap_or(0)..=bound("created[lte]").unwrap_or(i64::MAX);
        let place = |id: usize| (self.objects[id].created, id);
        let after = call.query.get("starting_after").and_then(|id| number(id)).map(place);
        if after.is_some_and(|(_, id)| self.objects[id].state == u64::MAX) {
            // Which of the two Stripe answers is not known.
            return match self.lost_cursors.replace(self.lost_cursors.get() + 1) % 2 {
                0 => error(400, "resource_missing", None),
                _ => Ok(to_raw_value(&json!({"data": [], "has_more": false})).unwrap()),
            };
        }
        let mut all = Vec::from_iter((0..self.objects.len()).filter(|id| {
            let Object { account, list, state, created, .. } = self.objects[*id];
            (account, LISTS[list]) == (call.account, call.endpoint)
                && (1..u64::MAX).contains(&state)
                && range.contains(&created)
                && after.is_none_or(|after| place(*id) < after)
        }));
        all.sort_by_key(|id| place(*id));
        let size = self.page.unwrap_or(100);
        let page = Vec::from_iter(all.iter().rev().take(size).map(|id| self.object(*id)));
        Ok(to_raw_value(&json!({"data": page, "has_more": all.len() > size})).unwrap())
    }

    fn list_events(&self, call: &Call, request: &Request) -> Value {
        let [from, to] =
            ["created[gte]", "created[lte]"].map(|name| call.query[name].parse::<Time>().unwrap());
        let before = call.query.get("page").map_or(usize::MAX, |page| page.parse().unwrap());
        let mut all = (self.events.range(..before).rev()).filter(|(_, (account, time, _))| {
            *account == call.account && (from..=to).contains(time)
        });
        let page = Vec::from_iter(all.by_ref().take(100));
        let base = request.path.as_str().split("&page=").next().unwrap();
        let next = all.next().and(page.last()).map(|(last, _)| format!("{base}&page={last}"));
        json!({"data": Vec::from_iter(page.iter().map(|(_, (.., json))| json)), "next_page_url": next})
    }
}
