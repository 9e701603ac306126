//! The subqueues that are known to have work, in the order of their turns.
//!
//! There may be one for each of very many accounts, so only so many are kept. Surveys go round the
//! rest, and what they find takes the place of those that are held back or have had their turn.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::store::{FetchQueue, Look, SourceMode, Subqueue};

/// For each queue: how many subqueues one survey asks for, and how many are kept.
const PAGE: usize = 64;
const KEPT: usize = 256;

#[derive(Default)]
pub struct Agenda {
    /// For each queue, its subqueues, and whether each has had a turn.
    queues: [VecDeque<(Subqueue, bool)>; FetchQueue::ALL.len()],
    /// Where the next survey goes on, for the queues that have more than one survey finds.
    cursors: BTreeMap<(SourceMode, FetchQueue), Subqueue>,
}

impl Agenda {
    pub fn subqueues(&self) -> impl Iterator<Item = &Subqueue> {
        self.queues.iter().flatten().map(|(subqueue, _)| subqueue)
    }

    pub fn looks(&self, modes: &BTreeSet<SourceMode>) -> Vec<Look> {
        let each = modes.iter().flat_map(|mode| FetchQueue::ALL.map(|queue| (mode.clone(), queue)));
        let look = |key: (SourceMode, FetchQueue)| Look {
            after: self.cursors.get(&key).cloned(),
            mode: key.0,
            queue: key.1,
            limit: PAGE,
        };
        each.map(look).collect()
    }

    /// Takes in what a look has found. Says whether there may be more that it has room for.
    pub fn add(
        &mut self,
        look: Look,
        found: Vec<Subqueue>,
        is_held_back: impl Fn(&Subqueue) -> bool,
    ) -> bool {
        let (queue, key) = (&mut self.queues[look.queue as usize], (look.mode, look.queue));
        let is_last_page = found.len() < look.limit;
        for subqueue in found {
            if queue.iter().all(|(known, _)| *known != subqueue) {
                if queue.len() >= KEPT {
                    let spare = queue.iter().rposition(|(known, _)| is_held_back(known));
                    let spare =
                        spare.or_else(|| queue.iter().rposition(|(_, has_had_turn)| *has_had_turn));
                    let Some(spare) = spare else { return false };
                    queue.remove(spare);
                }
                queue.push_back((subqueue.clone(), false));
            }
            self.cursors.insert(key.clone(), subqueue);
        }
        if is_last_page {
            self.cursors.remove(&key);
        }
        !is_last_page
    }

    /// Sends a subqueue to the back, or forgets it if it has no more work.
    pub fn had_turn(&mut self, subqueue: &Subqueue, has_more: bool) {
        let queue = &mut self.queues[subqueue.queue as usize];
        queue.retain(|(known, _)| known != subqueue);
        queue.extend(has_more.then(|| (subqueue.clone(), true)));
    }

    pub fn retain(&mut self, keep: impl Fn(&SourceMode) -> bool) {
        self.queues.iter_mut().for_each(|queue| queue.retain(|(subqueue, _)| keep(&subqueue.mode)));
        self.cursors.retain(|(mode, _), _| keep(mode));
    }
}
