//! What the config is told of a RabbitMQ sink: its settings, its mistakes, and how to build it.

use std::path::PathBuf;

use lapin::uri::{AMQPScheme, AMQPUri};

use super::{RabbitMq, Settings};
use crate::base::{Fault, did_you_mean};
use crate::rules::{Template, TemplateSetting};
use crate::sink::tls::Tls;
use crate::sink::{Capacity, Sink, SinkSettings, Starter, schema_of};

const EXCHANGE_TYPES: [&str; 4] = ["topic", "direct", "fanout", "headers"];

impl SinkSettings for Settings {
    const TYPE: &str = "rabbitmq";

    fn schema() -> String {
        schema_of::<Self>()
    }

    fn starter() -> Option<Starter> {
        Some(Starter::new(&[
            "url: ${AMQP_URL:-amqp://guest:guest@localhost:5672/%2f}",
            "exchange: amq.topic # Every server has this one. `declare: true` creates another.",
            "routing_key: \"{type}\" # The event's type, such as v1.invoice.paid.",
        ]).variables(&["AMQP_URL=amqp://guest:guest@localhost:5672/%2f"]).prepare(
            "Bind a queue to the exchange `amq.topic` with the key `v1.#`, or messages become dead \
             letters.",
        ))
    }

    fn target(&self) -> Option<TemplateSetting> {
        Some(setting("exchange", &self.exchange))
    }

    fn routing_key(&self) -> Option<TemplateSetting> {
        Some(setting("routing_key", &self.routing_key))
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
                    Tls::unused("amqps")
                }
                Ok(_) => continue,
            };
            problems.push((format!("url[{index}]"), fault));
        }
        problems.extend(self.tls.as_ref().and_then(Tls::problem));
        problems
    }

    fn warnings(&self) -> Vec<(String, Fault)> {
        let mut warnings = Vec::new();
        for (index, url) in self.url.iter().enumerate() {
            let Ok(uri) = url.expose().trim().parse::<AMQPUri>() else { continue };
            let (cause, advice) = match (uri.scheme, uri.authority.port) {
                _ if uri.vhost.is_empty() => (
                    "its final `/` asks for a virtual host with an empty name",
                    "For the default virtual host, end the URL with `/%2f`.",
                ),
                (_, 15671 | 15672) => {
                    ("this is the port of the management UI", "Use 5672, or 5671 with `amqps://`.")
                }
                (AMQPScheme::AMQP, 5671) => ("this is the port for TLS", "Use `amqps://`."),
                _ => continue,
            };
            warnings.push((format!("url[{index}]"), Fault::new(cause, advice)));
        }
        let kind = self.exchange_type.as_deref().unwrap_or("topic");
        if !EXCHANGE_TYPES.contains(&kind) && !kind.starts_with("x-") {
            let fault = Fault::new("not a type of exchange", did_you_mean(kind, EXCHANGE_TYPES));
            warnings.push(("exchange_type".into(), fault));
        } else if self.exchange_type.is_some() && !self.declare {
            let fault = Fault::new("has no effect", "Set `declare: true`, or remove it.");
            warnings.push(("exchange_type".into(), fault));
        }
        warnings
    }

    fn credential_files(&self) -> Vec<PathBuf> {
        self.tls.iter().flat_map(Tls::files).collect()
    }

    fn capacity(&self) -> Capacity {
        Capacity::one_by_one(500)
    }

    fn build(&self) -> impl Sink {
        RabbitMq::new(self.clone())
    }
}

/// Either may be empty.
fn setting(name: &'static str, template: &Template) -> TemplateSetting {
    TemplateSetting { fault: |_| None, ..TemplateSetting::of(name, template, |c| !c.is_control()) }
}
