//! For `check --connect`: whether a source's queue exists, takes and keeps events, and is guarded.

use aws_sdk_sqs::types::QueueAttributeName;
use serde_json::Value;

use super::policy::{Permission, lets_anyone_send, permission_of_eventbridge};
use super::sqs::{CORRECT_URL, QueueClient};
use crate::base::Fault;
use crate::config::QueueSettings;
use crate::sink::aws::cannot_look_up;

/// Each restart, and each failed delete, can use one up.
const FEWEST_RECEIVES: u64 = 5;
/// SQS's default, and longer than Stripe retries a webhook.
const SHORTEST_RETENTION_SECONDS: u64 = 4 * 86_400;
/// The size of event that EventBridge has always taken.
const SMALLEST_SIZE_LIMIT: u64 = 256 << 10;

/// Receives nothing, since that would count against a message.
pub async fn review(queue: &QueueSettings) -> Result<Vec<Fault>, Fault> {
    let attributes = match QueueClient::new(queue).attributes().await {
        Ok(attributes) => attributes,
        Err(error) if error.is_denied => return Ok(vec![cannot_look_up("sqs:GetQueueAttributes")]),
        Err(error) => return Err(error.of_lookup(CORRECT_URL).fault),
    };
    let json = |name| attributes.get(&name).and_then(|text| serde_json::from_str(text).ok());
    let number = |value: &Value| value.as_u64().or_else(|| value.as_str()?.parse().ok());
    let receives = json(QueueAttributeName::RedrivePolicy)
        .map(|policy: Value| number(&policy["maxReceiveCount"]));
    let retention = json(QueueAttributeName::MessageRetentionPeriod).as_ref().and_then(number);
    let size_limit = json(QueueAttributeName::MaximumMessageSize).as_ref().and_then(number);
    let policy: Value = json(QueueAttributeName::Policy).unwrap_or_default();
    let arn = attributes.get(&QueueAttributeName::QueueArn);
    let permission = arn.map(|arn| permission_of_eventbridge(&policy, arn));
    // An alias or its ARN. A key's id does not show who manages it.
    let key =
        attributes.get(&QueueAttributeName::KmsMasterKeyId).and_then(|key| key.rsplit(':').next());
    let all = [
        (
            permission == Some(Permission::NotAllowed),
            "the queue has no policy that lets EventBridge send to it, so a rule's target with no \
             role of its own drops every event",
            "Allow `events.amazonaws.com` sqs:SendMessage on this queue's ARN, with the rule's ARN \
             as `aws:SourceArn`. Then run `backfill`.",
        ),
        (
            permission == Some(Permission::Denied),
            "the queue's policy denies EventBridge, so the rule drops every event",
            "Make the `Deny` statement spare the rule's `aws:SourceArn`. Then run `backfill`.",
        ),
        (
            key.is_some_and(|key| key.starts_with("alias/aws/")),
            "the queue is encrypted with an AWS managed key, which EventBridge may not use, so the \
             rule drops every event",
            "Use SQS's own encryption (SSE-SQS), or a key of yours that allows \
             `events.amazonaws.com` kms:GenerateDataKey and kms:Decrypt. Then run `backfill`.",
        ),
        (
            size_limit.is_some_and(|bytes| bytes < SMALLEST_SIZE_LIMIT),
            "the queue refuses messages of 256 KiB, so the rule drops large events",
            "Raise its `MaximumMessageSize` to 1 MiB.",
        ),
        (
            lets_anyone_send(&policy),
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
