//! Files that hold payment data or secrets.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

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
