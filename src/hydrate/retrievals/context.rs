//! What a retrieval may know beside its own needs, and where it leaves what it learns.

use std::time::Instant;

use fastrand::Rng;

use super::evidence::Evidence;
use super::experience::{Cooldowns, Experience};
use super::streaks::Streaks;
use crate::base::Time;
use crate::store::Fetch;
use crate::stripe::objects::ObjectUrl;

/// Waits go by the `instant`. The `time` of day can jump, and is only for what Stripe or people see.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    pub instant: Instant,
    pub time: Time,
}

#[derive(Clone, Debug, Default)]
pub struct SourceSettings {
    pub api_version: String,
    /// Whether a rule has that as its own too. Its fetches are stored apart, and shared all the same.
    pub is_version_named: bool,
    /// The account that a call with no context reaches, if the key is an organization's.
    pub own_context: String,
    pub list_events: bool,
    pub list_objects: bool,
}

/// What belongs to one mode of one source.
#[derive(Default)]
pub struct Source {
    pub settings: SourceSettings,
    pub streaks: Streaks,
    pub(super) cooldowns: Cooldowns,
    pub(super) experience: Experience,
}

pub struct Context<'a> {
    pub now: Now,
    pub source: &'a mut Source,
    pub evidence: &'a mut Evidence,
    pub rng: &'a mut Rng,
    /// How many calls a second one endpoint may be sent. Missing if the source has no key for the mode.
    pub rate: Option<f64>,
    /// Whether any fetch of the source has lately worked.
    pub others_work: bool,
}

impl SourceSettings {
    pub fn version_of<'a>(&'a self, fetch: &'a Fetch) -> &'a str {
        ObjectUrl::read(&fetch.url).version.unwrap_or(&self.api_version)
    }

    pub fn version_if_named(&self) -> Option<&str> {
        self.is_version_named.then_some(&self.api_version)
    }

    /// Names the account that a call with this context reaches.
    pub fn account(&self, context: &str) -> String {
        if context.is_empty() { self.own_context.clone() } else { context.into() }
    }
}
