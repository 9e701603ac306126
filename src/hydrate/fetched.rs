//! What came of fetching one part. This JSON is stored, and goes into the message.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::base::{Time, json};
use crate::store::{Read, StoredPart};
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

impl Status {
    /// Whether Stripe has said what the object is now, which includes that it has none.
    pub fn tells_state(self) -> bool {
        matches!(self, Self::Fetched | Self::NotFound)
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Fetched<'a> {
    pub status: Status,
    /// When the request started.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fetched_at: Option<Time>,
    /// For a related object: higher for a read that started later.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<i64>,
    /// This is not stored. See [`Self::state_its_version`].
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub deleted: bool,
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
        Self {
            status: Status::Fetched,
            fetched_at,
            api_version,
            object: Some(object),
            ..Self::default()
        }
    }

    /// `read` is given if it tells the state of a related object.
    pub fn stored(self, read: Option<Read>) -> StoredPart {
        let read = read.map(|read| Read { is_gone: self.is_gone(), ..read });
        let part = Self { version: read.map(|read| read.version), ..self };
        // These fields can always be written. An empty text would make a dead letter.
        StoredPart::new(serde_json::to_string(&part).unwrap_or_default(), read)
    }

    /// Completes a related object for its message. A 404 after access has been lost says nothing of
    /// the object, and so has no version.
    pub fn state_its_version(&mut self, has_lost_access: bool) {
        let is_missing = self.status == Status::NotFound;
        if !self.status.tells_state() || is_missing && has_lost_access {
            self.version = None;
            return;
        }
        // Store formats 1 and 2 kept only the time.
        self.version = self.version.or(self.fetched_at.map(Time::micros));
        self.deleted = self.is_gone();
    }

    /// Whether Stripe has answered with a 404, or with the stub of a deleted object.
    pub fn is_gone(&self) -> bool {
        let is_stub =
            |json: &str| json.contains("deleted") && json::at(json, "deleted") == Some("true");
        self.status == Status::NotFound || self.object.map(RawValue::get).is_some_and(is_stub)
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
