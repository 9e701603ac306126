//! Stripe's lists for backfill, reconcile and sync, whose calls are guests in their key's rate limit.

use serde_json::value::RawValue;
use tokio::sync::{mpsc, oneshot};

use crate::base::{Holding, Time};
use crate::shared::CurrentSetup;
use crate::stripe::list::{Page, Pager, Query};
use crate::stripe::{ApiError, ApiKey, Client, Request};

/// A call that is waiting for its turn. Each caller waits for its reply, so there are few.
pub struct Guest {
    pub key: i64,
    pub source: String,
    /// Its own, since a reload may take the key from the source before its turn comes.
    pub client: Client,
    pub request: Request,
    pub reply: oneshot::Sender<Reply>,
}

pub struct Reply {
    pub body: Result<Box<RawValue>, ApiError>,
    /// When the request started.
    pub started: Time,
    /// For a guest, the version of what it has read, unless the store has failed to give one.
    pub version: Option<i64>,
    pub memory: Holding,
}

pub type Guests = mpsc::UnboundedReceiver<Guest>;

#[derive(Clone)]
pub struct Apis {
    setup: CurrentSetup,
    guests: mpsc::UnboundedSender<Guest>,
}

impl Apis {
    /// Also returns what the hydrator needs to make their calls.
    pub fn new(setup: CurrentSetup) -> (Self, Guests) {
        let (guests, receiver) = mpsc::unbounded_channel();
        (Self { setup, guests }, receiver)
    }

    pub fn for_key(&self, source: &str, key: &ApiKey) -> Option<Api> {
        let version = self.setup.get().config.sources.get(source)?.api_version.clone()?;
        Some(Api { apis: self.clone(), source: source.into(), key: key.clone(), version })
    }

    /// Fails only if the request could not be made.
    pub async fn call(
        &self,
        name: &str,
        key: &ApiKey,
        request: Request,
    ) -> Result<Reply, ApiError> {
        let (setup, (reply, answer)) = (self.setup.get(), oneshot::channel());
        let gone = || ApiError::permanent(None, "the source or its API key has left the config");
        let source = setup.config.sources.get(name).ok_or_else(gone)?;
        // A reload may have rolled the key meanwhile.
        let successor = || source.keys().find(|own| own.livemode() == key.livemode());
        let key = source.keys().find(|own| *own == key).or_else(successor).ok_or_else(gone)?;
        let (client, source) = (source.client(key), name.to_owned());
        let _ = self.guests.send(Guest { key: key.fingerprint(), source, client, request, reply });
        answer.await.map_err(|_| ApiError::no_answer("the gateway is shutting down"))
    }
}

pub struct Api {
    apis: Apis,
    source: String,
    key: ApiKey,
    pub version: String,
}

/// A page of events, the request that got it, and when that started.
pub struct Listed {
    pub page: Page,
    pub request: Request,
    pub started: Time,
    _memory: Holding,
}

impl Api {
    /// The page that `request` names, or else the query's first.
    pub async fn list(&self, query: &Query, request: Option<&Request>) -> Result<Listed, ApiError> {
        let mut pager = Pager::new(query.clone(), request.cloned());
        loop {
            let request = pager.request();
            let Reply { body, started, memory, .. } =
                self.apis.call(&self.source, &self.key, request.clone()).await?;
            if let Some(page) = pager.read(body)? {
                return Ok(Listed { page, request, started, _memory: memory });
            }
        }
    }
}
