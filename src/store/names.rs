//! How events and targets are named outside the store.

use std::fmt;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::engine::Row;
use crate::base::digest;
use crate::rules::Route;

/// An event's position in the order of arrival.
pub type Seq = i64;

/// Names one stored event from one transaction to the next. Its position alone would not: after a
/// failover, that may be another event's.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct EventRef {
    pub seq: Seq,
    pub source: String,
    pub id: String,
}

impl EventRef {
    pub(super) fn read(row: &Row) -> Result<Self> {
        Ok(Self { seq: row.get("seq")?, source: row.get("source")?, id: row.get("id")? })
    }
}

/// A sink's topic, exchange or bus. A sink with one place to write has an empty name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Target {
    pub sink: String,
    pub name: String,
}

impl Target {
    /// The name of the claim under which one replica publishes to it.
    pub fn task(&self) -> String {
        format!("deliver {self}")
    }

    pub(super) fn read(row: &Row) -> Result<Self> {
        Ok(Self { sink: row.get("sink")?, name: row.get("name")? })
    }

    pub(super) fn digest(&self) -> i64 {
        digest(&self.to_string())
    }
}

impl From<&Route> for Target {
    fn from(route: &Route) -> Self {
        Self { sink: route.sink.clone(), name: route.target.clone() }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name.as_str() {
            "" => f.write_str(&self.sink),
            name => write!(f, "{}/{name}", self.sink),
        }
    }
}

/// A source's live events, or its test events. One API key fetches for them.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SourceMode {
    pub source: String,
    pub livemode: bool,
}
