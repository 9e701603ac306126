//! Counts for each minute of the last day, so that a chart needs no scan of the events.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::base::Time;
use crate::store::engine::Row;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Totals {
    pub accepted: u64,
    pub delivered: u64,
    /// Attempts to deliver that were not confirmed.
    #[serde(default)]
    pub failed: u64,
    pub stripe_requests: u64,
}

#[derive(Debug, Serialize)]
pub struct Minute {
    /// Its start.
    pub at: Time,
    #[serde(flatten)]
    pub totals: Totals,
}

impl std::ops::Sub for Totals {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self {
            accepted: self.accepted - earlier.accepted,
            delivered: self.delivered - earlier.delivered,
            failed: self.failed - earlier.failed,
            stripe_requests: self.stripe_requests - earlier.stripe_requests,
        }
    }
}

impl Minute {
    pub(super) fn read(row: &Row) -> Result<Self> {
        let totals = Totals {
            accepted: row.get("accepted")?,
            delivered: row.get("delivered")?,
            failed: row.get("failed")?,
            stripe_requests: row.get("stripe_requests")?,
        };
        Ok(Self { at: row.get("at")?, totals })
    }
}
