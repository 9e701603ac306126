//! What a topic's own settings show to be wrong, which no publish would.

use std::collections::HashMap;
use std::time::Duration;

use rdkafka::ClientConfig;
use rdkafka::admin::{AdminClient, AdminOptions, ResourceSpecifier};

use super::token::Token;
use crate::base::Fault;

const TIMEOUT: Duration = Duration::from_secs(5);

/// Finds nothing if the user may not read the topic's settings.
pub async fn review(
    config: &ClientConfig,
    token: Option<&Token>,
    topic: &str,
    replicas: usize,
) -> Vec<Fault> {
    faults(&describe(config, token, topic).await.unwrap_or_default(), replicas)
}

async fn describe(
    config: &ClientConfig,
    token: Option<&Token>,
    topic: &str,
) -> Option<HashMap<String, String>> {
    let admin: AdminClient<_> = config.create().ok()?;
    token.map_or(Ok(()), |token| token.give_to(admin.inner())).ok()?;
    let options = AdminOptions::new().request_timeout(Some(TIMEOUT));
    let mut answers =
        admin.describe_configs([&ResourceSpecifier::Topic(topic)], &options).await.ok()?;
    let entries = answers.pop()?.ok()?.entries.into_iter();
    Some(entries.filter_map(|entry| Some((entry.name, entry.value?))).collect())
}

fn faults(settings: &HashMap<String, String>, replicas: usize) -> Vec<Fault> {
    let mut faults = Vec::new();
    if settings.get("cleanup.policy").is_some_and(|policy| policy.contains("compact")) {
        faults.push(Fault::new(
            "the topic is compacted, so Kafka drops all but the last event about each object",
            "Use a topic with `cleanup.policy=delete`, unless consumers want only the last one.",
        ));
    }
    let needed = settings.get("min.insync.replicas").and_then(|needed| needed.parse().ok());
    if let Some(needed) = needed.filter(|needed: &usize| *needed > replicas) {
        faults.push(Fault::new(
            format!(
                "the topic needs {needed} replicas in sync and has {replicas}, so it takes no write"
            ),
            "Add replicas, or lower its `min.insync.replicas`.",
        ));
    }
    faults
}
