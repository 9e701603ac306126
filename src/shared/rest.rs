//! Resting in proportion to the time taken, so that what is done again and again leaves most of a
//! slow store to other work.

use std::time::Duration;

/// So many times as long as the work took, within these bounds.
pub struct Rest {
    pub times: u32,
    pub least: Duration,
    pub most: Duration,
}

impl Rest {
    pub fn after(&self, took: Duration) -> Duration {
        (took * self.times).clamp(self.least, self.most)
    }
}
