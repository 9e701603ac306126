//! Which migrations a store needs.

use anyhow::Result;

use crate::base::Fault;

/// Whether a store in an older format may be migrated.
#[derive(Clone, Copy, PartialEq)]
pub enum Upgrade {
    Allowed,
    Refused,
}

#[derive(Debug, thiserror::Error)]
#[error("in format {0}, which `run` will migrate. Older versions cannot use it after that")]
pub struct NeedsUpgrade(i64);

/// The migrations that a store in format `version` still needs, each with the format it leads to.
pub fn migrations_after(
    version: i64,
    all: &'static [&'static str],
    upgrade: Upgrade,
) -> Result<impl Iterator<Item = (i64, &'static str)>> {
    let rest = usize::try_from(version).ok().and_then(|done| all.get(done..)).ok_or_else(|| {
        let known = all.len();
        Fault::new(
            format!(
                "it was written by a newer thinbridge: its format is {version}, \
                 and this version reads up to {known}"
            ),
            "Run the newer version, or restore a backup from before the upgrade.",
        )
    })?;
    if upgrade == Upgrade::Refused && version > 0 && !rest.is_empty() {
        return Err(NeedsUpgrade(version).into());
    }
    Ok((version + 1..).zip(rest.iter().copied()))
}
