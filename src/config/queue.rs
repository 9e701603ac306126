//! The settings of a source's SQS queue.

use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use super::Config;
use super::problem::Report;
use crate::base::{Fault, Span};
use crate::sink::aws::{Access, QueueUrl};

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Queue {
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

impl Queue {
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

fn all(config: &Config) -> impl Iterator<Item = (String, &Queue)> {
    let queues = config.sources.iter();
    queues.filter_map(|(name, source)| Some((format!("sources.{name}.sqs"), source.sqs.as_ref()?)))
}

pub(super) fn validate(config: &Config, report: &mut Report) {
    let router = config.router();
    for (position, (path, queue)) in all(config).enumerate() {
        let (url, mut problems) = (&queue.queue_url, queue.access.problems());
        let is_shared = router.constant_targets().iter().any(|(_, target)| target == url)
            || all(config).take(position).any(|(_, earlier)| earlier.queue_url == *url);
        let shared = is_shared.then(|| {
            let cause =
                "a sink or another source uses this queue, and would lose messages to this one";
            Fault::new(cause, "Give the source a queue of its own.")
        });
        problems.extend(QueueUrl::parse(url).err().or(shared).map(|f| ("queue_url".into(), f)));
        let allowed = Duration::from_secs(3)..=Duration::from_secs(3600);
        if !allowed.contains(&queue.visibility_timeout.0) {
            let fault = Fault::new("is out of range", "Write a time from `3s` to `1h`.");
            problems.push(("visibility_timeout".into(), fault));
        }
        report.errors_under(&path, problems);
    }
}

pub(super) fn lint(config: &Config, report: &mut Report) {
    for (path, queue) in all(config) {
        let url = QueueUrl::parse(&queue.queue_url).ok();
        report
            .warnings_under(&path, queue.access.warnings(url.as_ref().and_then(QueueUrl::region)));
    }
}
