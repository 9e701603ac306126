//! What came of fetching one part. This JSON is stored, and goes into the message.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::base::Time;
use crate::store::StoredPart;
use crate::stripe::ApiError;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Fetched,
    /// There was nothing to fetch.
    #[default]
    None,
    NotFound,
    Denied,
    Failed,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Fetched<'a> {
    pub status: Status,
    /// When the request started.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fetched_at: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub api_version: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<Error>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    pub object: Option<&'a RawValue>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Error {
    pub message: String,
    pub http_status: Option<u16>,
    /// Stripe's error code.
    pub code: Option<String>,
}

impl<'a> Fetched<'a> {
    pub fn found(object: &'a RawValue, started: Time, api_version: &str) -> Self {
        let (fetched_at, api_version) = (Some(started), Some(api_version.to_owned()));
        Self { status: Status::Fetched, fetched_at, api_version, error: None, object: Some(object) }
    }

    pub fn stored(&self) -> serde_json::Result<StoredPart> {
        Ok(StoredPart::new(serde_json::to_string(self)?, self.fetched_at))
    }

    /// For a snapshot whose current object is wanted, and cannot be asked for.
    pub fn without_url() -> Self {
        let message = "no URL is known for this snapshot's object, so it was not fetched";
        Self { status: Status::None, ..Self::missing(ApiError::permanent(None, message), None) }
    }

    /// For an error that is final. `started` is missing if no request was made.
    pub fn missing(error: ApiError, started: Option<Time>) -> Self {
        let status = match error.status {
            Some(404) => Status::NotFound,
            Some(403) => Status::Denied,
            _ => Status::Failed,
        };
        let error = Error { message: error.message, http_status: error.status, code: error.code };
        Self { status, fetched_at: started, error: Some(error), ..Self::default() }
    }
}
