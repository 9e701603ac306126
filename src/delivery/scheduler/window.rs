//! A target's send window: the deliveries that have been read from the store and have no outcome
//! yet. They are queued by key, or in flight.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::time::{Duration, Instant};

use crate::store::{Delivery, DeliveryId, Held, KeyHash, Queue, Room, ShardId};

/// After this long in flight, a message gives up its room to others.
const OVERDUE_AFTER: Duration = Duration::from_millis(500);
/// How many times a target's room the overdue messages may take before they count against it.
const OVERDUE_ROOMS: usize = 3;
/// The same for retries, as a number. Each may hold a channel or a connection.
const OVERDUE_RETRIES: usize = 256;
/// While both are waiting, background work gets one turn for this many of live events.
const LIVE_TURNS: usize = 9;

/// All that scheduling needs to know of a delivery.
#[derive(Clone, Copy, Debug)]
pub struct Label {
    pub id: DeliveryId,
    pub key: KeyHash,
    pub shard: ShardId,
    /// Where it stood in the store.
    pub queue: Option<Queue>,
    /// Whether it gives way to live events.
    pub is_background: bool,
    pub bytes: usize,
    pub attempts: u32,
    /// How long it has been failing while others on its shard were confirmed.
    pub failing: Duration,
}

impl Label {
    pub fn new(delivery: &Delivery, shard: ShardId) -> Self {
        let Delivery { id, key_hash: key, queue, is_background, attempts, failing, .. } = *delivery;
        Self { id, key, shard, queue, is_background, bytes: delivery.size(), attempts, failing }
    }

    pub(super) fn is_retry(&self) -> bool {
        self.queue == Some(Queue::Retries)
    }
}

/// Names one publish of one message. They rise with time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(u64);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Bulk,
    /// In an atomic batch, after another of its key.
    Follower,
    Alone,
    /// Alone, to find out whether its shard works again.
    Probe,
}

pub struct Flight {
    pub label: Label,
    pub role: Role,
    pub overdue: bool,
    sent_at: Instant,
    /// Whether it is the first of its batch, and so stands for the call.
    leads: bool,
}

struct Line<M> {
    in_flight: usize,
    /// Whether no live delivery is known to be waiting in it.
    is_background: bool,
    unsent: VecDeque<(Label, M)>,
}

pub struct Window<M> {
    lines: HashMap<KeyHash, Line<M>>,
    /// The keys that have something unsent and nothing in flight, in turn: the live ones, and those
    /// in the background.
    free: [VecDeque<KeyHash>; 2],
    /// How many turns the live ones have had since the others had one.
    live_turns: usize,
    flights: BTreeMap<Ticket, Flight>,
    next_ticket: Ticket,
    /// Every flight before this one is overdue.
    first_timely: Ticket,
    total: Room,
    background: Room,
    overdue: Room,
    retries: usize,
    overdue_retries: usize,
    calls: usize,
    timely_calls: usize,
    /// The keys of which something was dropped since the last [`Self::list`].
    dropped_keys: HashSet<KeyHash>,
}

impl<M> Window<M> {
    pub fn new() -> Self {
        Self {
            lines: HashMap::new(),
            free: Default::default(),
            live_turns: 0,
            flights: BTreeMap::new(),
            next_ticket: Ticket(0),
            first_timely: Ticket(0),
            total: Room::default(),
            background: Room::default(),
            overdue: Room::default(),
            retries: 0,
            overdue_retries: 0,
            calls: 0,
            timely_calls: 0,
            dropped_keys: HashSet::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.total.count == 0
    }

    pub fn bytes(&self) -> usize {
        self.total.bytes
    }

    pub fn background(&self) -> Room {
        self.background
    }

    pub fn has_retries(&self) -> bool {
        self.retries > 0
    }

    /// How many count against the room for retries.
    pub fn retries_used(&self, strict: bool) -> usize {
        self.retries - if strict { 0 } else { self.overdue_retries.min(OVERDUE_RETRIES) }
    }

    /// How many calls of the sink are under way. Overdue ones count only against a strict limit.
    pub fn calls(&self, strict: bool) -> usize {
        if strict { self.calls } else { self.timely_calls }
    }

    /// How much counts against a target's room of this size.
    pub fn used(&self, room: Room) -> Room {
        self.total.less(Room {
            count: self.overdue.count.min(OVERDUE_ROOMS * room.count),
            bytes: self.overdue.bytes.min(OVERDUE_ROOMS * room.bytes),
        })
    }

    pub fn unsent(&self) -> impl Iterator<Item = &Label> {
        self.lines.values().flat_map(|line| &line.unsent).map(|(label, _)| label)
    }

    /// Everything, for the store to hand out what follows it.
    pub fn list(&mut self) -> Vec<Held> {
        self.dropped_keys.clear();
        let sent = self.flights.values().map(|flight| (&flight.label, flight.overdue));
        let all = sent.chain(self.unsent().map(|label| (label, false)));
        all.map(|(&Label { id, key, queue, is_background, .. }, is_overdue)| Held {
            id,
            key,
            queue,
            is_background,
            is_overdue,
        })
        .collect()
    }

    /// Refuses a delivery, and says so, if it follows one that was dropped since the store was asked.
    pub fn add(&mut self, label: Label, message: M) -> bool {
        if self.dropped_keys.contains(&label.key) {
            return false;
        }
        let Label { key, is_background, bytes, .. } = label;
        let line = self.lines.entry(key).or_insert_with(|| {
            self.free[usize::from(is_background)].push_back(key);
            Line { in_flight: 0, is_background, unsent: VecDeque::with_capacity(1) }
        });
        line.unsent.push_back((label, message));
        self.total = self.total.plus(Room::for_one(bytes));
        self.retries += usize::from(label.is_retry());
        if is_background {
            self.background = self.background.plus(Room::for_one(bytes));
        } else if line.is_background {
            self.hurry(key);
        }
        true
    }

    /// A live delivery is waiting on this key.
    pub fn hurry(&mut self, key: KeyHash) {
        let Some(line) = self.lines.get_mut(&key) else { return };
        if std::mem::take(&mut line.is_background) && line.in_flight == 0 {
            let [live, background] = &mut self.free;
            background.retain(|free| *free != key);
            live.push_back(key);
        }
    }

    /// The first delivery of the key whose turn it is.
    pub fn next(&self) -> Option<Label> {
        let [live, background] = &self.free;
        let (first, second) =
            if self.live_turns < LIVE_TURNS { (live, background) } else { (background, live) };
        self.next_of(*first.front().or(second.front())?)
    }

    pub fn next_of(&self, key: KeyHash) -> Option<Label> {
        Some(self.lines.get(&key)?.unsent.front()?.0)
    }

    /// Puts a key's next delivery in flight. Unless it is a follower, it is that key's turn.
    pub fn send(
        &mut self,
        key: KeyHash,
        role: Role,
        leads: bool,
        now: Instant,
    ) -> Option<(Ticket, M)> {
        let line = self.lines.get_mut(&key)?;
        self.free[usize::from(line.is_background)].pop_front_if(|first| *first == key);
        let passes_over = !line.is_background && !self.free[1].is_empty();
        self.live_turns = if passes_over { self.live_turns + 1 } else { 0 };
        let (label, message) = line.unsent.pop_front()?;
        line.in_flight += 1;
        let ticket = self.next_ticket;
        self.next_ticket.0 += 1;
        self.flights.insert(ticket, Flight { label, role, overdue: false, sent_at: now, leads });
        self.calls += usize::from(leads);
        self.timely_calls += usize::from(leads);
        Some((ticket, message))
    }

    /// Ends a flight, which frees its key.
    pub fn land(&mut self, ticket: Ticket) -> Option<Flight> {
        let flight = self.flights.remove(&ticket)?;
        let Label { key, bytes, .. } = flight.label;
        self.forget(&flight.label);
        self.calls -= usize::from(flight.leads);
        if flight.overdue {
            self.overdue = self.overdue.less(Room::for_one(bytes));
            self.overdue_retries -= usize::from(flight.label.is_retry());
        } else {
            self.timely_calls -= usize::from(flight.leads);
        }
        let Entry::Occupied(mut entry) = self.lines.entry(key) else { return None };
        let line = entry.get_mut();
        line.in_flight -= 1;
        match (line.in_flight, line.unsent.is_empty()) {
            (0, true) => drop(entry.remove()),
            (0, false) => self.free[usize::from(line.is_background)].push_back(key),
            _ => {}
        }
        Some(flight)
    }

    /// Forgets what a key has unsent. The store still has it, and hands it out again in its turn.
    pub fn drop_unsent(&mut self, key: KeyHash) {
        self.dropped_keys.insert(key);
        let Some(mut line) = self.lines.remove(&key) else { return };
        line.unsent.drain(..).for_each(|(label, _)| self.forget(&label));
        let free = &mut self.free[usize::from(line.is_background)];
        if line.in_flight > 0 {
            self.lines.insert(key, line);
        } else if free.pop_front_if(|first| *first == key).is_none() {
            free.retain(|other| *other != key);
        }
    }

    /// Says whether there was anything.
    pub fn drop_all_unsent(&mut self) -> bool {
        let any = self.total.count > self.flights.len();
        if any {
            self.free = Default::default();
            Vec::from_iter(self.lines.keys().copied())
                .into_iter()
                .for_each(|key| self.drop_unsent(key));
        }
        any
    }

    pub fn next_overdue_at(&self) -> Option<Instant> {
        Some(self.flights.range(self.first_timely..).next()?.1.sent_at + OVERDUE_AFTER)
    }

    /// Marks the next flight that has become overdue, and returns its shard. The rest of its key goes
    /// back to the store, since it would hold room that other keys can use.
    pub fn mark_overdue(&mut self, now: Instant) -> Option<ShardId> {
        let next = self.flights.range_mut(self.first_timely..).next();
        let (ticket, flight) = next.filter(|(_, flight)| flight.sent_at + OVERDUE_AFTER <= now)?;
        (self.first_timely, flight.overdue) = (Ticket(ticket.0 + 1), true);
        self.overdue = self.overdue.plus(Room::for_one(flight.label.bytes));
        self.overdue_retries += usize::from(flight.label.is_retry());
        self.timely_calls -= usize::from(flight.leads);
        let Label { key, shard, .. } = flight.label;
        self.drop_unsent(key);
        Some(shard)
    }

    pub fn oldest_sent_at(&self) -> Option<Instant> {
        Some(self.flights.first_key_value()?.1.sent_at)
    }

    fn forget(&mut self, label: &Label) {
        self.total = self.total.less(Room::for_one(label.bytes));
        self.retries -= usize::from(label.is_retry());
        if label.is_background {
            self.background = self.background.less(Room::for_one(label.bytes));
        }
    }
}
