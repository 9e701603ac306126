//! The retrievals that are under way, and what they leave room for.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use super::pace::Callee;
use super::turns::Class;
use crate::base::Holding;
use crate::hydrate::retrievals::{Now, Retrieval};
use crate::store::{SourceMode, Stamp, Subqueue};
use crate::stripe::Request;

/// Stripe allows about 50 requests at once for the whole account, most of which the user's
/// application may need. A retrieval has one at a time.
const RETRIEVALS_AT_ONCE: usize = 16;
/// How many of those the guests and the background retrievals may have between them. A page of a
/// list takes a second or more, so fewer would leave a sync far below the rate limit.
const GUESTS_AT_ONCE: usize = 12;
/// How long a subqueue waits for its listing. After that, single fetches go on beside it.
const WAIT_FOR_A_LIST: Duration = Duration::from_secs(2);
const LATE_AFTER: Duration = Duration::from_secs(1);
const HANGING_AFTER: Duration = Duration::from_secs(5);

/// Names a retrieval, or a guest's call. They rise with time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RetrievalId(pub(super) u64);

pub struct Running {
    pub retrieval: Retrieval,
    pub subqueue: Subqueue,
    pub class: Class,
    pub stamp: Stamp,
    pub started_at: Instant,
    /// The call that waits for its turn, and the one that waits for its answer.
    pub next: Option<(Callee, Request)>,
    pub call: Option<Call>,
    /// What its replies take, until it has stored them.
    pub memory: Option<Holding>,
}

pub struct Call {
    pub callee: Callee,
    pub asked: Now,
    /// Where nothing has been answered since it was asked.
    unheard: Scopes,
}

impl Call {
    pub fn new(callee: Callee, asked: Now) -> Self {
        Self { callee, asked, unheard: Scopes { area: true, account: true, endpoint: true } }
    }

    fn is_unheard_for(&self, time: Duration, now: Instant) -> bool {
        self.unheard.area && now - self.asked.instant > time
    }
}

#[derive(Clone, Copy)]
struct Scopes {
    area: bool,
    account: bool,
    endpoint: bool,
}

/// What two subqueues have in common.
fn shared(one: &Subqueue, other: &Subqueue) -> Scopes {
    let account = one.mode == other.mode && one.context() == other.context();
    let endpoint = one.mode == other.mode && one.endpoint() == other.endpoint();
    Scopes { area: account && endpoint, account, endpoint }
}

#[derive(Default)]
pub struct Retrievals {
    pub all: BTreeMap<RetrievalId, Running>,
    /// The guests' calls that wait for their answers.
    pub guests: BTreeMap<RetrievalId, Callee>,
}

impl Retrievals {
    pub fn free_slots(&self) -> usize {
        RETRIEVALS_AT_ONCE.saturating_sub(self.all.len() + self.guests.len())
    }

    /// `subqueue` is missing for a guest. Calls that are late in another area do not count against
    /// a class, or one account that hangs would hold up that class for all. [`Self::may_hang`]
    /// limits those.
    pub fn has_room(&self, class: Class, subqueue: Option<&Subqueue>, now: Instant) -> bool {
        let is_late_elsewhere = |running: &Running| {
            class != Class::SilentProbe
                && running.call.as_ref().is_some_and(|call| call.is_unheard_for(LATE_AFTER, now))
                && subqueue.is_none_or(|own| !shared(own, &running.subqueue).area)
        };
        let own = self.all.values().filter(|own| own.class == class && !is_late_elsewhere(own));
        let (own, is_guest) = (own.count(), subqueue.is_none());
        self.free_slots() > 0
            && (is_guest || own < class.most_retrievals())
            && (class != Class::Background || own + self.guests.len() < GUESTS_AT_ONCE)
    }

    /// Whether a subqueue may start another retrieval of this class.
    pub fn admits(&self, subqueue: &Subqueue, class: Class, now: Instant) -> bool {
        let is_in_the_way = |running: &Running| {
            let is_awaited = match &running.retrieval {
                Retrieval::Single(_) => false,
                // Its pages are sure to hold the events, so only one that is late is not waited for.
                Retrieval::Events(_) => running
                    .call
                    .as_ref()
                    .is_none_or(|call| now - call.asked.instant < WAIT_FOR_A_LIST),
                Retrieval::Objects(_) => now - running.started_at < WAIT_FOR_A_LIST,
            };
            running.subqueue == *subqueue
                && (is_awaited || class.is_probe() && running.class.is_probe())
        };
        self.has_room(class, Some(subqueue), now)
            && !self.all.values().any(is_in_the_way)
            && !self.may_hang(subqueue)
    }

    /// Whether a call is too likely to hang to be given one of the free slots. It has to leave one for
    /// each unanswered call in its area, and for each other area of its account or endpoint that has
    /// one. So whatever hangs takes little more than half of the slots before its first timeout.
    pub fn may_hang(&self, subqueue: &Subqueue) -> bool {
        let (mut own, mut others) = (0, BTreeSet::new());
        for running in self.all.values() {
            let Some(Call { unheard, .. }) = running.call else { continue };
            let shared = shared(subqueue, &running.subqueue);
            if shared.area {
                own += usize::from(unheard.area);
            } else if shared.account && unheard.account || shared.endpoint && unheard.endpoint {
                others.insert(running.subqueue.area());
            }
        }
        own + others.len() >= self.free_slots().max(1)
    }

    /// Stripe has answered a call for this subqueue.
    pub fn heard(&mut self, subqueue: &Subqueue) {
        for running in self.all.values_mut() {
            let Some(Call { unheard, .. }) = &mut running.call else { continue };
            let Scopes { area, account, endpoint } = shared(subqueue, &running.subqueue);
            unheard.area &= !area;
            unheard.account &= !account;
            unheard.endpoint &= !endpoint;
        }
    }

    pub fn is_listing(&self, subqueue: &Subqueue) -> bool {
        self.all
            .values()
            .any(|running| running.subqueue == *subqueue && running.retrieval.path().is_none())
    }

    /// The paths of the objects that are being read in a subqueue's area. Two reads of one object at
    /// once would be wasted, since it could not be told which is the newer.
    pub fn being_read(&self, subqueue: &Subqueue) -> Vec<String> {
        let in_area = self.all.values().filter(|running| shared(subqueue, &running.subqueue).area);
        in_area.filter_map(|running| running.retrieval.path()).map(String::from).collect()
    }

    /// The subqueues of calls that are overdue, if there are several. One may be its object's fault.
    pub fn hanging(&self, mode: &SourceMode, now: Instant) -> Vec<&Subqueue> {
        let hangs = |call: &Call| call.is_unheard_for(HANGING_AFTER, now);
        let own = self.all.values().filter(|running| running.subqueue.mode == *mode);
        let hanging = own.filter(|running| running.call.as_ref().is_some_and(hangs));
        let hanging = Vec::from_iter(hanging.map(|running| &running.subqueue));
        if hanging.len() > 1 { hanging } else { Vec::new() }
    }
}
