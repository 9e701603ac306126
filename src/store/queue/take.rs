//! Choosing the deliveries that go next: read the front of the queues, then the lines that it
//! leads to, and only then the bodies of what was chosen.

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use anyhow::Result;
use indexmap::IndexMap;

use super::delivery::{SIZE, UNREADABLE, load};
use super::settle::settle;
use super::{DeliveryId, Held, KeyHash, Queue, Room, Settlement, TARGET, Taken, Visit, line};
use crate::base::Time;
use crate::store::Target;
use crate::store::engine::{Session, each, params};

/// How many of one key's deliveries may be out on a queue's own room. A few, so that a key with
/// two or three is not made to queue again for each.
const SHALLOW: usize = if cfg!(test) { 2 } else { 4 };
/// How many may be out at all.
const DEEP: usize = if cfg!(test) { 5 } else { 100 };

/// A key that was met at the front of the queues.
#[derive(Default)]
struct Turn {
    target: i64,
    /// Which of the visit's `takes` met it first.
    take: usize,
    /// The deliveries by which it was met.
    met: Vec<i64>,
    /// The start of its line.
    line: Vec<Entry>,
}

struct Entry {
    id: DeliveryId,
    /// False while it waits for a fetch, a decision, a retry or a shard.
    free: bool,
    size: usize,
}

pub(super) fn take(
    db: &mut dyn Session,
    target: &Target,
    visit: &Visit,
    now: Time,
) -> Result<Taken> {
    let mut taken = Taken::default();
    let held = visit.held.iter().map(|held| held.id).collect();
    let mut turns = read_queues(db, target, visit, &held, now, &mut taken)?;
    read_lines(db, visit, &mut turns)?;
    let (chosen, behind) = choose(visit, &held, &turns, &mut taken.unfinished);
    let put_behind = "UPDATE deliveries SET stage = 'behind', queue = NULL WHERE id = $1 AND queue + 0 IS NOT NULL";
    db.execute_each(put_behind, &each(behind))?;

    let mut unreadable = Vec::new();
    for loaded in load(db, chosen)? {
        match loaded {
            Ok(delivery) => taken.deliveries.push(delivery),
            Err(id) => {
                let reason = UNREADABLE.to_owned();
                unreadable.push((id, Settlement::Dead { reason, refetch: Vec::new() }));
                taken.unfinished.push(Queue::Ready);
            }
        }
    }
    settle(db, &unreadable, now).and(Ok(taken))
}

fn read_queues(
    db: &mut dyn Session,
    target: &Target,
    visit: &Visit,
    held: &HashSet<DeliveryId>,
    now: Time,
    taken: &mut Taken,
) -> Result<IndexMap<KeyHash, Turn>> {
    static SQL: LazyLock<String> = LazyLock::new(|| {
        format!(
            "SELECT $5, due_at, id, nonce, key_hash, target FROM deliveries
             WHERE target = {TARGET} AND queue = $3 ORDER BY due_at, id LIMIT $4"
        )
    });
    // What is held keeps its place until it is settled, so the read has to reach past it. Any of it
    // may have moved up into `Ready` since it was taken.
    let reach = |(queue, room): &(Queue, Room)| {
        let is_in_it = |held: &&Held| *queue == Queue::Ready || held.queue == Some(*queue);
        room.count + visit.held.iter().filter(is_in_it).count()
    };
    let takes = (0..).zip(&visit.takes).map(|(index, take): (i64, _)| {
        params![&target.sink, &target.name, take.0.number(), reach(take) as i64, index]
    });
    let front = db.all_for_each(SQL.as_str(), &takes.collect::<Vec<_>>(), |row| {
        (row.count::<usize>(), Time(row.int()), DeliveryId::read(row), row.int(), row.int())
    })?;

    let (mut turns, mut counts) = (IndexMap::<_, Turn>::new(), vec![0; visit.takes.len()]);
    for (take, due_at, id, key, target) in front.into_iter().filter(|row| !held.contains(&row.2)) {
        let (queue, room) = visit.takes[take];
        if queue == Queue::Retries && due_at > now {
            taken.next_retry.get_or_insert(due_at.since(now));
        } else if counts[take] < room.count {
            turns.entry(key).or_insert(Turn { target, take, ..Turn::default() }).met.push(id.row);
            counts[take] += 1;
            taken.unfinished.extend((counts[take] == room.count).then_some(queue));
        }
    }
    Ok(turns)
}

fn read_lines(
    db: &mut dyn Session,
    visit: &Visit,
    turns: &mut IndexMap<KeyHash, Turn>,
) -> Result<()> {
    static SQL: LazyLock<String> = LazyLock::new(|| {
        let free = "CASE WHEN stage IN ('ready', 'behind') THEN 1 ELSE 0 END";
        format!("SELECT key_hash, id, nonce, {free}, {SIZE} {} LIMIT $3", line("$1", "$2"))
    });
    let mut held = HashMap::<KeyHash, usize>::new();
    visit.held.iter().for_each(|each| *held.entry(each.key).or_default() += 1);
    let share = visit.spare.count / turns.len().max(1);
    let lines = turns.iter().map(|(key, turn)| {
        let wanted = match visit.takes[turn.take].0 {
            Queue::Ready => SHALLOW.min(turn.met.len() + 1) + share,
            _ => 1,
        };
        params![turn.target, *key, DEEP.min(held.get(key).unwrap_or(&0) + wanted) as i64]
    });
    let entries = db.all_for_each(SQL.as_str(), &lines.collect::<Vec<_>>(), |row| {
        (row.int(), Entry { id: DeliveryId::read(row), free: row.flag(), size: row.count() })
    })?;
    for (key, entry) in entries {
        turns.entry(key).and_modify(|turn| turn.line.push(entry));
    }
    turns.values_mut().for_each(|turn| turn.line.sort_by_key(|entry| entry.id));
    Ok(())
}

/// Returns the deliveries to hand out, and those to put behind.
fn choose(
    visit: &Visit,
    held: &HashSet<DeliveryId>,
    turns: &IndexMap<KeyHash, Turn>,
    unfinished: &mut Vec<Queue>,
) -> (Vec<i64>, Vec<i64>) {
    let mut rooms: Vec<_> = visit.takes.iter().map(|(_, room)| *room).collect();
    let (mut spare, mut chosen, mut behind) = (visit.spare, Vec::new(), Vec::new());
    for Turn { take, met, line, .. } in turns.values() {
        let (own, queue) = (&mut rooms[*take], visit.takes[*take].0);
        if own.is_empty() {
            // It keeps its place.
            unfinished.push(queue);
            continue;
        }
        let (start, last_met) = (chosen.len(), met.iter().max());
        for (depth, entry) in line.iter().enumerate().filter(|(_, e)| !held.contains(&e.id)) {
            let is_due = depth < SHALLOW && Some(&entry.id.row) <= last_met && !own.is_empty();
            let room = if is_due { &mut *own } else { &mut spare };
            if room.is_empty() || !(entry.free || met.contains(&entry.id.row)) {
                break;
            }
            *room = room.less(Room::for_one(entry.size));
            chosen.push(entry.id.row);
        }
        behind.extend(met.iter().filter(|row| !chosen[start..].contains(row)));
    }
    (chosen, behind)
}
