//! Counts for each minute of the last day, so that a chart needs no scan of the events.

use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::Core;
use super::engine::{Row, params};
use crate::base::Time;

const KEPT_FOR: Duration = Duration::from_secs(25 * 3600);
const MINUTE: i64 = 60_000;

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

impl Core {
    /// Adds to the minute that `now` is in, as every replica does.
    pub async fn add_activity(&self, totals: Totals, now: Time) -> Result<()> {
        let add = "
            INSERT INTO activity AS a VALUES ($1, $2, $3, $4, $5)
            ON CONFLICT (at) DO UPDATE SET accepted = a.accepted + $2, delivered = a.delivered + $3,
                failed = a.failed + $4, stripe_requests = a.stripe_requests + $5";
        let Totals { accepted, delivered, failed, stripe_requests } = totals;
        let mut values = params![now.0 - now.0 % MINUTE];
        values.extend([accepted, delivered, failed, stripe_requests].map(|n| (n as i64).into()));
        self.engine
            .quick(move |db| {
                db.execute(add, &values)?;
                db.execute("DELETE FROM activity WHERE at < $1", &params![now - KEPT_FOR])
            })
            .await
    }

    /// The minutes in which anything happened, oldest first.
    pub async fn activity(&self, since: Time) -> Result<Vec<Minute>> {
        let sql = "
            SELECT at, accepted, delivered, failed, stripe_requests FROM activity
            WHERE at >= $1 ORDER BY at";
        self.engine.quick(move |db| db.all(sql, &params![since], minute)).await
    }
}

fn minute(row: &mut Row) -> Minute {
    Minute {
        at: Time(row.int()),
        totals: Totals {
            accepted: row.count(),
            delivered: row.count(),
            failed: row.count(),
            stripe_requests: row.count(),
        },
    }
}
