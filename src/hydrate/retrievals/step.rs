//! What a retrieval asks for, and what it is told.

use serde_json::value::RawValue;

use super::context::Now;
use crate::hydrate::errands::{Errand, Record};
use crate::store::Stamp;
use crate::stripe::{ApiError, Request};

pub enum Step {
    /// To be made when its turn comes.
    Call(Request),
    Store(Errand),
    Finish(Vec<Record>, Contact),
}

/// What a retrieval has shown: that Stripe answers, that it has a fault that may pass, or neither.
pub enum Contact {
    Answered,
    Failed(ApiError),
    None,
}

impl From<ApiError> for Contact {
    fn from(error: ApiError) -> Self {
        if error.is_retryable() { Self::Failed(error) } else { Self::Answered }
    }
}

pub struct Answer {
    pub reply: Result<Box<RawValue>, ApiError>,
    pub stamp: Stamp,
    /// When the call started.
    pub asked: Now,
}
