//! A sink of any type, as the rest of the gateway calls it. Whatever the sink does wrong, a call ends
//! with one outcome for each message, and harms no other sink.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures_util::FutureExt;

use super::any_sink::{AnySink, Build};
use super::own_thread::{OwnThread, REPORT, panicked};
use super::{Address, Capacity, Failure, Message, Mode, Outcome, Published};
use crate::base::Fault;

pub struct Running {
    pub capacity: Capacity,
    thread: Thread,
}

enum Thread {
    Callers(Arc<dyn AnySink>),
    Own(OwnThread),
}

impl Running {
    pub(super) fn new(build: Build, capacity: Capacity) -> Self {
        let thread = match capacity.time_limit {
            None => Thread::Callers(build()),
            Some(limit) => Thread::Own(OwnThread::new(build, limit)),
        };
        Self { capacity, thread }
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
        let returned = match &self.thread {
            Thread::Callers(sink) => caught(sink.publish(target, messages, mode)).await,
            Thread::Own(thread) => {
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
        let Thread::Callers(sink) = &self.thread else { return String::new() };
        sink.shard(target, address)
    }

    pub fn slowdown(&self) -> Option<Fault> {
        let Thread::Callers(sink) = &self.thread else { return None };
        sink.slowdown()
    }

    async fn call<T: Send + 'static, Call: Future<Output = T> + Send + 'static>(
        &self,
        call: impl FnOnce(Arc<dyn AnySink>) -> Call + Send + 'static,
    ) -> Outcome<T> {
        match &self.thread {
            Thread::Callers(sink) => caught(call(sink.clone())).await,
            Thread::Own(thread) => thread.call(call).await,
        }
    }
}

async fn caught<T>(call: impl Future<Output = T>) -> Outcome<T> {
    AssertUnwindSafe(call).catch_unwind().await.map_err(|_| panicked())
}
