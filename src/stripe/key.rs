//! API keys, and the mode that each one can read.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::base::{Secret, digest};

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(from = "String")]
#[schemars(with = "String")]
pub struct ApiKey(Secret);

/// The name of a mode, as templates and messages write it.
pub fn mode(livemode: bool) -> &'static str {
    if livemode { "live" } else { "test" }
}

impl From<String> for ApiKey {
    fn from(text: String) -> Self {
        Self(text.trim().to_owned().into())
    }
}

impl ApiKey {
    pub fn expose(&self) -> &str {
        self.0.expose()
    }

    /// Whether this is a live key, if its prefix says.
    pub fn livemode(&self) -> Option<bool> {
        self.expose().split('_').take(3).find_map(|part| match part {
            "live" => Some(true),
            "test" => Some(false),
            _ => None,
        })
    }

    /// An organization's key needs a `Stripe-Context` on every call.
    pub fn is_for_organization(&self) -> bool {
        self.expose().split('_').nth(1) == Some("org")
    }

    /// Names the key without giving it away.
    pub fn fingerprint(&self) -> i64 {
        digest(self.expose())
    }
}
