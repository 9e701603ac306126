//! Reading certificates and keys, in PEM or DER. An error names the file and its cure, and never
//! quotes the file, which may be a key.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use rustls::crypto::aws_lc_rs::sign::any_supported_type;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SigningKey, SingleCertAndKey};
use rustls::{InconsistentKeys, RootCertStore};

use super::Fault;

/// At least one.
pub fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, Fault> {
    let file = Contents::of(path)?;
    let all = if file.has("-----BEGIN") {
        CertificateDer::pem_slice_iter(&file.bytes).collect::<Result<_, _>>().unwrap_or_default()
    } else {
        vec![CertificateDer::from(file.bytes.clone())]
    };
    if all.iter().any(|one| RootCertStore::empty().add(one.clone()).is_ok()) {
        return Ok(all);
    }
    let convert = |why, command| file.to_convert(why, command, "certificate.pem");
    Err(if file.has("BEGIN PKCS7") {
        convert("it is a PKCS #7 bundle", "pkcs7 -print_certs")
    } else if file.has("BEGIN TRUSTED CERTIFICATE") || file.has("BEGIN X509 CERTIFICATE") {
        convert("its certificate is in a form of OpenSSL's own", "x509")
    } else if file.has("PRIVATE KEY") {
        unusable(path, "it holds a key, and no certificate", "Name the certificate's file.")
    } else if file.is_binary() {
        convert("it is no certificate, and may be a PKCS #12 bundle", "pkcs12 -nokeys")
    } else {
        let advice = "Name a PEM file with a whole `BEGIN CERTIFICATE` block.";
        unusable(path, "it holds no certificate", advice)
    })
}

/// A certificate, with any intermediate ones, and the key that belongs to it.
pub fn identity(cert_file: &Path, key_file: &Path) -> Result<Arc<SingleCertAndKey>, Fault> {
    let pair = CertifiedKey::new(certificates(cert_file)?, private_key(key_file)?);
    // Any other error is about a certificate that rustls cannot parse, such as one of version 1.
    // Judging that is up to the other side.
    if pair.keys_match() == Err(InconsistentKeys::KeyMismatch.into()) {
        let why = format!("the key does not belong to its certificate, {}", cert_file.display());
        let advice = "Use files that were made together, with the key's own certificate first.";
        return Err(unusable(key_file, why, advice));
    }
    Ok(Arc::new(pair.into()))
}

fn private_key(path: &Path) -> Result<Arc<dyn SigningKey>, Fault> {
    let file = Contents::of(path)?;
    let convert = |why| file.to_convert(why, "pkey", "key.pem");
    let is_encrypted = file.has("BEGIN ENCRYPTED") || file.has("Proc-Type: 4,ENCRYPTED");
    match PrivateKeyDer::from_pem_slice(&file.bytes) {
        _ if is_encrypted => Err(convert("its key has a passphrase")),
        Ok(key) => any_supported_type(&key).map_err(|_| {
            let advice = "Get a certificate for an RSA key of at least 2,048 bits, an ECDSA key on \
                          the named curve P-256, P-384 or P-521, or an Ed25519 key.";
            unusable(path, "its type or size of key is not supported", advice)
        }),
        Err(_) if file.is_binary() => {
            let key = PrivateKeyDer::try_from(&file.bytes[..]).ok();
            (key.and_then(|key| any_supported_type(&key).ok()))
                .ok_or_else(|| convert("its key may have a passphrase, or be in a PKCS #12 bundle"))
        }
        Err(_) => {
            let advice =
                "Name a PEM file with a whole `PRIVATE KEY` block, for RSA, ECDSA or Ed25519.";
            Err(unusable(path, "it holds no private key", advice))
        }
    }
}

struct Contents<'a> {
    path: &'a Path,
    bytes: Vec<u8>,
}

impl<'a> Contents<'a> {
    fn of(path: &'a Path) -> Result<Self, Fault> {
        if path.to_string_lossy().contains("-----BEGIN") {
            let advice = "Write the file's path, and not `${file:…}`.";
            return Err(Fault::new("a certificate or key stands where a path should", advice));
        }
        let advice = "Correct the path, or let this user read the file.";
        let bytes = std::fs::read(path).map_err(|error| unusable(path, error, advice))?;
        Ok(Self { path, bytes: bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).into() })
    }

    fn has(&self, text: &str) -> bool {
        self.bytes.windows(text.len()).any(|window| window == text.as_bytes())
    }

    fn is_binary(&self) -> bool {
        str::from_utf8(&self.bytes).is_err()
    }

    fn to_convert(&self, why: &str, command: &str, new: &str) -> Fault {
        let command = format!("openssl {command} -in {} -out {new}", self.path.display());
        unusable(self.path, why, &format!("Convert it with `{command}`, and use that file."))
    }
}

fn unusable(path: &Path, why: impl Display, advice: &str) -> Fault {
    Fault::new(format!("cannot read {}: {why}", path.display()), advice)
}
