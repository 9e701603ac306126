//! An offline stand-in for Stripe's API, behind the demo, the tests and the benchmarks.
//!
//! It enforces what Stripe documents (keys, the version header, contexts, paging and rate limits)
//! so that a client which gets those wrong fails here too. It is a model, and proves nothing about
//! Stripe itself.

mod account;
mod call;
mod destinations;
mod events;
mod happening;
mod limits;
mod lists;
mod server;

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::Value;
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

pub use call::{Call, Reply};
pub use happening::Happening;

use crate::base::{Time, lock};
use crate::stripe::signature;
use server::State;

pub struct Simulator {
    address: SocketAddr,
    state: Arc<Mutex<State>>,
    _server: AbortOnDropHandle<std::io::Result<()>>,
}

impl Simulator {
    /// Listens on a free loopback port, until it is dropped.
    pub async fn start() -> std::io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let (address, state) = (listener.local_addr()?, Arc::default());
        let server = axum::serve(listener, server::router(Arc::clone(&state))).into_future();
        Ok(Self { address, state, _server: AbortOnDropHandle::new(tokio::spawn(server)) })
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Changes an object, records the event, and returns the body that a webhook would get.
    ///
    /// The object's `version` counts its changes, and the full event's `data.version` is the count
    /// that it left behind. So an object older than its event is easy to tell.
    pub fn emit(&self, happening: Happening) -> String {
        lock(&self.state).accounts.emit(happening)
    }

    /// Serves exactly this JSON at a path, for the given mode and account.
    pub fn put(&self, livemode: bool, context: Option<&str>, path: &str, json: &str) {
        lock(&self.state).accounts.of(livemode, context).fixed.insert(path.into(), json.into());
    }

    pub fn set_latency(&self, latency: Duration) {
        lock(&self.state).latency = latency;
    }

    /// Lets `interceptor` answer calls in the API's place. It replaces any earlier one.
    pub fn intercept(&self, interceptor: impl FnMut(&Call) -> Option<Reply> + Send + 'static) {
        lock(&self.state).interceptor = Some(Box::new(interceptor));
    }

    /// The same, but only for calls that are sound and within the rate limits.
    pub fn extend(&self, extension: impl FnMut(&Call) -> Option<Reply> + Send + 'static) {
        lock(&self.state).extension = Some(Box::new(extension));
    }

    pub fn calls(&self) -> Vec<Call> {
        lock(&self.state).calls.iter().cloned().collect()
    }

    /// The event destinations, secrets included.
    pub fn destinations(&self) -> Vec<Value> {
        lock(&self.state).destinations.all.clone()
    }
}

/// A `Stripe-Signature` header for a body that is sent now.
pub fn sign(secret: &str, body: &[u8]) -> String {
    signature::sign(secret, body, Time::now())
}
