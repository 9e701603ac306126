//! API versions, and what older ones lack. The dates are from the changelogs of Stripe's SDKs.

/// A version such as `2026-12-16.endive`. Older ones are only a date.
#[derive(Clone, Copy)]
pub struct Version<'a> {
    date: &'a str,
    name: &'a str,
}

impl<'a> Version<'a> {
    pub const FIRST_WITH_V2: &'static str = "2024-09-30";
    /// From this date on, `/v2/core/events` needs no `object_id` and filters by time.
    pub const FIRST_TO_LIST_THIN_EVENTS: &'static str = "2025-11-17";
    /// From this date on, a destination's `events_from` is spelt with `@`.
    pub const FIRST_WITH_SCOPES: &'static str = "2026-03-25";

    pub fn parse(text: &'a str) -> Option<Self> {
        // Previews of the past are named after a semicolon.
        let version = text.split(';').next()?;
        let (date, name) = version.split_once('.').unwrap_or((version, ""));
        let shape = date.replace(|c: char| c.is_ascii_digit(), "0");
        let is_named = !name.is_empty() && name.chars().all(|c| c.is_ascii_lowercase());
        let needs_no_name = version == date && date < Self::FIRST_WITH_V2;
        (shape == "0000-00-00" && (is_named || needs_no_name)).then_some(Self { date, name })
    }

    pub fn is_before(self, date: &str) -> bool {
        self.date < date
    }

    /// Whether `other` has all that this one has. Versions of one name only add to each other.
    pub fn is_part_of(self, other: &str) -> bool {
        Version::parse(other)
            .is_some_and(|other| self.name == other.name && self.date <= other.date)
    }

    pub fn is_preview(self) -> bool {
        self.name == "preview"
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_version_is_a_date_and_since_acacia_a_name() {
        for good in ["2026-12-16.endive", "2026-11-18.preview", "2024-06-20", "2023-10-16;beta=v1"]
        {
            assert!(Version::parse(good).is_some(), "{good}");
        }
        for bad in ["latest", "v2", "endive", "2026-12-16", "2026-12-16.", "16-12-2026.endive"] {
            assert!(Version::parse(bad).is_none(), "{bad}");
        }
    }
}
