//! Files that hold payment data or secrets.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::digest;

/// Opens a file to read and append. If it is new, only its owner can read it, and its name is on
/// disk before this returns.
pub fn open_private(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.read(true).append(true).mode(0o600);
    match options.open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {}
        opened => return opened,
    }
    let path = std::path::absolute(path)?;
    let folder = path.parent().unwrap_or(&path);
    let new_folders = folder.ancestors().take_while(|folder| !folder.exists()).count();
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    let file = options.create(true).open(&path)?;
    for changed in folder.ancestors().take(new_folders + 1) {
        File::open(changed)?.sync_all()?;
    }
    Ok(file)
}

/// A digest of each file that can be read, by which to tell when one changes.
pub fn contents(files: &[PathBuf]) -> Vec<Option<i64>> {
    // Reading a pipe, as `--config <(…)` is, would block or come back empty.
    let read = |path: &PathBuf| path.is_file().then(|| std::fs::read(path).ok())?;
    files
        .iter()
        .map(|path| read(path).map(|bytes| digest(&String::from_utf8_lossy(&bytes))))
        .collect()
}
