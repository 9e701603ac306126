//! The handle for reports. It changes nothing, and does not hold up the pipeline.

mod activity;
mod backlog;
mod mentions;
mod read;
mod record;
mod search;

use std::sync::Arc;

use anyhow::Result;

pub use activity::{Minute, Totals};
pub use backlog::{Backlog, Unaddressed};
pub use record::{Content, DeliveryRecord, EventRecord, Hindrance};
pub use search::{Filter, Page, Selected};

use super::actions::AuditEntry;
use super::engine::{Engine, Session, args, statements};
use super::horizon::Horizon;
use super::names::{Seq, Target};
use crate::base::Time;

statements!("history.sql": HAS_SOURCE, TARGETS, HAS_PLAIN_TARGET, ACTIVITY, AUDIT);

#[derive(Clone)]
pub struct History {
    engine: Arc<Engine>,
}

impl History {
    pub(super) fn new(engine: Arc<Engine>) -> Self {
        Self { engine }
    }

    #[cfg(test)]
    pub(super) fn engine(&self) -> &Engine {
        &self.engine
    }

    /// Whoever goes on from the end of a page that runs oldest first will pass over no event.
    pub async fn page(&self, filter: &Filter, mut page: Page) -> Result<Selected> {
        if self.engine.is_shared() && !page.newest_first {
            let horizon = self.engine.quick(Horizon::ahead).await?.reach(&self.engine).await?;
            page.before = page.before.min(horizon.id + 1);
        }
        self.select_to_change(filter, page).await
    }

    /// The positions of a page's events.
    pub async fn select(&self, filter: &Filter, page: Page) -> Result<Vec<Seq>> {
        Ok(self.page(filter, page).await?.events.iter().map(|event| event.seq).collect())
    }

    /// A page for acting on in a later transaction.
    pub async fn select_to_change(&self, filter: &Filter, page: Page) -> Result<Selected> {
        let (is_by_id, filter) =
            (!filter.ids.is_empty() && filter.mentioning.is_none(), filter.clone());
        let window = Page { limit: self.engine.limits.search_window, ..page };
        let select = move |db: &mut dyn Session| {
            let mentions = filter.mentioning.as_ref().map(|id| mentions::search(db, id, window));
            search::select(db, &filter, page, mentions.transpose()?)
        };
        if is_by_id { self.engine.read(select).await } else { self.engine.search(select).await }
    }

    /// The events that are still kept, in the order given.
    pub async fn records(&self, events: Vec<Seq>, content: Content) -> Result<Vec<EventRecord>> {
        let clock = self.engine.clock.clone();
        self.engine.read(move |db| read::records(db, &events, content, clock.now())).await
    }

    /// Searches the next events after `after`, up to and including `through`.
    pub async fn mentioning(&self, id: &str, after: Seq, through: Seq) -> Result<Selected> {
        let (id, limit) = (id.to_owned(), self.engine.limits.search_window);
        let page = Page { after, before: through.saturating_add(1), newest_first: false, limit };
        self.engine.search(move |db| mentions::search(db, &id, page)).await
    }

    pub async fn backlog(&self) -> Result<Backlog> {
        let now = self.engine.clock.now();
        self.engine.read(move |db| Backlog::count(db, now)).await
    }

    /// Reads every event if the answer is no.
    pub async fn has_source(&self, source: &str) -> Result<bool> {
        let source = source.to_owned();
        self.engine.search(move |db| db.has_row(&HAS_SOURCE, args! { source: &source })).await
    }

    /// Every target that a delivery has, or has had.
    pub async fn targets(&self) -> Result<Vec<Target>> {
        self.engine.read(|db| db.all(&TARGETS, Vec::new(), Target::read)).await
    }

    /// Whether a target has this name, which no event's body gave it or any of its routing keys.
    pub async fn has_plain_target(&self, name: &str) -> Result<bool> {
        let name = name.to_owned();
        self.engine.read(move |db| db.has_row(&HAS_PLAIN_TARGET, args! { name: &name })).await
    }

    /// The minutes in which anything happened, oldest first.
    pub async fn activity(&self, since: Time) -> Result<Vec<Minute>> {
        self.engine.read(move |db| db.all(&ACTIVITY, args! { since }, Minute::read)).await
    }

    /// The entries before a position and within two times, newest first.
    pub async fn audit(
        &self,
        (since, until): (Time, Time),
        before: Seq,
        limit: usize,
    ) -> Result<Vec<AuditEntry>> {
        let asked = move || args! { since, until, before, limit };
        self.engine.read(move |db| db.all(&AUDIT, asked(), AuditEntry::read)).await
    }
}
