//! The API's failures, all as `{"error": "…"}`.

use axum::Json;
use axum::extract::rejection::{JsonRejection, QueryRejection};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use crate::store::OverLimit;

pub struct Error {
    status: StatusCode,
    message: String,
}

impl Error {
    pub fn new(status: StatusCode, message: impl ToString) -> Self {
        Self { status, message: message.to_string() }
    }

    pub fn bad_request(message: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        (self.status, Json(serde_json::json!({"error": self.message}))).into_response()
    }
}

/// Only the store fails this way.
impl From<anyhow::Error> for Error {
    fn from(error: anyhow::Error) -> Self {
        if error.is::<OverLimit>() {
            return Self::new(StatusCode::CONFLICT, error);
        }
        Self::new(StatusCode::SERVICE_UNAVAILABLE, format!("the store failed: {error:#}"))
    }
}

impl From<JsonRejection> for Error {
    fn from(rejection: JsonRejection) -> Self {
        let (text, preamble) =
            (rejection.body_text(), "Failed to deserialize the JSON body into the target type: ");
        let cause = text
            .strip_prefix(preamble)
            .map(|cause| cause.split(" at line ").next().unwrap_or(cause));
        Self::bad_request(cause.unwrap_or(&text))
    }
}

impl From<QueryRejection> for Error {
    fn from(rejection: QueryRejection) -> Self {
        Self::bad_request(rejection.body_text())
    }
}
