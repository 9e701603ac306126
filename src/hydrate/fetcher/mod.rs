//! Every decision about one API key: whose call goes next, when, and what its answer means.
//!
//! It does no I/O and reads no clock. It is told what has happened and what time it is, and is
//! polled for what to do. The `hydrator` connects it to the store and to Stripe, and the tests to a
//! simulation.
//!
//! A turn is one call. For a subqueue's turn the store is first asked for its front, at the last
//! moment, so that the call serves as many needs as it can.

mod agenda;
mod answers;
mod choosing;
mod health;
mod pace;
mod running;
mod surveys;
mod turns;

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use fastrand::Rng;

pub use running::RetrievalId;

use super::errands::Errand;
use super::retrievals::{Evidence, Now, Source, SourceSettings};
use crate::base::{Fault, Holding};
use crate::shared::Subject;
use crate::store::{FrontQuery, SourceMode};
use crate::stripe::{Request, endpoint};
use agenda::Agenda;
use health::Health;
use pace::{Callee, Pace};
use running::Retrievals;
use surveys::Surveys;
use turns::{Class, Turns};

#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// The calls a second. Missing for the fetcher of the sources that have no key for a mode.
    pub rate: Option<u32>,
    pub sources: BTreeMap<SourceMode, SourceSettings>,
}

pub enum Action {
    /// Answer with [`Fetcher::stored`]. A survey first takes or renews the claim on the key's work.
    Store(Purpose, Errand),
    /// Give the claim back, and answer as for a survey that found nothing.
    Release,
    /// Answer with [`Fetcher::answered`], or for a guest with [`Fetcher::guest_answered`].
    Call {
        id: RetrievalId,
        /// Missing for a guest.
        source: Option<String>,
        request: Request,
        /// The time between the key's calls, which other replicas have to keep to as well.
        interval: Duration,
        /// What the reply is to be counted against, if the retrieval holds some memory already.
        memory: Option<Holding>,
    },
}

/// What an errand is for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    Survey,
    Turn,
    Retrieval(RetrievalId),
}

/// A turn that is waiting for the store. There is one at a time.
enum Turn {
    Front(FrontQuery, Class),
    Stamp(RetrievalId),
}

pub struct Fetcher {
    sources: BTreeMap<SourceMode, (Source, Health)>,
    has_key: bool,
    rng: Rng,
    pace: Pace,
    evidence: Evidence,
    surveys: Surveys,
    agenda: Agenda,
    turns: Turns,
    turn: Option<Turn>,
    /// When the pace will let something go that is ready.
    next_turn_at: Option<Instant>,
    /// Whether the last turn started a retrieval. The calls that follow take turns with those.
    started_last: bool,
    retrievals: Retrievals,
    /// Calls that are not for a need, such as a backfill's.
    guests: VecDeque<(RetrievalId, Callee, Request)>,
    last_id: u64,
    actions: VecDeque<Action>,
}

impl Fetcher {
    pub fn new(rng: Rng, now: Instant) -> Self {
        Self {
            sources: BTreeMap::new(),
            has_key: false,
            rng,
            pace: Pace::new(1, now),
            evidence: Evidence::default(),
            surveys: Surveys::new(now),
            agenda: Agenda::default(),
            turns: Turns::default(),
            turn: None,
            next_turn_at: None,
            started_last: false,
            retrievals: Retrievals::default(),
            guests: VecDeque::new(),
            last_id: 0,
            actions: VecDeque::new(),
        }
    }

    /// At the start, and after each reload. That may have brought the fix for whatever has failed.
    pub fn configure(&mut self, Settings { rate, sources }: Settings) {
        (self.has_key, self.pace.rate) = (rate.is_some(), rate.unwrap_or(self.pace.rate));
        let is_kept = |mode: &SourceMode| sources.contains_key(mode);
        self.sources.retain(|mode, _| is_kept(mode));
        self.retrievals.all.retain(|_, running| is_kept(&running.subqueue.mode));
        self.agenda.retain(is_kept);
        self.surveys.retain(is_kept);
        for (mode, settings) in sources {
            let (source, _) = self.sources.entry(mode.clone()).or_default();
            (source.settings, source.streaks) = (settings, Default::default());
            self.surveys.recovered(mode);
        }
    }

    /// The store may have new needs. While any is due, this has to come every so often.
    pub fn wake(&mut self, mode: &SourceMode) {
        if self.sources.contains_key(mode) {
            self.surveys.wake(mode.clone());
        }
    }

    /// Asks for a turn in the background, for a call of the caller's own.
    pub fn add_guest(&mut self, request: Request) -> RetrievalId {
        let id = self.new_id();
        self.guests.push_back((id, callee_of(&request), request));
        id
    }

    /// The next thing to do. Call it until it gives nothing, after every event and at [`Self::deadline`].
    pub fn poll(&mut self, now: Now) -> Option<Action> {
        if self.actions.is_empty() {
            self.take_turn(now);
        }
        let is_idle =
            self.retrievals.all.is_empty() && self.turn.is_none() && self.next_turn_at.is_none();
        (self.actions.pop_front())
            .or_else(|| {
                self.surveys
                    .start(&self.agenda, now.instant)
                    .map(|own| Action::Store(Purpose::Survey, own))
            })
            .or_else(|| (is_idle && self.surveys.release()).then_some(Action::Release))
    }

    /// When [`Self::poll`] will have something to do, if nothing happens before.
    pub fn deadline(&self) -> Option<Instant> {
        self.next_turn_at.into_iter().chain(self.surveys.due_at()).min()
    }

    /// What is wrong right now, and whether an operator has to fix it.
    pub fn troubles(&mut self, now: Instant) -> Vec<(Subject, bool, Fault)> {
        let mut all = Vec::new();
        for (mode, (source, health)) in &mut self.sources {
            health.forget_old(now);
            if let Some((is_blocked, fault)) = health.trouble(&self.retrievals.hanging(mode, now)) {
                all.push((Subject::Hydration(mode.clone()), is_blocked, fault));
            }
            all.extend(
                source.streaks.trouble(now).map(|own| (Subject::Fetches(mode.clone()), true, own)),
            );
        }
        all
    }

    fn new_id(&mut self) -> RetrievalId {
        self.last_id += 1;
        RetrievalId(self.last_id)
    }
}

fn callee_of(request: &Request) -> Callee {
    let context = request.context.clone().unwrap_or_default();
    Callee { endpoint: endpoint(request.path.as_str()), context }
}
