//! A PostgreSQL URL as `psql` reads it. The driver knows few of libpq's TLS parameters and none of its
//! variables, so those are read here and applied by `tls`.

use std::path::{Path, PathBuf};

use tokio_postgres::Config;
use tokio_postgres::config::{ChannelBinding, SslMode, SslNegotiation};

use super::parts::Parts;
use crate::base::{Fault, TlsVerify};

/// libpq has these, and they change nothing here.
const IGNORED: [&str; 3] = ["sslsni", "sslcompression", "gssencmode"];

/// The settings that say how to connect.
#[derive(Clone, Copy, Default)]
pub struct Access<'a> {
    /// What stands before their keys in a message, such as `store.`.
    pub section: &'static str,
    pub url: &'a str,
    pub ca_file: Option<&'a Path>,
    pub tls_verify: Option<TlsVerify>,
}

pub struct PostgresUrl {
    pub section: &'static str,
    pub driver: Config,
    pub encryption: Encryption,
    /// Missing for the system's authorities.
    pub ca_file: Option<PathBuf>,
    /// The client's certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// About what is set, in the URL or a variable, and has no effect.
    pub warnings: Vec<Fault>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Encryption {
    Off,
    /// libpq's default: TLS with no checks if the server takes it, and otherwise plain text.
    Preferred,
    Required(TlsVerify),
}

impl Encryption {
    /// What a mode means to libpq. `setting` is its name.
    fn of_libpq(setting: &str, mode: &str) -> Result<Self, Fault> {
        Ok(match mode {
            "disable" => Self::Off,
            "allow" | "prefer" => Self::Preferred,
            "require" => Self::Required(TlsVerify::None),
            "verify-ca" => Self::Required(TlsVerify::Ca),
            "verify-full" => Self::Required(TlsVerify::Full),
            _ => {
                let advice = "Choose from `disable`, `prefer`, `require` and `verify-full`.";
                return Err(Fault::new(format!("{setting} is unknown"), advice));
            }
        })
    }

    fn strength(self) -> u8 {
        match self {
            Self::Off => 0,
            Self::Preferred => 1,
            Self::Required(TlsVerify::None) => 2,
            Self::Required(TlsVerify::Ca) => 3,
            Self::Required(TlsVerify::Full) => 4,
        }
    }
}

type Variables<'a> = &'a dyn Fn(&str) -> Option<String>;

impl PostgresUrl {
    pub fn of(settings: Access) -> Result<Self, Fault> {
        Self::read(settings, &|name| std::env::var(name).ok().filter(|value| !value.is_empty()))
    }

    /// The settings come before the URL, and the URL before the variables.
    fn read(settings: Access, variable: Variables) -> Result<Self, Fault> {
        use Encryption::{Off, Preferred, Required};
        let (text, section) = (settings.url.trim(), settings.section);
        let mut parts = Parts::of(text);
        IGNORED.into_iter().for_each(|name| drop(parts.take(name)));
        let mode = |setting, mode: Option<String>| {
            mode.map(|mode| Encryption::of_libpq(setting, &mode)).transpose()
        };
        let written = mode("its `sslmode`", parts.take("sslmode"))?;
        let inherited = mode("the variable PGSSLMODE", variable("PGSSLMODE"))?;
        let (root, inherited_root) = (parts.take("sslrootcert"), variable("PGSSLROOTCERT"));
        let identity = match (parts.take("sslcert"), parts.take("sslkey")) {
            (None, None) => variable("PGSSLCERT").zip(variable("PGSSLKEY")),
            (Some(certificate), Some(key)) => Some((certificate, key)),
            _ => {
                let advice = "Give both `sslcert` and `sslkey`, or neither.";
                return Err(Fault::new("it has half a client certificate", advice));
            }
        };
        let mut driver = parts.parse()?;
        inherit(&mut driver, text, variable);

        let is_set_here = settings.ca_file.is_some() || settings.tls_verify.is_some();
        let required = Required(settings.tls_verify.unwrap_or(TlsVerify::Full));
        let encryption = match written.or(inherited).unwrap_or(Preferred) {
            // Written in a way that only the driver reads, it must not become a weaker mode.
            _ if is_set_here || driver.get_ssl_mode() == SslMode::Require => required,
            Off if written.is_some() => Off,
            Required(_) if written.is_some() => required,
            _ if root.is_some() => required,
            // Other programs share the variable, so it means no more here than it does to them.
            Required(TlsVerify::None) if inherited_root.is_some() => Required(TlsVerify::Ca),
            Preferred if driver.get_ssl_negotiation() == SslNegotiation::Direct => {
                Required(TlsVerify::None)
            }
            mode => mode,
        };

        let is_weaker = |asked: Option<Encryption>| {
            asked.is_some_and(|asked| encryption.strength() < asked.strength())
        };
        let has_authority = settings.ca_file.is_some() || root.is_some();
        let overridden = [
            (
                is_weaker(written),
                &*format!("`{section}tls_verify` checks less than its `sslmode` asks for"),
            ),
            (
                is_weaker(inherited),
                "the config asks for less than the variable PGSSLMODE does, and prevails",
            ),
            (
                is_set_here && written == Some(Off),
                &format!(
                    "`{section}ca_file` and `{section}tls_verify` override its `sslmode=disable`"
                ),
            ),
            (
                settings.ca_file.is_some() && root.is_some(),
                &format!("`{section}ca_file` overrides its `sslrootcert`"),
            ),
            (
                encryption == Off && (root.is_some() || identity.is_some()),
                "with `sslmode=disable`, its certificates are not used",
            ),
            (
                encryption == Required(TlsVerify::None) && has_authority,
                &format!(
                    "with `{section}tls_verify: none`, the authority's certificate is not used"
                ),
            ),
        ];
        let overridden = overridden.into_iter().filter(|(applies, _)| *applies);
        let mut warnings = Vec::from_iter(
            overridden.map(|(_, cause)| Fault::new(cause, "Remove one of the two.")),
        );
        warnings.extend(unread(&driver, identity.is_some(), section, variable));

        let root = root.or(inherited_root).filter(|root| root != "system").map(PathBuf::from);
        let identity = identity.map(|(certificate, key)| (certificate.into(), key.into()));
        Ok(Self {
            section,
            driver,
            encryption,
            ca_file: settings.ca_file.map(Into::into).or(root),
            identity,
            warnings,
        })
    }

    /// The certificates and keys that it reads.
    pub fn files(self) -> Vec<PathBuf> {
        self.ca_file.into_iter().chain(self.identity.into_iter().flat_map(<[_; 2]>::from)).collect()
    }
}

/// Fills in, from libpq's variables, what the URL leaves out.
fn inherit(driver: &mut Config, url: &str, variable: Variables) {
    if let Some(password) = variable("PGPASSWORD").filter(|_| driver.get_password().is_none()) {
        driver.password(password);
    }
    let is = |name, parameter, value: &str| {
        !url.contains::<&str>(parameter) && variable(name).is_some_and(|own| own == value)
    };
    if is("PGSSLNEGOTIATION", "sslnegotiation", "direct") {
        driver.ssl_negotiation(SslNegotiation::Direct);
    }
    if is("PGCHANNELBINDING", "channel_binding", "require") {
        driver.channel_binding(ChannelBinding::Require);
    }
}

/// The variables that `psql` would obey with this URL, and that are not read. Those that choose the
/// database never will be: one meant for another program would lead a deployment to the wrong one.
fn unread(driver: &Config, has_identity: bool, section: &str, variable: Variables) -> Vec<Fault> {
    let has_usual_port = driver.get_ports().iter().all(|port| *port == 5432);
    let all = [
        ("PGHOST", driver.get_hosts().is_empty()),
        ("PGPORT", has_usual_port && variable("PGPORT").as_deref() != Some("5432")),
        ("PGDATABASE", driver.get_dbname().is_none()),
        ("PGUSER", driver.get_user().is_none()),
        ("PGPASSFILE", driver.get_password().is_none()),
        ("PGSSLCERT", !has_identity),
        ("PGSSLKEY", !has_identity),
        ("PGSERVICE", true),
        ("PGSSLCRL", true),
        ("PGSSLCRLDIR", true),
        ("PGREQUIREAUTH", true),
    ];
    let set = all.into_iter().filter(|(name, matters)| *matters && variable(name).is_some());
    let advice = format!("Unset it, and put what the gateway needs in `{section}url`.");
    set.map(|(name, _)| {
        Fault::new(format!("the variable {name} is set, and has no effect"), &advice)
    })
    .collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(url: &str) -> Result<PostgresUrl, Fault> {
        read_with(url, &[])
    }

    fn read_with(url: &str, variables: &[(&str, &str)]) -> Result<PostgresUrl, Fault> {
        let settings = Access { url, ..Access::default() };
        let variable = |name: &str| Some(variables.iter().find(|own| own.0 == name)?.1.into());
        PostgresUrl::read(settings, &variable)
    }

    #[test]
    fn a_variable_has_its_usual_meaning_and_gives_way_to_the_url() {
        use Encryption::{Off, Required};
        let (mode, root) = (|mode| ("PGSSLMODE", mode), ("PGSSLROOTCERT", "ca.pem"));
        for (query, variables, encryption, warnings) in [
            ("", &[mode("require")][..], Required(TlsVerify::None), 0),
            ("", &[mode("require"), root], Required(TlsVerify::Ca), 0),
            ("", &[mode("verify-full")], Required(TlsVerify::Full), 0),
            ("", &[root], Encryption::Preferred, 0),
            ("sslmode=require", &[mode("disable")], Required(TlsVerify::Full), 0),
            ("sslrootcert=ca.pem", &[mode("disable")], Required(TlsVerify::Full), 0),
            ("sslmode=disable", &[mode("verify-full")], Off, 1),
            ("", &[mode("disable"), ("PGDATABASE", "other"), ("PGPORT", "6432")], Off, 1),
        ] {
            let url = read_with(&format!("postgres://u@h/d?{query}"), variables).unwrap();
            assert_eq!(
                (url.encryption, url.warnings.len()),
                (encryption, warnings),
                "{variables:?}"
            );
        }
        assert!(read_with("postgres://h", &[mode("verify_full")]).is_err());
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
