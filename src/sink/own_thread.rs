//! A thread on which a sink can block, hang or panic without harming another.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use tokio::runtime::{Builder, Runtime};
use tokio_util::task::AbortOnDropHandle;

use super::any_sink::{AnySink, Build};
use super::{Failure, Outcome};
use crate::base::lock;

pub const REPORT: &str = "This is a bug in the sink. Report it to whoever wrote that.";

/// The panic's own words are left out, because they may quote the payload.
pub fn panicked() -> Failure {
    Failure::blocked("the sink has panicked, and standard error says where", REPORT)
}

/// The first call starts the thread and builds the sink.
pub struct OwnThread {
    limit: Duration,
    build: Build,
    runtime: OnceLock<Runtime>,
    current: Arc<Mutex<Arc<Instance>>>,
}

#[derive(Default)]
struct Instance {
    sink: OnceLock<Arc<dyn AnySink>>,
    /// A call has been cut short. That can leave an answer unread, which the next would take for its
    /// own, so nothing more that this instance says is believed.
    is_spoilt: AtomicBool,
}

/// Spoils an instance, unless the call has taken it back out.
struct Unfinished<'a>(Option<&'a Instance>);

impl Drop for Unfinished<'_> {
    fn drop(&mut self) {
        self.0.inspect(|instance| instance.is_spoilt.store(true, SeqCst));
    }
}

impl OwnThread {
    pub fn new(build: Build, limit: Duration) -> Self {
        Self { limit, build, runtime: OnceLock::new(), current: Arc::default() }
    }

    pub async fn call<T: Send + 'static, Call: Future<Output = T> + Send + 'static>(
        &self,
        call: impl FnOnce(Arc<dyn AnySink>) -> Call + Send + 'static,
    ) -> Outcome<T> {
        let (current, build) = (self.current.clone(), self.build.clone());
        let task = self.runtime()?.spawn(async move {
            let instance = sound_one(&current);
            let mut unfinished = Unfinished(Some(&instance));
            let returned = call(instance.sink.get_or_init(&*build).clone()).await;
            unfinished.0.take();
            if instance.is_spoilt.load(SeqCst) {
                let cause = "another call to the sink was cut short, so this one does not count";
                return Err(Failure::retry(cause, "It is made again.").suspect());
            }
            Ok(returned)
        });
        match tokio::time::timeout(self.limit, AbortOnDropHandle::new(task)).await {
            Ok(ended) => ended.map_err(|_| panicked())?,
            Err(_) => {
                let cause = format!(
                    "the sink gave no answer in {}",
                    humantime::format_duration(self.limit)
                );
                Err(Failure::retry(cause, "Check what it writes to."))
            }
        }
    }

    fn runtime(&self) -> Outcome<&Runtime> {
        if let Some(runtime) = self.runtime.get() {
            return Ok(runtime);
        }
        let started =
            Builder::new_multi_thread().worker_threads(1).thread_name("sink").enable_all().build();
        let started = started.map_err(|error| {
            let cause = format!("cannot start the sink's thread: {error}");
            Failure::retry(cause, "Check the process's limits.")
        })?;
        if let Err(spare) = self.runtime.set(started) {
            spare.shutdown_background();
        }
        self.runtime()
    }
}

fn sound_one(current: &Mutex<Arc<Instance>>) -> Arc<Instance> {
    let mut current = lock(current);
    if current.is_spoilt.load(SeqCst) {
        drop(std::mem::take(&mut *current));
    }
    current.clone()
}

impl Drop for OwnThread {
    fn drop(&mut self) {
        let Some(runtime) = self.runtime.take() else { return };
        // The sink is dropped on its own thread too, which then ends.
        let (sink, handle) = (std::mem::take(&mut self.current), runtime.handle().clone());
        let runtime = Ending(Some(runtime));
        handle.spawn(async move {
            let _runtime = runtime;
            drop(sink);
        });
    }
}

/// A runtime that is dropped by one of its own tasks, which must not wait for it.
struct Ending(Option<Runtime>);

impl Drop for Ending {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
