//! Getting SQLite's commits onto the disk, on a thread of its own.
//!
//! SQLite appends a commit to its write-ahead log and does not wait for the disk. Syncing that file
//! afterwards is what `synchronous = FULL` would do, but here the next commit need not wait for it,
//! and one sync serves all the commits before it.

use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::mpsc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::mark::Mark;

/// How long a commit that nobody waits for may stay off the disk.
const MAX_DELAY: Duration = Duration::from_secs(1);

/// A commit that has been written.
pub struct Commit {
    /// Those who wait for it to be on disk.
    pub waiting: Vec<oneshot::Sender<()>>,
    /// The position of the newest event that it leaves in the store, if anyone waits.
    pub newest_event: i64,
}

pub type Commits = mpsc::Sender<Commit>;

/// The thread ends when the sender is dropped, or when a sync fails. After a failed sync the kernel
/// forgets which pages were not written, so a later one that succeeds would prove nothing.
pub fn start(
    log: File,
    mut mark: Mark,
    database: PathBuf,
) -> std::io::Result<(Commits, JoinHandle<()>)> {
    let (commits, announced) = mpsc::channel::<Commit>();
    let thread = std::thread::Builder::new().name("store sync".into()).spawn(move || {
        while let Ok(Commit { mut waiting, mut newest_event }) = announced.recv() {
            let deadline = Instant::now() + MAX_DELAY;
            while waiting.is_empty()
                && let Some(left) = deadline.checked_duration_since(Instant::now())
                && let Ok(next) = announced.recv_timeout(left)
            {
                Commit { waiting, newest_event } = next;
            }
            for next in announced.try_iter() {
                waiting.extend(next.waiting);
                newest_event = newest_event.max(next.newest_event);
            }
            if let Err(error) = log.sync_data() {
                return tracing::error!(%error, "cannot sync the store. Check its disk.");
            }
            // Open files still take writes after they are deleted, and no restart would find those.
            // Closing the store deletes the log too, and by then nobody is waiting.
            let is_gone = || log.metadata().is_ok_and(|log| log.nlink() == 0) || !database.exists();
            if waiting.iter().any(|waiter| !waiter.is_closed()) && is_gone() {
                let path = database.display().to_string();
                return tracing::error!(
                    path,
                    "the store's files were deleted or moved while it was open"
                );
            }
            mark.raise(newest_event);
            for waiter in waiting {
                let _ = waiter.send(());
            }
        }
    })?;
    Ok((commits, thread))
}
