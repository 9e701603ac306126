//! For `check --connect`: whether a source's queue exists, keeps its messages, and is guarded.

use aws_sdk_sqs::types::QueueAttributeName;
use serde_json::Value;

use super::sqs::{CORRECT_URL, Sqs};
use crate::base::Fault;
use crate::config::Queue;
use crate::sink::aws::cannot_look_up;

/// Each restart, and each failed delete, can use one up.
const FEWEST_RECEIVES: u64 = 5;
/// SQS's default, and longer than Stripe retries a webhook.
const SHORTEST_RETENTION_SECONDS: u64 = 4 * 86_400;

/// Receives nothing, since that would count against a message.
pub async fn review(queue: &Queue) -> Result<Vec<Fault>, Fault> {
    let attributes = match Sqs::new(queue).attributes().await {
        Ok(attributes) => attributes,
        Err(error) if error.is_denied => return Ok(vec![cannot_look_up("sqs:GetQueueAttributes")]),
        Err(error) => return Err(error.of_lookup(CORRECT_URL).fault().clone()),
    };
    let json = |name| attributes.get(&name).and_then(|text| serde_json::from_str(text).ok());
    let number = |value: &Value| value.as_u64().or_else(|| value.as_str()?.parse().ok());
    let receives = json(QueueAttributeName::RedrivePolicy)
        .map(|policy: Value| number(&policy["maxReceiveCount"]));
    let retention = json(QueueAttributeName::MessageRetentionPeriod).as_ref().and_then(number);
    let all = [
        (
            json(QueueAttributeName::Policy).as_ref().is_some_and(lets_anyone_send),
            "the queue's policy lets any AWS account, or any account's rule, send it forged events",
            "Give the statement a condition on `aws:SourceArn` that names your rule.",
        ),
        (
            receives.is_none(),
            "the queue has no dead-letter queue, so a message that is never accepted is lost in the end",
            "Give it a redrive policy with a `maxReceiveCount` of 100.",
        ),
        (
            receives.flatten().is_some_and(|most| most < FEWEST_RECEIVES),
            "the queue's `maxReceiveCount` is so low that a restart can dead-letter good events",
            "Raise it to 100.",
        ),
        (
            retention.is_some_and(|seconds| seconds < SHORTEST_RETENTION_SECONDS),
            "the queue keeps messages for under four days, and Stripe cannot send them again",
            "Raise its `MessageRetentionPeriod` to 14 days.",
        ),
    ];
    let found = all.into_iter().filter(|(applies, ..)| *applies);
    Ok(found.map(|(_, cause, advice)| Fault::new(cause, advice)).collect())
}

/// Looks only for the plain mistake: everyone, or a whole service, allowed with no condition.
fn lets_anyone_send(policy: &Value) -> bool {
    each(&policy["Statement"]).iter().any(|statement| {
        let principal = &statement["Principal"];
        let is_open = principal == "*"
            || each(&principal["AWS"]).contains(&"*".into())
            || !principal["Service"].is_null();
        let sends = each(&statement["Action"]).iter().filter_map(Value::as_str).any(|action| {
            "sqs:sendmessage".starts_with(action.to_lowercase().trim_end_matches('*'))
        });
        statement["Effect"] == "Allow" && statement["Condition"].is_null() && is_open && sends
    })
}

/// A policy takes one value wherever it takes a list.
fn each(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}
