//! A delivery's state: as users see it, and in the finer stages that the `state` column holds.

use serde::{Deserialize, Serialize};

use crate::base::Time;
use crate::store::engine::{Cell, FromCell};
use crate::store::names::Seq;

/// In rising order of how much each calls for attention.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, clap::ValueEnum,
)]
#[serde(rename_all = "snake_case")]
pub enum State {
    Unrouted,
    Superseded,
    Filtered,
    Delivered,
    Discarded,
    Pending,
    Dead,
}

impl State {
    pub fn name(self) -> &'static str {
        match self {
            Self::Unrouted => "unrouted",
            Self::Superseded => "superseded",
            Self::Filtered => "filtered",
            Self::Delivered => "delivered",
            Self::Discarded => "discarded",
            Self::Pending => "pending",
            Self::Dead => "dead",
        }
    }
}

/// Conditions on a delivery. `Unrouted` as the only state asks for an event that has none.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Deliveries {
    pub states: Vec<State>,
    pub sink: Option<String>,
    pub target: Option<String>,
    /// One of the rules that have asked for it.
    pub rule: Option<String>,
    /// Where only dead letters are asked for, leaves out those that have died since this mark.
    pub through: Option<Seq>,
    /// Where states are asked for, leaves out those that have settled since this time.
    pub as_of: Option<Time>,
}

impl Deliveries {
    pub fn unsettled() -> Self {
        Self { states: vec![State::Dead, State::Pending], ..Self::default() }
    }

    pub(in crate::store) fn dead_through(&self) -> Option<Seq> {
        self.through.filter(|_| self.states == [State::Dead])
    }

    pub(in crate::store) fn settled_before(&self) -> Option<Time> {
        self.as_of.filter(|_| !matches!(self.states[..], [] | [State::Unrouted]))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stage {
    /// Waiting for a fetch from Stripe.
    Hydrating,
    /// It has its parts, and waits for those before it in its lobby to get their addresses.
    Addressing,
    /// Waiting for its rules' conditions to be evaluated.
    Deciding,
    Ready,
    /// An earlier delivery with its ordering key has to go first.
    Behind,
    /// It has failed, and is waiting to be retried.
    Waiting,
    /// Waiting for its shard to work again.
    Parked,
    Dead,
    Delivered,
    Filtered,
    Discarded,
    Superseded,
}

use Stage::*;

impl Stage {
    pub const ALL: [Self; 12] = [
        Hydrating, Addressing, Deciding, Ready, Behind, Waiting, Parked, Dead, Delivered, Filtered,
        Discarded, Superseded,
    ];

    pub fn is_settled(self) -> bool {
        !matches!(self.state(), State::Pending | State::Dead)
    }

    pub fn name(self) -> &'static str {
        match self {
            Hydrating => "hydrating",
            Addressing => "addressing",
            Deciding => "deciding",
            Ready => "ready",
            Behind => "behind",
            Waiting => "waiting",
            Parked => "parked",
            Dead => "dead",
            Delivered => "delivered",
            Filtered => "filtered",
            Discarded => "discarded",
            Superseded => "superseded",
        }
    }

    pub fn state(self) -> State {
        match self {
            Hydrating | Addressing | Deciding | Ready | Behind | Waiting | Parked => State::Pending,
            Dead => State::Dead,
            Delivered => State::Delivered,
            Filtered => State::Filtered,
            Discarded => State::Discarded,
            Superseded => State::Superseded,
        }
    }

    /// A pending delivery's `waiting_for` in the admin API.
    pub fn waiting_for(self) -> Option<&'static str> {
        match self {
            Hydrating => Some("hydration"),
            Addressing => Some("earlier_fetch"),
            Deciding => Some("condition"),
            Ready | Parked => Some("sink"),
            Behind => Some("earlier_delivery"),
            Waiting => Some("retry"),
            Dead | Delivered | Filtered | Discarded | Superseded => None,
        }
    }
}

impl FromCell for Stage {
    fn from_cell(cell: Cell) -> Option<Self> {
        let Cell::Text(name) = cell else { return None };
        Self::ALL.into_iter().find(|stage| stage.name() == name)
    }
}
