//! Wall-clock time.

use std::fmt;
use std::ops::{Add, Sub};
use std::str::FromStr;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Fault;

/// Milliseconds since the Unix epoch, written as RFC 3339 the way Stripe writes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Time(pub i64);

impl Time {
    pub fn now() -> Self {
        Self(Timestamp::now().as_millisecond())
    }

    pub fn from_seconds(seconds: i64) -> Self {
        Self(seconds.saturating_mul(1000))
    }

    /// From the JSON of one of Stripe's times: Unix seconds in API v1, and RFC 3339 in API v2.
    pub fn from_json(value: &str) -> Option<Self> {
        value.parse().ok().map(Self::from_seconds).or_else(|| value.trim_matches('"').parse().ok())
    }

    pub fn seconds(self) -> i64 {
        self.0.div_euclid(1000)
    }

    pub fn micros(self) -> i64 {
        self.0.saturating_mul(1000)
    }

    /// How long after `earlier` this is; zero if it is not.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0).try_into().unwrap_or(0))
    }

    /// Reads a moment as people give one: `3d` for that long ago, a UTC date, or RFC 3339.
    pub fn parse_moment(text: &str) -> Result<Self, Fault> {
        let ago = super::parse_duration(text).map(|ago| Self::now() - ago);
        let exact = || text.parse().or_else(|_| format!("{text}T00:00:00Z").parse()).ok();
        ago.or_else(exact).ok_or_else(|| {
            Fault::new(
                format!("{text:?} is not a time"),
                "Write an age such as `90m` or `3d`, a date, or a time such as `2026-12-20T10:00:00Z`.",
            )
        })
    }

    /// How long ago this was, in its two largest units.
    pub fn age(self) -> String {
        match self.elapsed().as_secs() {
            s @ ..60 => format!("{s}s"),
            s @ ..3600 => format!("{}m {}s", s / 60, s % 60),
            s @ ..86_400 => format!("{}h {}m", s / 3600, s % 3600 / 60),
            s => format!("{}d {}h", s / 86_400, s % 86_400 / 3600),
        }
    }

    pub fn elapsed(self) -> Duration {
        Self::now().since(self)
    }
}

fn millis(duration: Duration) -> i64 {
    duration.as_millis().try_into().unwrap_or(i64::MAX)
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(millis(duration)))
    }
}

impl Sub<Duration> for Time {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(millis(duration)))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3}", Timestamp::from_millisecond(self.0).unwrap_or_default())
    }
}

impl FromStr for Time {
    type Err = jiff::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(Self(text.parse::<Timestamp>()?.as_millisecond()))
    }
}

impl From<Time> for String {
    fn from(time: Time) -> Self {
        time.to_string()
    }
}

impl TryFrom<String> for Time {
    type Error = jiff::Error;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}
