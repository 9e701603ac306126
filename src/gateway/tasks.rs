//! The gateway's tasks, and the two threads that they run on.
//!
//! Intake has a thread of its own, so that a webhook's 200 waits for no rendering, reload or search.
//! All else shares the main thread, since handing work between more threads costs more than it gains.

use std::time::Duration;

use anyhow::{Context, Error, Result, anyhow};
use tokio::runtime::{Builder, Handle};
use tokio::task::JoinSet;
use tokio_util::sync::{CancellationToken, DropGuard};

/// After the drain, how long tasks get to finish the step that they are in.
const GRACE: Duration = Duration::from_secs(2);

pub trait Task: Future<Output = Result<()>> + Send + 'static {}

impl<T: Future<Output = Result<()>> + Send + 'static> Task for T {}

/// The thread ends when this is dropped.
pub struct IntakeThread {
    pub runtime: Handle,
    _end: DropGuard,
}

impl IntakeThread {
    pub fn start() -> std::io::Result<Self> {
        let (runtime, end) =
            (Builder::new_current_thread().enable_all().build()?, CancellationToken::new());
        let thread = Self { runtime: runtime.handle().clone(), _end: end.clone().drop_guard() };
        std::thread::Builder::new()
            .name("intake".into())
            .spawn(move || runtime.block_on(end.cancelled()))?;
        Ok(thread)
    }
}

pub struct Tasks {
    running: JoinSet<Result<()>>,
    stopping: CancellationToken,
    intake: IntakeThread,
}

impl Tasks {
    pub fn new(stopping: CancellationToken, intake: IntakeThread) -> Self {
        Self { running: JoinSet::new(), stopping, intake }
    }

    /// For a task that ends by itself once the gateway is stopping.
    pub fn spawn(&mut self, name: &'static str, task: impl Task) {
        self.running.spawn(named(name, task));
    }

    /// The same on intake's thread.
    pub fn spawn_on_intake(&mut self, name: &'static str, task: impl Task) {
        self.running.spawn_on(named(name, task), &self.intake.runtime);
    }

    /// For a task that has nothing to finish, and is dropped when the gateway stops.
    pub fn chore(&mut self, name: &'static str, task: impl Task) {
        let task = self.stopping.clone().run_until_cancelled_owned(task);
        self.spawn(name, async { task.await.unwrap_or(Ok(())) });
    }

    /// Waits for a task to end, which before [`Self::stop`] is a failure.
    pub async fn failure(&mut self) -> Error {
        match self.running.join_next().await {
            Some(Err(panic)) => panic.into(),
            Some(Ok(Err(error))) => error,
            Some(Ok(Ok(()))) | None => anyhow!("a background task ended"),
        }
    }

    pub async fn stop(mut self) {
        self.stopping.cancel();
        let all_ended = async { while self.running.join_next().await.is_some() {} };
        let _ = tokio::time::timeout(GRACE, all_ended).await;
        self.running.shutdown().await;
    }
}

async fn named(name: &'static str, task: impl Task) -> Result<()> {
    task.await.with_context(|| format!("the {name} task failed"))
}
