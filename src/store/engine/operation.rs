//! A transaction's body, and its result.

use anyhow::{Context, Result};
use tokio::sync::oneshot;

use super::session::Session;

/// The body of a transaction. It may be run again after a rollback, so it changes nothing else.
pub trait Operation<T>: Fn(&mut dyn Session) -> Result<T> + Send + 'static {}

impl<T, F: Fn(&mut dyn Session) -> Result<T> + Send + 'static> Operation<T> for F {}

/// Whether anyone waits for a commit to reach the disk.
#[derive(Clone, Copy, PartialEq)]
pub enum Durability {
    Required,
    /// It gets there within a second or so.
    Eventual,
}

/// The result of a transaction that others can see, and that may not be on disk yet.
#[must_use = "a commit promises nothing until it is durable"]
pub struct Committed<T> {
    pub(super) value: T,
    pub(super) synced: Option<oneshot::Receiver<()>>,
}

impl<T> Committed<T> {
    pub fn peek(&self) -> &T {
        &self.value
    }

    pub async fn durable(self) -> Result<T> {
        if let Some(synced) = self.synced {
            synced.await.ok().context("the store could not be synced to its disk")?;
        }
        Ok(self.value)
    }
}

impl<T, E> Committed<Result<T, E>> {
    pub fn transpose(self) -> Result<Committed<T>, E> {
        Ok(Committed { value: self.value?, synced: self.synced })
    }
}

/// Reports have connections of their own, so that a long one holds up no short one.
#[derive(Clone, Copy)]
pub enum ReportKind {
    /// Such as the counts for `status`, or one event.
    Short,
    /// One that may scan all of history. It is ended if its caller goes away.
    Search,
}
