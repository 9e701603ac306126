//! Durations and sizes as a config file writes them.

use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use super::Fault;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String", extend("format" = "span"))]
pub struct Span(pub Duration);

impl Span {
    pub const fn seconds(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

/// Reads text such as `1h 30m`.
pub fn parse_duration(text: &str) -> Option<Duration> {
    // The library panics on text that adds up to exactly 2^64 seconds.
    std::panic::catch_unwind(|| humantime::parse_duration(text).ok()).unwrap_or_default()
}

impl TryFrom<String> for Span {
    type Error = Fault;

    fn try_from(text: String) -> Result<Self, Fault> {
        // The upper bound keeps every deadline computed from a setting within range.
        let sensible = Duration::from_millis(1)..=Duration::from_secs(100 * 365 * 86_400);
        match parse_duration(&text) {
            Some(duration) if sensible.contains(&duration) => Ok(Self(duration)),
            _ => Err(Fault::new(
                "not a duration between 1ms and 100 years",
                "Write a number and a unit, such as `500ms`, `8s`, `5m` or `7d`.",
            )),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String", extend("format" = "size"))]
pub struct Size(pub u64);

impl Size {
    pub fn bytes(self) -> usize {
        self.0.try_into().unwrap_or(usize::MAX)
    }
}

impl TryFrom<String> for Size {
    type Error = Fault;

    fn try_from(text: String) -> Result<Self, Fault> {
        match text.parse::<bytesize::ByteSize>() {
            Ok(size) if size.0 > 0 => Ok(Self(size.0)),
            _ => Err(Fault::new(
                "not a size above zero",
                "Write a number and a unit, such as `256KB`, `2MiB` or `10GiB`.",
            )),
        }
    }
}

impl std::fmt::Display for Size {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        bytesize::ByteSize(self.0).fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Time;

    #[test]
    fn a_duration_that_overflows_is_refused() {
        let text = "18446744073709551615s 1000ms";
        assert!(Span::try_from(text.to_owned()).is_err() && Time::parse_moment(text).is_err());
    }
}
