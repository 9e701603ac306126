//! What a topic's own settings show to be wrong, which no publish would.

use std::collections::HashMap;
use std::time::Duration;

use rdkafka::ClientConfig;
use rdkafka::admin::{AdminClient, AdminOptions, ResourceSpecifier};

use super::answers::RESTORE_REPLICAS;
use super::token::Token;
use crate::base::Fault;
use crate::sink::{Failure, Outcome};

const TIMEOUT: Duration = Duration::from_secs(5);

/// `replicas` has, for each partition, how many are in sync and how many there are.
pub async fn review(
    config: &ClientConfig,
    token: Option<&Token>,
    topic: &str,
    replicas: &[(usize, usize)],
) -> Outcome<Vec<Fault>> {
    // The user may not be allowed to read the topic's settings.
    judge(&describe(config, token, topic).await.unwrap_or_default(), replicas)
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

fn judge(settings: &HashMap<String, String>, replicas: &[(usize, usize)]) -> Outcome<Vec<Fault>> {
    let mut faults = Vec::new();
    if settings.get("cleanup.policy").is_some_and(|policy| policy.contains("compact")) {
        faults.push(Fault::new(
            "the topic is compacted, so Kafka drops all but the last event about each object",
            "Use a topic with `cleanup.policy=delete`, unless consumers want only the last one.",
        ));
    }
    let needed =
        settings.get("min.insync.replicas").and_then(|needed| needed.parse::<usize>().ok());
    let fewest = replicas.iter().map(|(_, all)| *all).min().unwrap_or(0);
    if let Some(needed) = needed.filter(|needed| *needed > fewest) {
        faults.push(Fault::new(
            format!(
                "the topic needs {needed} replicas in sync and has {fewest}, so Kafka either takes no \
                 write, or keeps fewer copies than that"
            ),
            "Add replicas, or lower its `min.insync.replicas`.",
        ));
    }
    let lagging = replicas.iter().enumerate().filter(|(_, (in_sync, all))| in_sync < all);
    if let Some((partition, (in_sync, all))) = lagging.min_by_key(|(_, (in_sync, _))| in_sync) {
        let cause = format!("partition {partition} has {in_sync} of {all} replicas in sync");
        if let Some(needed) = needed.filter(|needed| needed > in_sync) {
            let cause = format!("{cause} and needs {needed}, so it takes no write");
            return Err(Failure::retry(cause, RESTORE_REPLICAS));
        }
        let advice = "Bring the others back. Writes stop below the topic's `min.insync.replicas`.";
        faults.push(Fault::new(cause, advice));
    }
    Ok(faults)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No broker that the tests can run has replicas that fall behind.
    #[test]
    fn too_few_replicas_in_sync_fail_the_review_and_merely_fewer_are_a_warning() {
        let settings = [("min.insync.replicas".to_owned(), "2".to_owned())].into();
        assert_eq!(judge(&settings, &[(3, 3), (3, 3)]), Ok(vec![]));
        let warnings = judge(&settings, &[(3, 3), (2, 3)]).unwrap();
        assert_eq!(warnings[0].cause, "partition 1 has 2 of 3 replicas in sync");
        let failure = judge(&settings, &[(2, 3), (1, 3)]).unwrap_err();
        assert!(
            failure.fault.cause.starts_with("partition 1 has 1 of 3 replicas in sync and needs 2")
        );
        assert_eq!(judge(&HashMap::new(), &[(1, 3)]).unwrap().len(), 1);
    }
}
