//! A delivery that is about to be stored, and the columns that it starts with.

use anyhow::Result;

use super::id::RowKey;
use super::stage::Stage;
use super::targets::{OVER_THE_LIMIT, why_over_the_limit};
use super::timeline::{Occurrence, Timeline, TimelineEntry};
use crate::base::{Time, digest};
use crate::rules::{Plan, Route};
use crate::store::engine::{Arguments, args, each};
use crate::store::names::Seq;

pub struct NewDelivery<'a> {
    pub row: RowKey,
    pub number: i64,
    pub place: i64,
    pub route: &'a Route,
    /// The bytes of its event's body.
    pub size: usize,
    /// Whether its sink has no room for its target.
    pub is_refused: bool,
    pub is_background: bool,
    /// The digest of the id of the job that makes it.
    pub job: Option<i64>,
}

impl<'a> NewDelivery<'a> {
    pub fn new(event: Seq, route: &'a Route, size: usize) -> Self {
        let row = RowKey { event, nonce: fastrand::i64(1..) };
        Self {
            row,
            number: 0,
            place: event,
            route,
            size,
            is_refused: false,
            is_background: false,
            job: None,
        }
    }

    pub fn stage(&self) -> Stage {
        match self.route {
            _ if self.is_refused => Stage::Dead,
            route if route.event_url.is_some() || route.object_url.is_some() => Stage::Hydrating,
            route if route.candidates.is_empty() => Stage::Ready,
            _ => Stage::Deciding,
        }
    }

    /// The sink and name of its target.
    pub fn target(&self) -> (&'a str, &'a str) {
        (&self.route.sink, if self.is_refused { OVER_THE_LIMIT } else { &self.route.target })
    }

    /// The values of all the columns but `target`.
    pub fn columns(all: &'a [Self], replayed_by: Option<&str>, now: Time) -> Result<Arguments<'a>> {
        let plans = all.iter().map(|new| &new.route.plan);
        let plans =
            plans.map(|plan| (*plan != Plan::default()).then(|| serde_json::to_string(plan)));
        let candidates = all.iter().map(|new| &new.route.candidates);
        let candidates =
            candidates.map(|own| (!own.is_empty()).then(|| serde_json::to_string(own)));
        Ok(args! {
            now,
            replay: replayed_by.is_some(),
            event: each(all, |new| new.row.event),
            nonce: each(all, |new| new.row.nonce),
            number: each(all, |new| new.number),
            sink: each(all, |new| new.target().0),
            name: each(all, |new| new.target().1),
            state: each(all, |new| new.stage().name()),
            place: each(all, |new| (!new.is_refused).then_some(new.place)),
            turn: each(all, |new| new.place),
            is_background: each(all, |new| new.is_background),
            size: each(all, |new| new.size),
            rule: each(all, |new| &new.route.rule),
            key: each(all, |new| &new.route.key),
            key_hash: each(all, |new| new.route.lobby.is_none().then(|| digest(&new.route.key))),
            lobby: each(all, |new| new.route.lobby.map(|lobby| lobby.shared)),
            aside: each(all, |new| new.route.lobby.map(|lobby| lobby.aside)),
            job: each(all, |new| new.job),
            key_from_body: each(all, |new| new.route.key_from_body),
            routing_key: each(all, |new| &new.route.routing_key),
            plan: plans.map(Option::transpose).collect::<Result<Vec<_>, _>>()?,
            candidates: candidates.map(Option::transpose).collect::<Result<Vec<_>, _>>()?,
            event_url: each(all, |new| new.route.event_url.as_ref()),
            object_url: each(all, |new| new.route.object_url.as_ref()),
            error: each(all, |new| new.is_refused.then(why_over_the_limit)),
            timeline: each(all, |new| new.first_entries(replayed_by, now)),
        })
    }

    /// Its timeline, which is missing unless it is a replay or dead from the start.
    fn first_entries(&self, replayed_by: Option<&str>, now: Time) -> Option<String> {
        let replayed = replayed_by.map(|by| TimelineEntry::action(Occurrence::Replayed, by));
        let dead = || TimelineEntry::failure(Occurrence::Dead, &why_over_the_limit(), now);
        let entries = Vec::from_iter(replayed.into_iter().chain(self.is_refused.then(dead)));
        (!entries.is_empty()).then(|| Timeline(entries).json())?
    }
}
