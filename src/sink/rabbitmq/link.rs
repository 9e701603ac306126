//! A connection, and which of its channels each message takes.
//!
//! A refusal closes a channel and fails all that is on it. So each exchange has channels of its own,
//! and so has each message that goes alone.
//!
//! A stuck queue holds up its channel's flow-control credit. Once that is used up, RabbitMQ stops
//! reading from the whole connection. So a channel is sent only so much beyond its oldest
//! unconfirmed message, and further messages take another.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex};

use lapin::Connection;

use super::publisher::{Answer, Publish, Publisher};
use crate::base::lock;
use crate::sink::{Failure, Mode, Outcome};

/// A channel has credit for 400 messages, which is renewed 200 at a time.
const AHEAD: u64 = 180;
const CHANNELS_PER_EXCHANGE: usize = 64;
/// How many unused exchanges keep their channels, and how many unused channels for single messages stay open.
const SPARE: usize = 32;

pub struct Link {
    pub connection: Connection,
    /// By exchange.
    bulk: tokio::sync::Mutex<HashMap<String, Vec<Arc<Bulk>>>>,
    idle: Mutex<Vec<Publisher>>,
}

struct Bulk {
    publisher: Publisher,
    /// How many messages it has been given, and the numbers of those that have no answer yet.
    sent: Mutex<(u64, BTreeSet<u64>)>,
}

/// A message's place on a channel, until it is dropped.
struct Place(Arc<Bulk>, u64);

impl Bulk {
    fn has_room(&self) -> bool {
        let (count, unanswered) = &*lock(&self.sent);
        unanswered.first().is_none_or(|oldest| count - oldest < AHEAD)
    }

    fn take_place(self: &Arc<Self>) -> Place {
        let (count, unanswered) = &mut *lock(&self.sent);
        *count += 1;
        unanswered.insert(*count);
        Place(self.clone(), *count)
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        lock(&self.0.sent).1.remove(&self.1);
    }
}

impl Link {
    pub fn new(connection: Connection) -> Self {
        Self { connection, bulk: Default::default(), idle: Mutex::default() }
    }

    pub async fn publish(&self, publish: Publish, mode: Mode) -> lapin::Result<Answer> {
        if mode == Mode::Bulk {
            let place = self.place_in_bulk(publish.exchange.as_str()).await?;
            return place.0.publisher.publish(publish).await;
        }
        let idle = lock(&self.idle).pop().filter(Publisher::is_open);
        let publisher = match idle {
            Some(publisher) => publisher,
            None => Publisher::open(&self.connection).await?,
        };
        let answer = publisher.publish(publish).await?;
        let mut idle = lock(&self.idle);
        idle.push(publisher);
        idle.truncate(SPARE);
        Ok(answer)
    }

    async fn place_in_bulk(&self, exchange: &str) -> lapin::Result<Place> {
        let mut all = self.bulk.lock().await;
        if let Some(own) = all.get_mut(exchange) {
            own.retain(|channel| channel.publisher.is_open());
            let last = own.get(CHANNELS_PER_EXCHANGE - 1);
            if let Some(channel) = own.iter().find(|channel| channel.has_room()).or(last) {
                return Ok(channel.take_place());
            }
        }
        if all.len() >= SPARE {
            all.retain(|_, own| own.iter().any(|channel| Arc::strong_count(channel) > 1));
        }
        let publisher = Publisher::open(&self.connection).await?;
        let channel = Arc::new(Bulk { publisher, sent: Mutex::default() });
        all.entry(exchange.to_owned()).or_default().push(channel.clone());
        Ok(channel.take_place())
    }

    pub fn check_alarm(&self) -> Outcome {
        if self.connection.status().blocked() {
            let cause = "RabbitMQ has a memory or disk alarm and takes no messages";
            return Err(Failure::retry(cause, "Free its memory or disk, or drain its queues."));
        }
        Ok(())
    }
}
