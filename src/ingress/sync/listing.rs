//! Which page a sync asks for next, and what each answer means. It does no I/O and reads no clock.

use std::ops::Bound;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use fastrand::Rng;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::events::Asked;
use super::order::{Means, Order};
use super::ranges::{AT_ONCE, Range};
use crate::base::{Time, seeded_backoff};
use crate::ingress::progress::JobProgress;
use crate::shared::Setup;
use crate::store::{Arrival, Bookmark};
use crate::stripe::listable::{self, Listable, Page};
use crate::stripe::objects::{FULL_PAGE, ObjectUrl};
use crate::stripe::{ApiError, ApiKey, Request};

/// A short list is read in sequence, which takes the fewest calls.
const CALLS_BEFORE_HALVING: u64 = 3;
/// Ranges that are failing leave room for others, up to this many in all.
const MAX_RANGES: usize = 200;
const MAX_BACKOFF: Duration = Duration::from_secs(15);
const ERRORS_KEPT: usize = 10;
const MORE_ERRORS: &str = "more lists have failed, and the log names each";

pub struct Listing {
    id: String,
    order: Order,
    kind: &'static Listable,
    position: Position,
    pub progress: JobProgress,
    last_call: u64,
    rng: Rng,
}

#[derive(Default, Serialize, Deserialize)]
struct Position {
    /// Accounts are begun in the order of their names, so that an edit of `contexts` skips none.
    last_account: Option<String>,
    ranges: Vec<Range>,
}

/// A request for a page, with the config as it was when that was made.
pub struct Call {
    pub key: ApiKey,
    pub request: Request,
    number: u64,
    setup: Arc<Setup>,
}

impl Listing {
    pub fn new(id: String, order: Order, rng: Rng) -> Result<Self> {
        let (kind, (position, progress)) = (listable::find(&order.kind)?, Default::default());
        Ok(Self { id, order, kind, position, progress, last_call: 0, rng })
    }

    /// `request` is the order's JSON.
    pub fn resume(request: &str, bookmark: &Bookmark, rng: Rng) -> Result<Self> {
        Ok(Self {
            position: serde_json::from_str(&bookmark.position)?,
            progress: serde_json::from_str(&bookmark.progress)?,
            ..Self::new(bookmark.id.clone(), serde_json::from_str(request)?, rng)?
        })
    }

    /// It is past every page that has been [answered](Self::answered), so store the two together.
    pub fn bookmark(&self) -> Result<Bookmark> {
        let (position, progress) =
            (serde_json::to_string(&self.position)?, serde_json::to_string(&self.progress)?);
        Ok(Bookmark { id: self.id.clone(), position, progress })
    }

    pub fn source(&self) -> &str {
        &self.order.source
    }

    /// The calls to start now. Their pages, and those under way, make at most `room` deliveries.
    pub fn calls(&mut self, setup: &Arc<Setup>, room: usize, now: Instant) -> Vec<Call> {
        let means = match self.order.means(&setup.config) {
            _ if self.progress.listed => return Vec::new(),
            Ok(means) => means,
            Err(fault) => {
                self.progress.waiting_for = Some(fault.to_string());
                return Vec::new();
            }
        };
        self.begin_accounts(&means);
        let ranges = &mut self.position.ranges;
        self.progress.listed = ranges.is_empty();
        self.progress.waiting_for.take_if(|_| ranges.iter().all(|own| own.failing.is_none()));

        // However many sinks the rule has, there is room for one page.
        let most = (room / (FULL_PAGE * means.rule.to.len().min(AT_ONCE))).min(AT_ONCE);
        let free = most.saturating_sub(ranges.iter().filter(|own| own.call.is_some()).count());
        let wanted = means.rule.asking_for(&self.kind.url_of("id"), Some(self.kind.name), &[]);
        let is_due =
            |own: &&mut Range| own.call.is_none() && own.failing.is_none_or(|(_, at)| at <= now);
        let (mut calls, mut refused) = (Vec::new(), Vec::new());
        for range in ranges.iter_mut().filter(is_due).take(free) {
            self.last_call += 1;
            range.call = Some(self.last_call);
            let context = means.context(&range.account);
            match self.kind.request(range.next_page(), ObjectUrl::read(&wanted), context) {
                Ok(mut request) => {
                    request.version = request.version.or(means.source.api_version.clone());
                    let (key, setup) = (means.key.clone(), setup.clone());
                    calls.push(Call { key, request, number: self.last_call, setup });
                }
                Err(error) => refused.push((self.last_call, error)),
            }
        }
        refused.into_iter().for_each(|(number, error)| _ = self.read(number, Err(error), now));
        calls
    }

    fn begin_accounts(&mut self, means: &Means) {
        let Position { last_account, ranges } = &mut self.position;
        let has_room = |ranges: &[Range]| {
            ranges.len() < MAX_RANGES
                && ranges.iter().filter(|own| own.failing.is_none()).count() < AT_ONCE
        };
        if !has_room(ranges) {
            return;
        }
        let (all, after) = (self.order.accounts(means), last_account.clone());
        let after = after.as_deref().map_or(Bound::Unbounded, Bound::Excluded);
        for account in all.range::<str, _>((after, Bound::Unbounded)) {
            let whole = |list| Range::whole(account, list, self.order.since.map(Time::seconds));
            ranges.extend((0..self.kind.lists().len()).map(whole));
            *last_account = Some((*account).to_owned());
            if !has_room(ranges) {
                break;
            }
        }
    }

    /// The events for a page. `started` and `version` are those of its request.
    pub fn answered(
        &mut self,
        call: &Call,
        reply: Result<Box<RawValue>, ApiError>,
        (started, version): (Time, i64),
        now: Instant,
    ) -> Vec<Arrival> {
        self.progress.calls += 1;
        let page = self.read(call.number, reply.and_then(|reply| Page::read(&reply)), now);
        let (job, order, kind, setup) = (&*self.id, &self.order, self.kind, &*call.setup);
        let asked = Asked { job, order, kind, setup, request: &call.request, started, version };
        page.map_or(Vec::new(), |page| asked.arrivals(&page))
    }

    fn read(&mut self, call: u64, page: Result<Page, ApiError>, now: Instant) -> Option<Page> {
        let ranges = &mut self.position.ranges;
        let mut range = ranges.remove(ranges.iter().position(|own| own.call == Some(call))?);
        let (failures, _) = range.failing.take().unzip();
        range.call = None;
        let may_be_lost = range.next_page().after.is_some() && self.kind.can_lose_cursors();
        match page {
            // The page before had more. Stripe may answer so for a cursor that it no longer knows.
            Ok(page) if page.objects.is_empty() && page.cursors.is_empty() && may_be_lost => {
                match range.step_back() {
                    true => ranges.push(range),
                    false => {
                        self.give_up(&range, "it keeps ending where it had said that there is more")
                    }
                }
            }
            Ok(page) if page.cursors.is_empty() => return Some(page),
            Ok(page) if page.cursors.last().map(String::as_str) != range.next_page().after => {
                let may_halve =
                    ranges.len() + 1 < AT_ONCE && self.progress.calls >= CALLS_BEFORE_HALVING;
                ranges.extend(range.advance(&page, self.kind.is_dated(), may_halve));
                ranges.push(range);
                return Some(page);
            }
            Ok(_) => self.give_up(&range, "a page names itself as the next"),
            Err(error) if error.is_too_much() && range.shrink() => ranges.push(range),
            Err(error) if error.is_retryable() => {
                let failures = failures.unwrap_or(0) + 1;
                range.failing =
                    Some((failures, now + seeded_backoff(failures, MAX_BACKOFF, &mut self.rng)));
                self.progress.waiting_for = Some(about(&range, &error.message));
                ranges.push(range);
            }
            Err(error) if matches!(error.status, Some(400 | 404)) && range.step_back() => {
                ranges.push(range)
            }
            Err(error) => self.give_up(&range, &error.message),
        }
        None
    }

    fn give_up(&mut self, range: &Range, cause: &str) {
        let (errors, error) = (&mut self.progress.errors, about(range, cause));
        tracing::warn!(job = self.id, error, "a sync leaves part of a list out");
        let error = if errors.len() < ERRORS_KEPT || errors.contains(&error) {
            error
        } else {
            MORE_ERRORS.into()
        };
        if !errors.contains(&error) {
            errors.push(error);
        }
    }
}

fn about(Range { account, .. }: &Range, cause: &str) -> String {
    let account = if account.is_empty() { "the source's own account" } else { account };
    format!("cannot read the list of {account}: {cause}")
}
