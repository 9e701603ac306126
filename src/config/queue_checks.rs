//! Errors and warnings about the sources' SQS queues.

use std::time::Duration;

use super::problem::Report;
use super::{Config, QueueSettings};
use crate::base::Fault;
use crate::sink::aws::QueueUrl;

fn all(config: &Config) -> impl Iterator<Item = (String, &QueueSettings)> {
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
