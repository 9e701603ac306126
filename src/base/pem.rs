//! Reading certificates and keys. No error quotes a line of the file, which may be a key.

use std::path::Path;

use rustls::pki_types::pem::{Error, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

#[derive(Debug, thiserror::Error)]
#[error("cannot read {path}: {why}")]
pub struct Unreadable {
    path: String,
    why: String,
}

/// At least one.
pub fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, Unreadable> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    all.and_then(|all| if all.is_empty() { Err(Error::NoItemsFound) } else { Ok(all) })
        .map_err(|error| unreadable(path, &error))
}

pub fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, Unreadable> {
    PrivateKeyDer::from_pem_file(path).map_err(|error| unreadable(path, &error))
}

fn unreadable(path: &Path, error: &Error) -> Unreadable {
    let why = match error {
        Error::Io(io) => io.to_string(),
        _ => "not the PEM file expected".into(),
    };
    Unreadable { path: path.display().to_string(), why }
}
