//! Making a listing's calls, as guests in their key's rate limit.

use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use tokio::time::sleep;

use super::listing::{Call, Listing};
use crate::base::{Holding, Time};
use crate::hydrate::{Apis, Reply};
use crate::shared::CurrentSetup;
use crate::store::Arrival;
use crate::stripe::ApiError;

/// How soon a caller hears that no page has come.
const PATIENCE: Duration = Duration::from_millis(200);

pub struct Lister {
    pub listing: Listing,
    apis: Apis,
    setup: CurrentSetup,
    calls: FuturesUnordered<BoxFuture<'static, (Call, Result<Reply, ApiError>)>>,
}

impl Lister {
    pub fn new(listing: Listing, apis: Apis, setup: CurrentSetup) -> Self {
        Self { listing, apis, setup, calls: FuturesUnordered::new() }
    }

    /// The events of the next page, if one comes soon, with the memory that they are counted against.
    /// `room` is how many deliveries may yet be made.
    pub async fn next(&mut self, room: usize) -> (Vec<Arrival>, Option<Holding>) {
        for call in self.listing.calls(&self.setup.get(), room, Instant::now()) {
            let (apis, source) = (self.apis.clone(), self.listing.source().to_owned());
            let reply = async move {
                let reply = apis.call(&source, &call.key, call.request.clone()).await;
                (call, reply)
            };
            self.calls.push(reply.boxed());
        }
        let (call, reply) = tokio::select! {
            Some(answered) = self.calls.next() => answered,
            () = sleep(PATIENCE) => return (Vec::new(), None),
        };
        // What is the gateway's own doing is waited out.
        let passing =
            |cause: &str| ApiError { transient: true, ..ApiError::permanent(None, cause) };
        let (body, stamp, memory) = match reply {
            Ok(Reply { body, started, version: Some(version), memory }) => {
                (body, (started, version), Some(memory))
            }
            Ok(_) => (Err(passing("the store is failing")), (Time(0), 0), None),
            Err(error) => (Err(passing(&error.message)), (Time(0), 0), None),
        };
        (self.listing.answered(&call, body, stamp, Instant::now()), memory)
    }
}
