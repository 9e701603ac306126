//! How a request under `ack: delivered` hears of its event's confirms without asking the store.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use tokio::sync::Notify;

use crate::base::lock;
use crate::rules::Route;
use crate::sink::Message;
use crate::store::Target;

/// The requests that are waiting, by event id. Row ids play no part, since a failover reuses them.
#[derive(Clone, Default)]
pub struct Confirms(Arc<Mutex<HashMap<String, Vec<Waiter>>>>);

struct Waiter {
    source: String,
    /// The targets and routing keys that have yet to confirm. One that an object is to choose is
    /// missing, and so only the store can tell of its confirm.
    unconfirmed: Vec<Option<(Target, String)>>,
    done: Arc<Notify>,
}

/// The confirms that one request is waiting for.
pub struct Awaited<'a> {
    confirms: &'a Confirms,
    event_id: String,
    done: Arc<Notify>,
}

impl Confirms {
    /// Call it before the event is stored, so that no confirm is missed.
    pub fn expect(&self, source: &str, event_id: &str, routes: &[Route]) -> Awaited<'_> {
        let unconfirmed = routes
            .iter()
            .map(|route| route.lobby.is_none().then(|| (route.into(), route.routing_key.clone())));
        let done = Arc::new(Notify::new());
        let waiter = Waiter {
            source: source.into(),
            unconfirmed: unconfirmed.collect(),
            done: done.clone(),
        };
        lock(&self.0).entry(event_id.into()).or_default().push(waiter);
        Awaited { confirms: self, event_id: event_id.into(), done }
    }

    pub fn announce(&self, target: &Target, message: &Message) {
        let mut all = lock(&self.0);
        let waiters = all.get_mut(&message.event_id).into_iter().flatten();
        for waiter in
            waiters.filter(|waiter| waiter.source == message.source && message.replay.is_none())
        {
            waiter.unconfirmed.retain(|own| {
                own.as_ref().is_none_or(|(to, key)| (to, key) != (target, &message.routing_key))
            });
            if waiter.unconfirmed.is_empty() {
                waiter.done.notify_one();
            }
        }
    }
}

impl Awaited<'_> {
    /// Ends once this process has seen each of the routes confirmed.
    pub async fn confirmed(&self) {
        self.done.notified().await;
    }
}

impl Drop for Awaited<'_> {
    fn drop(&mut self) {
        let mut all = lock(&self.confirms.0);
        let Some(waiters) = all.get_mut(&self.event_id) else { return };
        waiters.retain(|waiter| !Arc::ptr_eq(&waiter.done, &self.done));
        if waiters.is_empty() {
            all.remove(&self.event_id);
        }
    }
}
