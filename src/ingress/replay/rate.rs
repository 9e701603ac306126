//! How fast a replay may go, such as `20/s`.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::base::Fault;

const UNITS: [(&str, u64); 4] = [("s", 1), ("m", 60), ("min", 60), ("h", 3600)];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Rate {
    count: u32,
    /// An index into [`UNITS`].
    unit: usize,
}

impl Rate {
    /// How long this many take.
    pub fn time_for(self, count: usize) -> Duration {
        Duration::from_secs(UNITS[self.unit].1 * count as u64) / self.count
    }

    /// How many go in this time, and at least one.
    pub fn count_in(self, time: Duration) -> usize {
        ((time * self.count).as_secs() / UNITS[self.unit].1).max(1) as usize
    }
}

impl FromStr for Rate {
    type Err = Fault;

    fn from_str(text: &str) -> Result<Self, Fault> {
        let rate = text.split_once('/').and_then(|(count, unit)| {
            let count = count.parse().ok().filter(|count| *count > 0)?;
            Some(Self { count, unit: UNITS.iter().position(|(name, _)| *name == unit)? })
        });
        let advice = "Write a whole number of messages for each second, minute or hour: `20/s`, `30/m` or `500/h`.";
        rate.ok_or(Fault::new("not a rate", advice))
    }
}

impl TryFrom<String> for Rate {
    type Error = Fault;

    fn try_from(text: String) -> Result<Self, Fault> {
        text.parse()
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.count, UNITS[self.unit].0)
    }
}

impl From<Rate> for String {
    fn from(rate: Rate) -> Self {
        rate.to_string()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn what_is_read_is_written_back_and_never_lets_more_through(text in "-?[0-9]{0,11}(\\.5)?/?(s|m|min|h|d|)") {
            let Ok(rate) = text.parse::<Rate>() else { return Ok(()) };
            prop_assert_eq!(rate.to_string(), text.trim_start_matches('0'));
            let hour = Duration::from_secs(3600);
            prop_assert_eq!(rate.time_for(rate.count_in(hour)), hour);
        }
    }
}
