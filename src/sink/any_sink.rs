//! [`Sink`], in a form that can stand behind a pointer.

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use super::{Address, BuiltIn, Message, Mode, Outcome, Published, Sink};
use crate::base::Fault;

pub type Build = Arc<dyn Fn() -> Arc<dyn AnySink> + Send + Sync>;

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
        self.publish_in(mode, target, all).boxed()
    }

    fn shard(&self, target: &str, address: Address) -> String {
        Sink::shard(self, target, address)
    }

    fn slowdown(&self) -> Option<Fault> {
        Sink::slowdown(self, BuiltIn)
    }
}
