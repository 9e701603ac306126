//! The sizes of the store's steps. Its own tests pass in small ones, to reach each limit quickly.

#[derive(Clone, Copy)]
pub struct Limits {
    /// How many of one key's deliveries may be out on a queue's own room. A few, so that a key with
    /// two or three is not made to queue again for each.
    pub shallow: usize,
    /// How many of one key's deliveries may be out at all.
    pub deep: usize,
    /// How many ready deliveries one visit looks through when it thins out their queue.
    pub thinned_at_once: usize,
    /// How many events one search for mentions reads, which bounds how long other searches wait.
    pub search_window: usize,
    pub audit_entries: usize,
    /// How many entries of SQLite's index of event ids gather in memory before they are written.
    pub recent_ids: usize,
    /// How many of them one transaction writes, which bounds how long intake waits for it.
    pub recent_ids_at_once: usize,
    /// How many ids are given out in PostgreSQL before the targets' floors are raised again.
    pub floor_step: i64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            shallow: 4,
            deep: 100,
            thinned_at_once: 1000,
            search_window: 2000,
            audit_entries: 100_000,
            recent_ids: 50_000,
            recent_ids_at_once: 1000,
            floor_step: 1000,
        }
    }
}
