//! Choosing the deliveries that go next: read the front of the queues, then the lines that it
//! leads to, and only then the bodies of what was chosen.
//!
//! A delivery that is found at a queue's front is *met*. It may not be the first of its line, so what
//! is handed out is always the start of the line, and a met delivery that this does not reach is put
//! behind. The first few of a line are paid for from the room of the queue that led to it. Going
//! deeper uses the visit's spare room, so that one busy key cannot crowd out the others.
//!
//! A line is handed out only as far as its first stale read, and a live delivery that is put behind
//! hurries those ahead of it.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use indexmap::IndexMap;

use super::visit::{Held, Room, Taken, Visit};
use crate::store::deliveries::{
    Delivery, DeliveryId, Fresh, KeyHash, Queue, Stage, UNREADABLE, load, reads, transitions,
};
use crate::store::engine::{Row, Session, Tick, args, each, statements};
use crate::store::limits::Limits;
use crate::store::names::Target;

statements!("queues.sql": FRONTS, NEWEST_PARKED, READY_AFTER, LINES);

/// A key that was met at the front of the queues.
#[derive(Default)]
struct KeyTurn {
    /// Which of the visit's `takes` met it first.
    take: usize,
    /// The deliveries by which it was met.
    met: Vec<QueueEntry>,
    /// The start of its line.
    line: Vec<QueueEntry>,
}

#[derive(Clone, Copy)]
struct QueueEntry {
    id: DeliveryId,
    queue: Option<Queue>,
    /// False while it waits for a fetch, a decision, a retry or a shard.
    is_free: bool,
    is_background: bool,
    /// The place of the live delivery that has taken it out of the background.
    hurried_for: Option<i64>,
    /// Whether it is still as intake stored it.
    is_untried: bool,
    size: usize,
}

impl QueueEntry {
    fn read(id: DeliveryId, row: &Row) -> Result<Self> {
        Ok(Self {
            id,
            queue: Queue::read(row)?,
            is_free: matches!(row.get("state")?, Stage::Ready | Stage::Behind),
            is_background: row.get("is_background")?,
            hurried_for: row.get("hurried_for")?,
            is_untried: row.get("is_untried")?,
            size: row.get("size")?,
        })
    }
}

pub struct Taking<'a> {
    visit: &'a Visit,
    limits: Limits,
    held: HashSet<DeliveryId>,
    turns: IndexMap<KeyHash, KeyTurn>,
    taken: Taken,
}

impl<'a> Taking<'a> {
    pub fn new(visit: &'a Visit, limits: Limits, taken: Taken) -> Self {
        let held = visit.held.iter().map(|held| held.id).collect();
        Self { visit, limits, held, turns: IndexMap::new(), taken }
    }

    pub fn run(
        mut self,
        db: &mut dyn Session,
        target: &Target,
        fresh: &Fresh,
        now: Tick,
    ) -> Result<Taken> {
        self.thin_out(db, target)?;
        self.read_fronts(db, target, now)?;
        self.read_lines(db)?;
        let (mut chosen, mut passed_over) = self.choose();
        self.hold_back_stale(db, &mut chosen, &mut passed_over)?;
        transitions::put_behind(db, &each(&passed_over, |entry| entry.id))?;
        let waiting = passed_over.iter().filter(|entry| !entry.is_background).map(|entry| entry.id);
        let still_waiting =
            chosen.iter().filter_map(|own| Some(DeliveryId { place: own.hurried_for?, ..own.id }));
        self.taken
            .hurried
            .extend(transitions::hurry(db, &Vec::from_iter(waiting.chain(still_waiting)))?);

        let (mut taken, mut to_load) = (self.taken, Vec::new());
        for QueueEntry { id, queue, is_background, is_untried, .. } in chosen {
            match fresh.take(id.row).filter(|_| is_untried) {
                Some(kept) => {
                    let key_hash = id.line.1;
                    taken.deliveries.push(Delivery { id, key_hash, queue, is_background, ..kept })
                }
                None => to_load.push(id),
            }
        }
        let (loaded, unreadable) = load(db, &to_load)?;
        taken.deliveries.extend(loaded);
        taken.deliveries.sort_by_key(|delivery| delivery.id);
        taken.unfinished.extend(unreadable.first().and(Some(Queue::Ready)));
        transitions::kill_unreadable(db, &unreadable, UNREADABLE).and(Ok(taken))
    }

    fn thin_out(&mut self, db: &mut dyn Session, target: &Target) -> Result<()> {
        let Some(after) = self.visit.thin_out_after else { return Ok(()) };
        let limit = self.limits.thinned_at_once;
        let stretch = args! { sink: &target.sink, name: &target.name, after, limit };
        let stretch = db.all(&READY_AFTER, stretch, |row| {
            let is_behind = row.get::<Option<_>>("is_behind")? == Some(true);
            Ok((row.get::<i64>("turn")?, is_behind.then(|| DeliveryId::read(row)).transpose()?))
        })?;
        self.taken.thinned_out_to = stretch.get(limit - 1).map(|(turn, _)| *turn);
        let behind = Vec::from_iter(stretch.into_iter().filter_map(|(_, id)| id));
        transitions::put_behind(db, &behind)?;
        self.taken.hurried.extend(transitions::hurry(db, &behind)?);
        Ok(())
    }

    fn read_fronts(&mut self, db: &mut dyn Session, target: &Target, now: Tick) -> Result<()> {
        let Visit { takes, held, newest_of, .. } = self.visit;
        let mut counts = vec![0; takes.len()];
        let mut meet = |row: &Row| {
            let id = DeliveryId::read(row)?;
            if self.held.contains(&id) {
                return Ok(());
            }
            let (take, entry): (usize, _) = (row.get("take")?, QueueEntry::read(id, row)?);
            let (queue, room) = takes[take];
            if queue == Queue::Retries && row.get::<Tick>("turn")? > now {
                self.taken.next_retry.get_or_insert(now.until(row.get("turn")?));
            } else if counts[take] < room.count {
                let turn = self
                    .turns
                    .entry(entry.id.line.1)
                    .or_insert(KeyTurn { take, ..KeyTurn::default() });
                turn.met.push(entry);
                turn.line.extend(row.get::<bool>("is_alone")?.then_some(entry));
                counts[take] += 1;
                self.taken.unfinished.extend((counts[take] == room.count).then_some(queue));
            }
            Ok(())
        };
        for (take, (queue, _)) in takes.iter().enumerate() {
            if matches!(queue, Queue::Parked(shard) if newest_of.contains(shard)) {
                let shard = queue.columns().1;
                let asked = args! { sink: &target.sink, name: &target.name, take, shard, now };
                db.visit(&NEWEST_PARKED, asked, &mut meet)?;
            }
        }
        // What is held keeps its place until it is settled, so the read has to reach past it. Any of
        // it may have moved up into a queue of ready deliveries since it was taken.
        let reach = |(queue, room): &(Queue, Room)| {
            let is_in_it = |held: &&Held| match queue {
                Queue::Ready => true,
                Queue::Background => held.is_background,
                _ => held.queue == Some(*queue),
            };
            room.count + held.iter().filter(is_in_it).count()
        };
        let asked = args! {
            sink: &target.sink,
            name: &target.name,
            now,
            take: Vec::from_iter(0..takes.len()),
            state: each(takes, |(queue, _)| queue.columns().0),
            shard: each(takes, |(queue, _)| queue.columns().1),
            first_rank: each(takes, |(queue, _)| queue.columns().2[0]),
            last_rank: each(takes, |(queue, _)| queue.columns().2[1]),
            limit: each(takes, reach),
        };
        db.visit(&FRONTS, asked, &mut meet)
    }

    /// For the keys that have more than the one delivery.
    fn read_lines(&mut self, db: &mut dyn Session) -> Result<()> {
        let Self { visit, limits: Limits { shallow, deep, .. }, turns, .. } = self;
        let mut held = HashMap::<KeyHash, usize>::new();
        visit.held.iter().for_each(|own| *held.entry(own.key).or_default() += 1);
        let spare_each = visit.spare.count / turns.len().max(1);
        let depth = |(key, turn): &(&KeyHash, &KeyTurn)| {
            let wanted = match visit.takes[turn.take] {
                (Queue::Ready, _) => (turn.met.len() + 1).min(*shallow) + spare_each,
                (Queue::Background, room) => room.count.div_ceil(turns.len()),
                _ => 1,
            };
            (held.get(key).unwrap_or(&0) + wanted).min(*deep)
        };
        let unread = Vec::from_iter(turns.iter().filter(|(_, turn)| turn.line.is_empty()));
        let lines = args! {
            target: each(&unread, |(_, turn)| turn.met[0].id.line.0),
            key_hash: each(&unread, |(key, _)| **key),
            limit: each(&unread, depth),
        };
        for entry in db.all(&LINES, lines, |row| QueueEntry::read(DeliveryId::read(row)?, row))? {
            turns.entry(entry.id.line.1).and_modify(|turn| turn.line.push(entry));
        }
        turns.values_mut().for_each(|turn| turn.line.sort_by_key(|entry| entry.id));
        Ok(())
    }

    /// Returns the deliveries to hand out, and those to put behind.
    fn choose(&mut self) -> (Vec<QueueEntry>, Vec<QueueEntry>) {
        let Self { visit, limits, held, turns, taken } = self;
        let mut rooms = each(&visit.takes, |(_, room)| *room);
        let (mut spare, mut chosen, mut behind) =
            (visit.spare, Vec::<QueueEntry>::new(), Vec::new());
        let overdue: HashSet<_> =
            visit.held.iter().filter(|own| own.is_overdue).map(|own| own.id).collect();
        for KeyTurn { take, met, line } in turns.values() {
            let (queues_room, queue) = (&mut rooms[*take], visit.takes[*take].0);
            if queues_room.is_empty() {
                // It keeps its place.
                taken.unfinished.push(queue);
                continue;
            }
            let (start, last_met) = (chosen.len(), met.iter().map(|entry| entry.id).max());
            let is_met = |entry: &QueueEntry| met.iter().any(|own| own.id == entry.id);
            let line = line.iter().take_while(|entry| !overdue.contains(&entry.id));
            for (depth, entry) in line.enumerate().filter(|(_, e)| !held.contains(&e.id)) {
                let has_its_turn = depth < limits.shallow && Some(entry.id) <= last_met;
                let is_spare =
                    queue != Queue::Background && (!has_its_turn || queues_room.is_empty());
                let room = if is_spare { &mut spare } else { &mut *queues_room };
                if room.is_empty() || !(entry.is_free || is_met(entry)) {
                    break;
                }
                *room = room.less(Room::for_one(entry.size));
                chosen.push(*entry);
            }
            behind.extend(
                met.iter().filter(|met| chosen[start..].iter().all(|own| own.id != met.id)),
            );
        }
        (chosen, behind)
    }

    /// Sends back the deliveries whose reads are stale, and passes over what follows them.
    fn hold_back_stale(
        &mut self,
        db: &mut dyn Session,
        chosen: &mut Vec<QueueEntry>,
        passed_over: &mut Vec<QueueEntry>,
    ) -> Result<()> {
        let stale = reads::stale(db, &self.held, &each(chosen, |entry| entry.id))?;
        let mut cut_lines = HashSet::new();
        let cut = chosen.extract_if(.., |entry| {
            cut_lines.extend(stale.contains(&entry.id).then_some(entry.id.line));
            cut_lines.contains(&entry.id.line)
        });
        passed_over.extend(cut);
        self.taken.needs_fetch = !stale.is_empty();
        transitions::read_again(db, &Vec::from_iter(stale))
    }
}
