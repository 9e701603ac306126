//! A part that a delivery is waiting to have fetched, and how to ask for such needs.

use std::time::Duration;

use anyhow::Result;

use crate::base::{Time, digest};
use crate::store::deliveries::{FetchQueue, NeedId, Read};
use crate::store::engine::Row;
use crate::store::names::SourceMode;
use crate::stripe::objects::ObjectUrl;
use crate::stripe::without_query;

/// One request to Stripe. Needs with the same fetch share it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Fetch {
    pub mode: SourceMode,
    /// Empty for the source's own account.
    pub context: String,
    pub url: String,
}

impl Fetch {
    /// The context, unless it is the source's own account.
    pub fn account(&self) -> Option<String> {
        Some(self.context.clone()).filter(|context| !context.is_empty())
    }

    pub fn path(&self) -> &str {
        without_query(&self.url)
    }

    /// The same request, with or without the source's API version named.
    pub fn twin(&self, sources_version: &str) -> Option<Self> {
        Some(Self { url: ObjectUrl::read(&self.url).twin(sources_version)?, ..self.clone() })
    }

    pub fn read(&self, version: i64) -> Read {
        let Self { mode: SourceMode { source, livemode }, context, .. } = self;
        Read {
            object: digest(&format!("{source}\0{livemode}\0{context}\0{}", self.path())),
            version,
            is_gone: false,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Need {
    pub id: NeedId,
    pub fetch: Fetch,
    pub attempts: u32,
    /// How long it has been failing while other fetches worked.
    pub failing: Duration,
    pub event_id: String,
    pub event_type: String,
    pub created: Option<Time>,
    pub received_at: Time,
}

impl Need {
    pub(super) fn read(row: &Row) -> Result<Self> {
        // Where damage has taken its event, the fetch goes on, and its delivery becomes a dead letter.
        let of_event = |name| row.get::<Option<String>>(name).map(Option::unwrap_or_default);
        Ok(Self {
            id: NeedId::read(row)?,
            fetch: Fetch {
                mode: SourceMode { source: row.get("source")?, livemode: row.get("livemode")? },
                context: row.get("context")?,
                url: row.get("url")?,
            },
            attempts: row.get("attempts")?,
            failing: row.get("failing_ms")?,
            event_id: of_event("id")?,
            event_type: of_event("type")?,
            created: row.get("created")?,
            received_at: row.get::<Option<_>>("received_at")?.unwrap_or_default(),
        })
    }
}

/// A failed fetch, and when to try it again.
#[derive(Clone, Debug, Default)]
pub struct Delay {
    pub wait: Duration,
    /// What to add to the time spent failing while other fetches worked.
    pub failing: Duration,
    pub error: String,
    /// That of the request.
    pub version: i64,
    /// Set while all fetches from its endpoint and account are failing, and the same until one works.
    pub outage: Option<i64>,
}

/// Marks off the needs that are stored now from those that come later, whatever the clocks say.
#[derive(Clone, Copy, Debug)]
pub struct Cutoff(pub(super) i64);

impl Cutoff {
    pub const NONE: Self = Self(i64::MAX);
}

/// Taken just before a request starts.
#[derive(Clone, Copy, Debug)]
pub struct Stamp {
    /// Higher than that of any request before it.
    pub version: i64,
    /// The needs that its response may serve, since it cannot be older than their events.
    pub cutoff: Cutoff,
}

/// The needs in one queue for one endpoint and one account. These take turns, and fail apart.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Subqueue {
    pub mode: SourceMode,
    pub queue: FetchQueue,
    /// `ENDPOINT?CONTEXT`.
    pub(super) name: String,
}

impl Subqueue {
    /// Names its endpoint and its account together.
    pub fn area(&self) -> &str {
        &self.name
    }

    /// Such as `/v1/invoices` or `/v2/core/events`.
    pub fn endpoint(&self) -> &str {
        self.name.split_once('?').unwrap_or_default().0
    }

    /// Empty for the source's own account.
    pub fn context(&self) -> &str {
        self.name.split_once('?').unwrap_or_default().1
    }
}

/// Asks for a queue's subqueues that have a need which is due, in the order of their names.
#[derive(Clone, Debug)]
pub struct Look {
    pub mode: SourceMode,
    pub queue: FetchQueue,
    pub after: Option<Subqueue>,
    pub limit: usize,
}

#[derive(Clone, Debug)]
pub struct FrontQuery {
    pub subqueue: Subqueue,
    /// The [paths](Fetch::path) of objects to leave out.
    pub skip: Vec<String>,
    pub newest_first: bool,
    /// The source's API version, if fetches may have a [twin](Fetch::twin).
    pub named_version: Option<String>,
    pub limit: usize,
}

/// The front of a subqueue, and all that a request for it needs to start.
#[derive(Debug)]
pub struct Front {
    /// Never empty.
    pub needs: Vec<Need>,
    /// The first need, and those in any queue that have the same fetch.
    pub sharers: Vec<NeedId>,
    pub stamp: Stamp,
}
