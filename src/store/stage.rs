//! The values of a delivery's `stage` column.
//!
//! Statements spell them out as literals, because a planner uses a partial index only if the query
//! has the index's own condition. Rust code reads and writes them through this type.

use super::State;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Stage {
    /// Waiting for a fetch from Stripe.
    Hydrating,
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
    const ALL: [Self; 11] = [
        Hydrating, Deciding, Ready, Behind, Waiting, Parked, Dead, Delivered, Filtered, Discarded,
        Superseded,
    ];

    /// A damaged value reads as `Dead`, so that an operator sees it.
    pub fn read(name: &str) -> Self {
        Self::ALL.into_iter().find(|stage| stage.name() == name).unwrap_or(Dead)
    }

    /// The stages that users see as this state.
    pub fn all_in(state: State) -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(move |stage| stage.state() == state)
    }

    pub fn name(self) -> &'static str {
        match self {
            Hydrating => "hydrating",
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
            Hydrating | Deciding | Ready | Behind | Waiting | Parked => State::Pending,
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
            Deciding => Some("condition"),
            Ready | Parked => Some("sink"),
            Behind => Some("earlier_delivery"),
            Waiting => Some("retry"),
            Dead | Delivered | Filtered | Discarded | Superseded => None,
        }
    }
}
