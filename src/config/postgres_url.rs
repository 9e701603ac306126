//! A PostgreSQL URL as `psql` reads it. The driver knows few of libpq's TLS parameters, so those are
//! taken out and applied by `store`.

use std::path::PathBuf;

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::SslMode;

use super::{StoreSettings, TlsVerify};
use crate::base::Fault;

/// libpq has these, and they change nothing here.
const IGNORED: [&str; 3] = ["sslsni", "sslcompression", "gssencmode"];

pub struct PostgresUrl {
    pub driver: Config,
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
        let mut parts = Parts::of(url);
        IGNORED.into_iter().for_each(|name| drop(parts.take(name)));
        let root = parts.take("sslrootcert");
        let required = Encryption::Required(settings.tls_verify.unwrap_or(TlsVerify::Full));
        let encryption = match parts.take("sslmode").as_deref().unwrap_or("prefer") {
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
        let identity = match (parts.take("sslcert"), parts.take("sslkey")) {
            (Some(certificate), Some(key)) => Some((certificate.into(), key.into())),
            (None, None) => None,
            _ => {
                let advice = "Give both `sslcert` and `sslkey`, or neither.";
                return Err(Fault::new("it has half a client certificate", advice));
            }
        };
        let root = root.filter(|root| root != "system").map(PathBuf::from);
        let driver = parts.parse()?;
        // Written in a way that only the driver reads, it must not become a weaker mode.
        let encryption =
            if driver.get_ssl_mode() == SslMode::Require { required } else { encryption };
        Ok(Self { driver, encryption, ca_file: settings.ca_file.clone().or(root), identity })
    }
}

impl StoreSettings {
    /// Whether the two URLs differ in no more than who logs in.
    pub fn is_same_database(&self, other: &Self) -> bool {
        let without_login = |settings: &Self| {
            let settings = Self { url: settings.url.clone(), ..Self::default() };
            let mut url = PostgresUrl::of(&settings).ok()?;
            // With no database named, it is the one that has the user's name.
            let name = url.driver.get_dbname().or(url.driver.get_user())?.to_owned();
            url.driver.dbname(name).user("").password("");
            Some((url.driver, url.encryption, url.ca_file, url.identity))
        };
        without_login(self).is_some_and(|own| Some(own) == without_login(other))
    }

    pub fn tls_files(&self) -> Vec<PathBuf> {
        let Ok(PostgresUrl { ca_file, identity, .. }) = PostgresUrl::of(self) else {
            return vec![];
        };
        ca_file.into_iter().chain(identity.into_iter().flat_map(<[_; 2]>::from)).collect()
    }
}

/// A connection string in either of libpq's notations: a URL, or `name=value` pairs.
struct Parts<'a> {
    /// A URL up to and with its `?`.
    before: &'a str,
    /// Each as it was written.
    parameters: Vec<&'a str>,
    separator: &'a str,
}

impl<'a> Parts<'a> {
    fn of(text: &'a str) -> Self {
        if !["postgres://", "postgresql://"].iter().any(|scheme| text.starts_with(scheme)) {
            return Self { before: "", parameters: pairs(text), separator: " " };
        }
        // The driver reads up to the first `@` as the user and the password, even past a `?`.
        let host = text.find('@').unwrap_or(0);
        let end = text[host..].find('?').map_or(text.len(), |at| host + at + 1);
        let (before, query) = text.split_at(end);
        Self { before, parameters: query.split('&').collect(), separator: "&" }
    }

    /// Removes a parameter, and returns its last value.
    fn take(&mut self, name: &str) -> Option<String> {
        let value = |pair: &'a str| pair.strip_prefix(name)?.trim_start().strip_prefix('=');
        let last = self.parameters.extract_if(.., |pair| value(pair).is_some()).last();
        let value = value(last?)?.trim_start();
        Some(match self.before {
            "" => value.trim_matches('\'').to_owned(),
            _ => percent_decode_str(value).decode_utf8_lossy().into_owned(),
        })
    }

    /// The driver's own message could quote a part of the password.
    fn parse(&self) -> Result<Config, Fault> {
        let Self { before, parameters, separator } = self;
        let parse = |rest: &str| format!("{before}{rest}").parse::<Config>();
        let is_past_password = !before.is_empty() && !parameters.concat().contains('@');
        let refused = parameters.iter().find(|pair| parse(pair).is_err());
        parse(&parameters.join(separator)).map_err(|_| match refused.and_then(|pair| pair.split_once('=')) {
            Some((name, _)) if is_past_password && parse("").is_ok() => {
                Fault::new(format!("its parameter `{name}` is not supported"), "Remove or correct it.")
            }
            _ => Fault::new(
                "not a PostgreSQL URL",
                "Write `postgres://USER:PASSWORD@HOST/DATABASE`, percent-encoding the password.",
            ),
        })
    }
}

/// Any white space may stand between pairs and around `=`. A value may be in single quotes, and a
/// backslash escapes the character after it.
fn pairs(text: &str) -> Vec<&str> {
    let (mut pairs, mut rest) = (Vec::new(), text.trim_start());
    while !rest.is_empty() {
        let value = rest.split_once('=').map_or("", |(_, value)| value.trim_start());
        let (is_quoted, mut is_escaped) = (value.starts_with('\''), false);
        let end = value.char_indices().skip(is_quoted.into()).find(|(_, c)| {
            let ends = !is_escaped && if is_quoted { *c == '\'' } else { c.is_whitespace() };
            is_escaped = !is_escaped && *c == '\\';
            ends
        });
        let length = end.map_or(value.len(), |(at, _)| at + usize::from(is_quoted));
        let (pair, after) = rest.split_at(rest.len() - value.len() + length);
        pairs.push(pair);
        rest = after.trim_start();
    }
    pairs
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
            "host=h\npassword=a?b\nsslmode = require\napplication_name=x\n\tsslrootcert= '/ca.pem'",
            "password=a?b options='\\' sslmode=disable' application_name=x sslrootcert=/ca.pem",
            "postgres://u:a?b@h/d?ssl%6dode=require&application_name=x&sslrootcert=/ca.pem",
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
        fn pairs_are_cut_as_the_driver_cuts_them(before in r"(user ?= ?('[ a=\\']{0,4}'|[a\\']{1,3})[ \n]){0,3}") {
            let text = format!("{before}sslmode = require");
            let driver = text.parse::<Config>().ok();
            if let Some(driver) = driver.filter(|driver| driver.get_ssl_mode() == SslMode::Require) {
                let ours = read(&text).unwrap();
                prop_assert_eq!(ours.driver.get_user(), driver.get_user());
                prop_assert_eq!(ours.encryption, Encryption::Required(TlsVerify::Full));
            }
        }

        #[test]
        fn no_error_quotes_the_password(password in "([?&=@:/% é]{0,2}zq){1,4}") {
            if let Err(fault) = read(&format!("postgres://u:{password}@h/d?schema=x")) {
                prop_assert!(!fault.to_string().contains("zq"), "{}", fault);
            }
        }
    }
}
