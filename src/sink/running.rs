//! A sink of any type, as the rest of the gateway calls it. Whatever the sink does wrong, a call ends
//! with one outcome for each message, and harms no other sink.

use std::panic::AssertUnwindSafe;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::runtime::{Builder, Runtime};
use tokio_util::task::AbortOnDropHandle;

use super::{Address, Capacity, Failure, Message, Mode, Outcome, Published, Sink};
use crate::base::Fault;

const REPORT: &str = "This is a bug in the sink. Report it to whoever wrote that.";

pub type Build = Arc<dyn Fn() -> Arc<dyn AnySink> + Send + Sync>;

/// [`Sink`], in a form that can stand behind a pointer.
pub trait AnySink: Send + Sync {
    fn probe<'a>(&'a self, target: &'a str) -> BoxFuture<'a, Outcome>;
    fn review<'a>(
        &'a self,
        target: &'a str,
        keys: &'a [String],
    ) -> BoxFuture<'a, Outcome<Vec<Fault>>>;
    fn publish<'a>(
        &'a self,
        target: &'a str,
        all: &'a [Message],
        mode: Mode,
    ) -> BoxFuture<'a, Vec<Published>>;
    fn shard(&self, target: &str, address: Address) -> String;
    fn slowdown(&self) -> Option<Fault>;
}

impl<S: Sink> AnySink for S {
    fn probe<'a>(&'a self, target: &'a str) -> BoxFuture<'a, Outcome> {
        Sink::probe(self, target).boxed()
    }

    fn review<'a>(
        &'a self,
        target: &'a str,
        keys: &'a [String],
    ) -> BoxFuture<'a, Outcome<Vec<Fault>>> {
        Sink::review(self, target, keys).boxed()
    }

    fn publish<'a>(
        &'a self,
        target: &'a str,
        all: &'a [Message],
        mode: Mode,
    ) -> BoxFuture<'a, Vec<Published>> {
        match (mode, all) {
            (Mode::Alone, [message]) => self.publish_alone(target, message).boxed(),
            _ => Sink::publish(self, target, all).boxed(),
        }
    }

    fn shard(&self, target: &str, address: Address) -> String {
        Sink::shard(self, target, address)
    }

    fn slowdown(&self) -> Option<Fault> {
        Sink::slowdown(self)
    }
}

pub struct Running {
    pub capacity: Capacity,
    place: Place,
}

enum Place {
    /// On the caller's thread.
    Here(Arc<dyn AnySink>),
    Apart(OwnThread),
}

impl Running {
    pub(super) fn new(build: Build, capacity: Capacity) -> Self {
        let place = match capacity.time_limit {
            None => Place::Here(build()),
            Some(limit) => Place::Apart(OwnThread {
                limit,
                build,
                runtime: OnceLock::new(),
                sink: Arc::default(),
            }),
        };
        Self { capacity, place }
    }

    pub async fn probe(&self, target: &str) -> Outcome {
        let target = target.to_owned();
        self.call(|sink| async move { sink.probe(&target).await }).await?
    }

    pub async fn review(&self, target: &str, routing_keys: &[String]) -> Outcome<Vec<Fault>> {
        let (target, keys) = (target.to_owned(), routing_keys.to_vec());
        self.call(|sink| async move { sink.review(&target, &keys).await }).await?
    }

    pub async fn publish(&self, target: &str, messages: &[Message], mode: Mode) -> Vec<Published> {
        let returned = match &self.place {
            Place::Here(sink) => caught(sink.publish(target, messages, mode)).await,
            Place::Apart(thread) => {
                let (target, all) = (target.to_owned(), messages.to_vec());
                thread
                    .call(move |sink| async move { sink.publish(&target, &all, mode).await })
                    .await
            }
        };
        // A bug may be one that only one of the messages brings out.
        let failure = match returned {
            Ok(outcomes) if outcomes.len() == messages.len() => return outcomes,
            Ok(_) => Failure::retry("the sink gave the wrong number of outcomes", REPORT).suspect(),
            Err(bug) if bug.is_blocked() => bug.suspect(),
            Err(failure) => failure,
        };
        vec![Err(failure); messages.len()]
    }

    pub fn shard(&self, target: &str, address: Address) -> String {
        let Place::Here(sink) = &self.place else { return String::new() };
        sink.shard(target, address)
    }

    pub fn slowdown(&self) -> Option<Fault> {
        let Place::Here(sink) = &self.place else { return None };
        sink.slowdown()
    }

    async fn call<T: Send + 'static, Call: Future<Output = T> + Send + 'static>(
        &self,
        call: impl FnOnce(Arc<dyn AnySink>) -> Call + Send + 'static,
    ) -> Outcome<T> {
        match &self.place {
            Place::Here(sink) => caught(call(sink.clone())).await,
            Place::Apart(thread) => thread.call(call).await,
        }
    }
}

async fn caught<T>(call: impl Future<Output = T>) -> Outcome<T> {
    AssertUnwindSafe(call).catch_unwind().await.map_err(|_| panicked())
}

/// The panic's own words are left out, because they may quote the payload.
fn panicked() -> Failure {
    Failure::blocked("the sink has panicked, and standard error says where", REPORT)
}

/// Where a sink can block without holding up another. The first call starts it and builds the sink.
struct OwnThread {
    limit: Duration,
    build: Build,
    runtime: OnceLock<Runtime>,
    sink: Arc<OnceLock<Arc<dyn AnySink>>>,
}

impl OwnThread {
    async fn call<T: Send + 'static, Call: Future<Output = T> + Send + 'static>(
        &self,
        call: impl FnOnce(Arc<dyn AnySink>) -> Call + Send + 'static,
    ) -> Outcome<T> {
        let (sink, build) = (self.sink.clone(), self.build.clone());
        let task =
            self.runtime()?.spawn(async move { call(sink.get_or_init(&*build).clone()).await });
        match tokio::time::timeout(self.limit, AbortOnDropHandle::new(task)).await {
            Ok(ended) => ended.map_err(|_| panicked()),
            Err(_) => {
                let limit = humantime::format_duration(self.limit);
                Err(Failure::retry(
                    format!("the sink gave no answer in {limit}"),
                    "Check what it writes to.",
                ))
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
            Failure::retry(
                format!("cannot start the sink's thread: {error}"),
                "Check the process's limits.",
            )
        })?;
        if let Err(spare) = self.runtime.set(started) {
            spare.shutdown_background();
        }
        self.runtime()
    }
}

impl Drop for OwnThread {
    fn drop(&mut self) {
        let Some(runtime) = self.runtime.take() else { return };
        // The sink is dropped on its own thread too, which then ends.
        let (sink, handle) = (std::mem::take(&mut self.sink), runtime.handle().clone());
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
