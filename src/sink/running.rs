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
            Some(limit) => Place::Apart(OwnThread::new(build, limit)),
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
