//! Counting something scarce against a limit that a reload may change.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Clone, Default)]
pub struct Gauge(Arc<AtomicUsize>);

/// A part of a gauge's count, given back when it is dropped.
pub struct Share {
    gauge: Gauge,
    amount: usize,
}

impl Gauge {
    pub fn share(&self) -> Share {
        Share { gauge: self.clone(), amount: 0 }
    }

    /// One unit, unless `limit` are taken.
    pub fn take(&self, limit: usize) -> Option<Share> {
        let mut share = self.share();
        share.grow(1, limit).then_some(share)
    }

    pub fn count(&self) -> usize {
        self.0.load(Relaxed)
    }
}

impl Share {
    /// Takes `more`, and says whether the gauge is still within `limit`.
    pub fn grow(&mut self, more: usize, limit: usize) -> bool {
        self.amount += more;
        self.gauge.0.fetch_add(more, Relaxed) + more <= limit
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.gauge.0.fetch_sub(self.amount, Relaxed);
    }
}
