//! What `check` reports.

use serde::Serialize;

use crate::base::Fault;

/// The result of one test, or of trying one connection.
#[derive(Serialize)]
pub struct Finding {
    pub name: String,
    pub ok: bool,
    pub detail: String,
}

impl Finding {
    pub fn new(name: impl Into<String>, result: Result<String, impl ToString>) -> Self {
        Self {
            name: name.into(),
            ok: result.is_ok(),
            detail: result.unwrap_or_else(|error| error.to_string()),
        }
    }
}

#[derive(Default)]
pub struct Tried {
    pub findings: Vec<Finding>,
    /// Each with the path of the setting that it is about.
    pub warnings: Vec<(String, Fault)>,
}
