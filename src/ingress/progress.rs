//! What a job tells of itself, beside the counts that the store keeps.

use serde::{Deserialize, Serialize};

/// How many of a job's deliveries may be pending. A live event may have to wait for some of them.
pub const MAX_PENDING: usize = 3000;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct JobProgress {
    /// How many calls it has made for pages of Stripe's lists.
    pub calls: u64,
    /// Whether it has made all of its deliveries.
    pub listed: bool,
    /// Why it cannot go on just now. It keeps trying.
    pub waiting_for: Option<String>,
    /// What it has had to leave out.
    pub errors: Vec<String>,
}
