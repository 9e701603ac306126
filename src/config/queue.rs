//! The settings of a source's SQS queue.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::base::Span;
use crate::sink::aws::{Access, QueueUrl};

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct QueueSettings {
    /// The queue that an EventBridge rule puts Stripe's events on.
    pub queue_url: String,
    #[serde(flatten)]
    pub access: Access,
    /// How long a message stays hidden if the gateway dies while holding it. Defaults to `1m`.
    #[serde(default = "default_visibility")]
    pub visibility_timeout: Span,
}

fn default_visibility() -> Span {
    Span::seconds(60)
}

impl QueueSettings {
    /// With what the URL implies filled in.
    pub fn complete_access(&self) -> Access {
        QueueUrl::parse(&self.queue_url)
            .map_or(self.access.clone(), |url| url.complete(&self.access))
    }

    /// The AWS account and region that the queue is in, as far as the settings show them.
    pub fn home(&self) -> [Option<String>; 2] {
        let url = QueueUrl::parse(&self.queue_url).ok();
        [url.as_ref().and_then(QueueUrl::account).map(Into::into), self.complete_access().region]
    }
}
