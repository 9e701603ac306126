//! A RabbitMQ sink's settings.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::base::Secret;
use crate::rules::Template;
use crate::sink::tls::Tls;

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Settings {
    /// An `amqp://` or `amqps://` URL, or several to try in turn.
    pub(super) url: Vec<Secret>,
    /// The exchange, which may hold placeholders. `""` is the default exchange.
    pub(super) exchange: Template,
    /// Defaults to `{type}`.
    #[serde(default = "Template::event_type")]
    pub(super) routing_key: Template,
    /// Create the exchange, durable, if it is missing.
    #[serde(default)]
    pub(super) declare: bool,
    /// The type of exchange that `declare` creates. Defaults to `topic`.
    pub(super) exchange_type: Option<String>,
    pub(super) tls: Option<Tls>,
}
