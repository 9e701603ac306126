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

/// How long a commit that nobody waits for may stay off the disk.
const MAX_DELAY: Duration = Duration::from_secs(1);

/// Announces a commit that has been written, with those who wait for it to be on disk.
pub type Commits = mpsc::Sender<Vec<oneshot::Sender<()>>>;

/// The thread ends when the sender is dropped, or when a sync fails. After a failed sync the kernel
/// forgets which pages were not written, so a later one that succeeds would prove nothing.
pub fn start(log: File, database: PathBuf) -> std::io::Result<(Commits, JoinHandle<()>)> {
    let (commits, announced) = mpsc::channel::<Vec<oneshot::Sender<()>>>();
    let thread = std::thread::Builder::new().name("store sync".into()).spawn(move || {
        while let Ok(mut waiting) = announced.recv() {
            let deadline = Instant::now() + MAX_DELAY;
            while waiting.is_empty()
                && let Some(left) = deadline.checked_duration_since(Instant::now())
                && let Ok(next) = announced.recv_timeout(left)
            {
                waiting = next;
            }
            waiting.extend(announced.try_iter().flatten());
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
            for waiter in waiting {
                let _ = waiter.send(());
            }
        }
    })?;
    Ok((commits, thread))
}
