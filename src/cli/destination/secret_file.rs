//! The file that receives a signing secret. Stripe gives the secret once, so the file is known to
//! be writable before Stripe is asked.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use crate::base::{Fault, Secret};

/// Removed again if it is dropped unfilled.
pub struct SecretFile {
    file: File,
    unfilled: Option<PathBuf>,
}

impl SecretFile {
    pub fn reserve(path: &Path) -> Result<Self, Fault> {
        let reserve = || {
            let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?;
            let mut reserved = Self { file, unfilled: Some(path.to_owned()) };
            // Takes the space now, so that a full disk shows now.
            reserved.file.write_all(&[b'\n'; 256])?;
            reserved.file.sync_all().and(Ok(reserved))
        };
        reserve().map_err(|error: io::Error| {
            Fault::new(
                format!("cannot make {} for the signing secret: {error}", path.display()),
                "Name a new file in a writable folder with --secret-file. Nothing was created at Stripe.",
            )
        })
    }

    pub fn fill(mut self, secret: &Secret) -> io::Result<()> {
        let line = format!("{}\n", secret.expose());
        self.file.write_all_at(line.as_bytes(), 0)?;
        self.unfilled = None;
        self.file.set_len(line.len() as u64)?;
        self.file.sync_all()
    }
}

impl Drop for SecretFile {
    fn drop(&mut self) {
        let _ = self.unfilled.take().map(std::fs::remove_file);
    }
}
