//! A PostgreSQL URL as `psql` reads it. The driver knows few of libpq's TLS parameters, so those are
//! taken out and applied by `store`.

use std::path::PathBuf;

use percent_encoding::percent_decode_str;

use super::{StoreSettings, TlsVerify};
use crate::base::Fault;

/// The last three change nothing here.
const TAKEN_OUT: [&str; 7] =
    ["sslmode", "sslrootcert", "sslcert", "sslkey", "sslsni", "sslcompression", "gssencmode"];

pub struct PostgresUrl {
    pub driver: tokio_postgres::Config,
    pub encryption: Encryption,
    /// Missing for the system's authorities.
    pub ca_file: Option<PathBuf>,
    /// The client's certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Encryption {
    Off,
    /// libpq's default: TLS with no checks if the server takes it, and otherwise plain text.
    Preferred,
    Required(TlsVerify),
}

impl PostgresUrl {
    pub fn of(settings: &StoreSettings) -> Result<Self, Fault> {
        let url = settings.url.as_ref().map(|url| url.expose().trim()).unwrap_or_default();
        let (rest, taken) = take_out(url);
        let parameter = |name| taken.iter().rfind(|(own, _)| *own == name).map(|(_, value)| value);
        let root = parameter("sslrootcert");
        let required = Encryption::Required(settings.tls_verify.unwrap_or(TlsVerify::Full));
        let encryption = match parameter("sslmode").map_or("prefer", String::as_str) {
            "require" | "verify-ca" | "verify-full" => required,
            "disable" | "allow" | "prefer"
                if settings.ca_file.is_some() || settings.tls_verify.is_some() =>
            {
                required
            }
            "disable" => Encryption::Off,
            "allow" | "prefer" if root.is_some() => required,
            "allow" | "prefer" => Encryption::Preferred,
            _ => {
                let advice = "Choose from `disable`, `prefer`, `require` and `verify-full`.";
                return Err(Fault::new("its `sslmode` is unknown", advice));
            }
        };
        let identity = match (parameter("sslcert"), parameter("sslkey")) {
            (Some(certificate), Some(key)) => Some((certificate.into(), key.into())),
            (None, None) => None,
            _ => {
                let advice = "Give both `sslcert` and `sslkey`, or neither.";
                return Err(Fault::new("it has half a client certificate", advice));
            }
        };
        let root = root.filter(|root| *root != "system").map(PathBuf::from);
        let driver = rest.parse().map_err(|_| unreadable(&rest))?;
        Ok(Self { driver, encryption, ca_file: settings.ca_file.clone().or(root), identity })
    }
}

/// The text before the parameters, the parameters, and what separates them.
fn split(url: &str) -> (&str, &str, &str) {
    if !url.contains("://") {
        return ("", url, " ");
    }
    // The driver reads up to the first `@` as the user and the password, even past a `?`.
    let host = url.find('@').unwrap_or(0);
    let (before, query) = url.split_at(url[host..].find('?').map_or(url.len(), |at| host + at + 1));
    (before, query, "&")
}

fn take_out(url: &str) -> (String, Vec<(&str, String)>) {
    let ((before, parameters, separator), mut taken) = (split(url), Vec::new());
    let kept = parameters.split(separator).filter(|pair| {
        let own = pair.split_once('=').filter(|(name, _)| TAKEN_OUT.contains(name));
        let decode =
            |value| percent_decode_str(value).decode_utf8_lossy().trim_matches('\'').into();
        taken.extend(own.map(|(name, value)| (name, decode(value))));
        own.is_none()
    });
    (format!("{before}{}", Vec::from_iter(kept).join(separator)), taken)
}

/// The driver's own message could quote a part of the password.
fn unreadable(url: &str) -> Fault {
    let (before, parameters, separator) = split(url);
    let is_read = |text: &str| text.parse::<tokio_postgres::Config>().is_ok();
    let refused = parameters.split(separator).find(|pair| !is_read(&format!("{before}{pair}")));
    match refused.and_then(|pair| pair.split_once('=')) {
        Some((name, _)) if !before.is_empty() && is_read(before) && !parameters.contains('@') => {
            Fault::new(format!("its parameter `{name}` is not supported"), "Remove or correct it.")
        }
        _ => Fault::new(
            "not a PostgreSQL URL",
            "Write `postgres://USER:PASSWORD@HOST/DATABASE`, percent-encoding the password.",
        ),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(url: &str) -> Result<PostgresUrl, Fault> {
        PostgresUrl::of(&StoreSettings { url: Some(url.to_owned().into()), ..Default::default() })
    }

    #[test]
    fn tls_parameters_are_read_in_both_notations_and_the_rest_is_left() {
        for url in [
            "postgres://u:a?b@h/d?sslmode=verify-ca&application_name=x&sslrootcert=%2Fca.pem",
            "host=h password='a?b' sslmode=verify-ca application_name=x sslrootcert=/ca.pem",
        ] {
            let url = read(url).unwrap();
            assert_eq!(url.encryption, Encryption::Required(TlsVerify::Full));
            assert_eq!(url.ca_file, Some("/ca.pem".into()));
            assert_eq!(url.driver.get_password(), Some(&b"a?b"[..]));
            assert_eq!(url.driver.get_application_name(), Some("x"));
        }
        assert_eq!(read("postgres://h").unwrap().encryption, Encryption::Preferred);
        assert_eq!(read("postgres://h?sslmode=disable").unwrap().encryption, Encryption::Off);
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn no_error_quotes_the_password(password in "([?&=@:/% é]{0,2}zq){1,4}") {
            if let Err(fault) = read(&format!("postgres://u:{password}@h/d?schema=x")) {
                prop_assert!(!fault.to_string().contains("zq"), "{}", fault);
            }
        }
    }
}
