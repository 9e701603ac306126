//! A RabbitMQ sink's settings.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use lapin::tcp::{OwnedIdentity, OwnedTLSConfig};
use lapin::uri::{AMQPScheme, AMQPUri};
use schemars::JsonSchema;
use serde::Deserialize;

use super::RabbitMq;
use crate::base::{Fault, Secret};
use crate::rules::{Addressing, Field, Template};
use crate::sink::{Failure, Kind, Sink};

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Settings {
    /// An `amqp://` or `amqps://` URL, or several to try in turn.
    pub(super) url: Vec<Secret>,
    /// The exchange, which may hold placeholders. `""` is the default exchange.
    exchange: Template,
    /// Defaults to `{type}`.
    #[serde(default = "Template::event_type")]
    routing_key: Template,
    /// Create the exchange, durable, if it is missing.
    #[serde(default)]
    pub(super) declare: bool,
    /// The type of exchange that `declare` creates. Defaults to `topic`.
    pub(super) exchange_type: Option<String>,
    pub(super) tls: Option<Tls>,
}

/// PEM files for `amqps://`, read at each connection.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub(super) struct Tls {
    /// A private certificate authority, trusted beside the system's.
    ca_file: Option<PathBuf>,
    /// The client's certificate.
    cert_file: Option<PathBuf>,
    /// The client's private key.
    key_file: Option<PathBuf>,
}

impl Kind for Settings {
    fn name(&self) -> &'static str {
        "rabbitmq"
    }

    fn addressing(&self) -> Addressing {
        let field = |name, template: &Template| {
            Some(Field {
                name,
                template: template.clone(),
                alphabet: |c| !c.is_control(),
                fault: |_| None,
            })
        };
        Addressing {
            target: field("exchange", &self.exchange),
            routing_key: field("routing_key", &self.routing_key),
        }
    }

    fn problems(&self) -> Vec<(String, Fault)> {
        let mut problems = Vec::new();
        for (index, url) in self.url.iter().enumerate() {
            let fault = match url.expose().trim().parse::<AMQPUri>() {
                Err(_) => Fault::new(
                    "not an AMQP URL",
                    "Write `amqp://USER:PASSWORD@HOST:5672/%2f`, percent-encoding the password.",
                ),
                Ok(uri) if self.tls.is_some() && uri.scheme != AMQPScheme::AMQPS => {
                    Fault::new("`tls` is set, but this URL is not encrypted", "Use `amqps://`.")
                }
                Ok(_) => continue,
            };
            problems.push((format!("url[{index}]"), fault));
        }
        if self.tls.as_ref().is_some_and(|tls| tls.cert_file.is_some() != tls.key_file.is_some()) {
            let advice = "Set both `cert_file` and `key_file`, or neither.";
            problems.push(("tls".into(), Fault::new("half a client certificate", advice)));
        }
        problems
    }

    fn build(&self) -> Arc<dyn Sink> {
        Arc::new(RabbitMq::new(self.clone()))
    }
}

impl Tls {
    pub(super) fn read(&self) -> Result<OwnedTLSConfig, Failure> {
        let read = |path: &Path| {
            std::fs::read_to_string(path).map_err(|error| {
                let cause = format!("cannot read {}: {error}", path.display());
                Failure::blocked(cause, "Check the files under the sink's `tls`.")
            })
        };
        let identity = match (&self.cert_file, &self.key_file) {
            (Some(cert), Some(key)) => {
                Some(OwnedIdentity::PKCS8 { pem: read(cert)?.into(), key: read(key)?.into() })
            }
            _ => None,
        };
        Ok(OwnedTLSConfig { identity, cert_chain: self.ca_file.as_deref().map(read).transpose()? })
    }
}
