//! A connection, and which of its channels each message takes.
//!
//! A refusal closes a channel and fails all that is on it, and a stuck queue can stop a channel
//! altogether. So a channel carries one routing key of one exchange at a time, for as long as there
//! are channels enough. A message that goes alone has one to itself.
//!
//! A stuck channel also keeps its flow-control credit. Once that is used up, RabbitMQ stops reading
//! from the whole connection. So a channel is sent only so much beyond its oldest unconfirmed message.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use lapin::Connection;
use lapin::types::ShortString;
use tokio::sync::OnceCell;

use super::publisher::{Answer, Publish, Publisher};
use crate::base::lock;
use crate::sink::{Failure, Mode, Outcome};

/// A channel has credit for 400 messages, which is renewed 200 at a time.
const AHEAD: u64 = 180;
/// Once this many channels are busy, an exchange's routing keys share them. No more stay open idle.
const CHANNELS: usize = 64;

pub struct Link {
    pub connection: Connection,
    pool: Mutex<Pool>,
}

#[derive(Default)]
struct Pool {
    channels: Vec<Channel>,
    /// Counts the messages, to tell how long each has waited.
    messages: u64,
}

#[derive(Default)]
struct Channel {
    /// Opened by its first message.
    publisher: Arc<OnceCell<Publisher>>,
    /// The exchange and routing key that it is busy with. Missing for a message that goes alone.
    address: Option<(ShortString, ShortString)>,
    /// How many messages it has been given.
    given: u64,
    /// For each that has no answer yet: its number here and in the pool, and its routing key if
    /// the channel is another key's.
    unanswered: BTreeMap<(u64, u64), Option<ShortString>>,
}

/// A message's place on a channel, until it is dropped.
struct Place<'a> {
    pool: &'a Mutex<Pool>,
    publisher: Arc<OnceCell<Publisher>>,
    numbers: (u64, u64),
}

impl Channel {
    fn is_open(&self) -> bool {
        self.publisher.get().is_none_or(Publisher::is_open)
    }

    fn routing_key(&self) -> Option<&ShortString> {
        self.address.as_ref().map(|(_, key)| key)
    }

    /// Whether it is busy with this exchange, and can take another message.
    fn has_room_for(&self, exchange: &ShortString) -> bool {
        self.unanswered.keys().next().is_some_and(|(oldest, _)| self.given - oldest < AHEAD)
            && self.address.as_ref().is_some_and(|(own, _)| own == exchange)
    }
}

impl Pool {
    /// The position of the channel for a message. Asking whether one is open takes a lock of lapin's,
    /// so a closed one stays until it is chosen.
    fn choose_open(&mut self, publish: &Publish, mode: Mode) -> usize {
        loop {
            let position = self.choose(publish, mode);
            if self.channels[position].is_open() {
                return position;
            }
            self.channels.remove(position);
        }
    }

    fn choose(&mut self, Publish { exchange, routing_key, .. }: &Publish, mode: Mode) -> usize {
        let all = || self.channels.iter().enumerate();
        let has_room = |(_, own): &(_, &Channel)| mode == Mode::Bulk && own.has_room_for(exchange);
        let is_its_own = |(_, own): &(_, &Channel)| own.routing_key() == Some(routing_key);
        if let Some((position, _)) = all().filter(is_its_own).find(has_room) {
            return position;
        }
        let idle = all().find(|(_, own)| own.unanswered.is_empty()).map(|(position, _)| position);
        // A stuck routing key should spread no further. Otherwise, the channel that has waited least
        // is the least likely to be stuck.
        let fitness = |(_, own): &(_, &Channel)| {
            let has_its_key = own.unanswered.values().flatten().any(|key| key == routing_key);
            (has_its_key, own.unanswered.keys().next().map(|(_, number)| *number))
        };
        if idle.is_none()
            && self.channels.len() >= CHANNELS
            && let Some((position, _)) = all().filter(has_room).max_by_key(fitness)
        {
            return position;
        }
        let position = idle.unwrap_or_else(|| {
            self.channels.push(Channel::default());
            self.channels.len() - 1
        });
        self.channels[position].address =
            (mode == Mode::Bulk).then(|| (exchange.clone(), routing_key.clone()));
        position
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        let channels = &mut lock(self.pool).channels;
        let is_own = |channel: &Channel| Arc::ptr_eq(&channel.publisher, &self.publisher);
        let Some(position) = channels.iter().position(is_own) else { return };
        channels[position].unanswered.remove(&self.numbers);
        if position >= CHANNELS && channels[position].unanswered.is_empty() {
            channels.remove(position);
        }
    }
}

impl Link {
    pub fn new(connection: Connection) -> Self {
        Self { connection, pool: Mutex::default() }
    }

    pub async fn publish(&self, publish: Publish, mode: Mode) -> lapin::Result<Answer> {
        let place = self.take_place(&publish, mode);
        // Boxed, or each message in flight would carry room for it.
        let open = || Box::pin(Publisher::open(&self.connection));
        place.publisher.get_or_try_init(open).await?.publish(publish).await
    }

    fn take_place(&self, publish: &Publish, mode: Mode) -> Place<'_> {
        let pool = &mut *lock(&self.pool);
        let position = pool.choose_open(publish, mode);
        let channel = &mut pool.channels[position];
        (channel.given, pool.messages) = (channel.given + 1, pool.messages + 1);
        let numbers = (channel.given, pool.messages);
        let is_sharing = channel.routing_key().is_some_and(|own| *own != publish.routing_key);
        channel.unanswered.insert(numbers, is_sharing.then(|| publish.routing_key.clone()));
        Place { pool: &self.pool, publisher: channel.publisher.clone(), numbers }
    }

    pub fn check_alarm(&self) -> Outcome {
        if self.connection.status().blocked() {
            let cause = "RabbitMQ has a memory or disk alarm and takes no messages";
            return Err(Failure::retry(cause, "Free its memory or disk, or drain its queues."));
        }
        Ok(())
    }
}
