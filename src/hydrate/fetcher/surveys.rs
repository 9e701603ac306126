//! When to ask the store which subqueues have work, and how long to keep the claim on that work.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::agenda::Agenda;
use crate::hydrate::errands::Errand;
use crate::shared::Rest;
use crate::store::{Look, SourceMode};

const REST: Rest =
    Rest { times: 4, least: Duration::from_millis(25), most: Duration::from_secs(1) };

pub struct Surveys {
    woken: BTreeSet<SourceMode>,
    /// Those whose postponed needs should be made due.
    recovered: BTreeSet<SourceMode>,
    under_way: Option<UnderWay>,
    not_before: Instant,
    /// Whether this process may start retrievals, as far as other replicas are concerned.
    pub has_claim: bool,
}

/// A survey, or the release of the claim, for which all of this is empty.
#[derive(Default)]
struct UnderWay {
    started_at: Option<Instant>,
    looks: Vec<Look>,
    recovered: Vec<SourceMode>,
}

impl Surveys {
    pub fn new(now: Instant) -> Self {
        let (woken, recovered) = Default::default();
        Self { woken, recovered, under_way: None, not_before: now, has_claim: false }
    }

    pub fn wake(&mut self, mode: SourceMode) {
        self.woken.insert(mode);
    }

    pub fn recovered(&mut self, mode: SourceMode) {
        self.recovered.insert(mode.clone());
        self.wake(mode);
    }

    pub fn retain(&mut self, keep: impl Fn(&SourceMode) -> bool) {
        self.woken.retain(&keep);
        self.recovered.retain(keep);
    }

    pub fn due_at(&self) -> Option<Instant> {
        (self.under_way.is_none() && !self.woken.is_empty()).then_some(self.not_before)
    }

    pub fn start(&mut self, agenda: &Agenda, now: Instant) -> Option<Errand> {
        self.due_at().filter(|at| *at <= now)?;
        let looks = agenda.looks(&std::mem::take(&mut self.woken));
        let recovered = Vec::from_iter(std::mem::take(&mut self.recovered));
        self.under_way = Some(UnderWay {
            started_at: Some(now),
            looks: looks.clone(),
            recovered: recovered.clone(),
        });
        Some(Errand::Survey { recovered, looks })
    }

    /// For a fetcher with nothing that it can do. Says whether to give the claim back now, which
    /// lets a replica try that may be able to reach Stripe.
    pub fn release(&mut self) -> bool {
        let is_time = self.has_claim && self.under_way.is_none() && self.woken.is_empty();
        if is_time {
            (self.has_claim, self.under_way) = (false, Some(UnderWay::default()));
        }
        is_time
    }

    /// Returns what the survey looked for.
    pub fn ended(&mut self, has_worked: bool, now: Instant) -> Vec<Look> {
        let UnderWay { started_at, looks, recovered } = self.under_way.take().unwrap_or_default();
        if let Some(at) = started_at {
            self.not_before = now + REST.after(now - at);
        }
        self.has_claim = has_worked;
        self.recovered.extend(recovered.into_iter().filter(|_| !has_worked));
        looks
    }
}
