//! Whether EventBridge can put events on a source's queue. The emulator enforces no policy, so what
//! is expected of each comes from IAM's rules of evaluation.

use crate::support::broker::aws;
use crate::support::*;

const RULE: &str = "arn:aws:events:us-east-1:123456789012:rule/aws.partner/stripe.com/ed_1/a";
const NOT_ALLOWED: &str = "no policy that lets EventBridge send";
const DENIED: &str = "policy denies EventBridge";

/// What `check --connect` says of a sound queue that is given these attributes.
async fn check(attributes: impl FnOnce(&str) -> Value) -> Output {
    let queue = SourceQueue::new(100).await;
    let attributes = attributes(&aws::arn("sqs", &queue.name));
    aws::sqs("SetQueueAttributes", json!({"QueueUrl": queue.url, "Attributes": attributes})).await;
    let project = Project::new(&format!("{}{OUT}{ALL_TO_OUT}", queue.source()));
    project.run(&["check", "--connect", "--strict"]).await
}

/// Each statement is the usual one with some elements replaced, or removed by a null.
fn policy(queue: &str, statements: &[Value]) -> String {
    let statements = statements.iter().map(|changes| {
        let mut statement = json!({
            "Effect": "Allow",
            "Principal": {"Service": "events.amazonaws.com"},
            "Action": "sqs:SendMessage",
            "Resource": queue,
            "Condition": {"ArnEquals": {"aws:SourceArn": RULE}},
        });
        let elements = statement.as_object_mut().unwrap();
        elements.extend(changes.as_object().unwrap().clone());
        elements.retain(|_, value| !value.is_null());
        statement
    });
    json!({"Version": "2012-10-17", "Statement": Vec::from_iter(statements)}).to_string()
}

async fn check_policy(statements: &[Value]) -> Output {
    check(|queue| json!({"Policy": policy(queue, statements)})).await
}

fn only_if(operator: &str, key: &str, value: &str) -> Value {
    json!({"Condition": {operator: {key: value}}})
}

fn deny_if(operator: &str, key: &str, value: &str) -> Value {
    json!({"Effect": "Deny", "Principal": "*", "Condition": {operator: {key: value}}})
}

#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn check_warns_of_a_policy_that_keeps_eventbridge_out() {
    assert_has(&check(|_| json!({"DelaySeconds": "0"})).await.failure(1), &[NOT_ALLOWED]);
    let allowing_something_else = [
        json!({"Principal": {"AWS": "arn:aws:iam::123456789012:root"}, "Action": "SQS:*"}),
        json!({"Principal": {"Service": "scheduler.amazonaws.com"}}),
        json!({"Action": ["sqs:ReceiveMessage", "sqs:SendMessageBatch"]}),
        json!({"Action": null, "NotAction": "sqs:Send*"}),
        json!({"Resource": aws::arn("sqs", "another")}),
        only_if("ArnEquals", "aws:SourceArn", "RULE_ARN"),
        only_if("ArnEquals", "aws:SourceArn", &aws::arn("events", "event-bus/aws.partner/a")),
        only_if("StringEquals", "aws:SourceArn", &aws::arn("events", "rule/*")),
        only_if("StringEquals", "aws:PrincipalOrgID", "o-1"),
    ];
    for statement in allowing_something_else {
        assert_has(&check_policy(&[statement]).await.failure(1), &[NOT_ALLOWED]);
    }
    let denials = [
        json!({"Effect": "Deny", "Principal": {"AWS": "*"}, "Action": "*", "Condition": null}),
        deny_if("ArnNotEquals", "aws:SourceArn", &aws::arn("events", "rule/another")),
        deny_if("StringNotEquals", "aws:sourceVpce", "vpce-1"),
        deny_if("NotIpAddress", "aws:SourceIp", "192.0.2.0/24"),
    ];
    for denial in denials {
        assert_has(&check_policy(&[json!({}), denial]).await.failure(1), &[DENIED]);
    }
}

#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn check_passes_the_policies_that_work() {
    let topic = json!({"ArnEquals": {"aws:SourceArn": aws::arn("sns", "stripe")}});
    let allowing = [
        json!({"Principal": "*", "Action": "SQS:Send*", "Resource": "arn:aws:sqs:*:*:events_*"}),
        json!({"Principal": {"Service": "sns.amazonaws.com"}, "Condition": topic}),
        only_if("ArnLike", "AWS:SourceArn", "arn:aws:events:*:210987654321:rule/aws.partner/*"),
        only_if("ArnLike", "aws:SourceArn", "arn:aws:events:*:123456789012:*/a"),
        only_if("StringLike", "aws:SourceArn", "arn:aws:events:*"),
        only_if("StringEquals", "aws:SourceAccount", "123456789012"),
    ];
    for statement in allowing {
        check_policy(&[statement]).await.text();
    }
    let denying_others = [
        deny_if("Bool", "aws:SecureTransport", "false"),
        deny_if("ArnNotLike", "aws:SourceArn", &aws::arn("events", "rule/*")),
        json!({"Effect": "Deny", "Action": "sqs:DeleteQueue"}),
        json!({"Effect": "Deny", "Principal": null, "NotPrincipal": {"Service": "events.amazonaws.com"}}),
    ];
    for denial in denying_others {
        check_policy(&[json!({}), denial]).await.text();
    }
}

#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn check_warns_of_a_key_or_a_size_limit_that_keeps_events_out() {
    let with = async |name: &str, value: &str| {
        check(|queue| json!({"Policy": policy(queue, &[json!({})]), name: value})).await
    };
    for key in ["alias/aws/sqs", &aws::arn("kms", "alias/aws/sqs")] {
        assert_has(&with("KmsMasterKeyId", key).await.failure(1), &["AWS managed key"]);
    }
    with("KmsMasterKeyId", "alias/team/aws/sqs").await.text();
    assert_has(&with("MaximumMessageSize", "2048").await.failure(1), &["MaximumMessageSize"]);
}

#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn the_manual_applies_a_policy_that_passes_before_it_adds_the_target() {
    let manual = repository_file("docs/sqs-source.md");
    let (before, after) = manual.split_once("aws events put-targets").unwrap();
    assert!(before.contains("set-queue-attributes") && after.contains("DeadLetterConfig={Arn="));
    let (_, policy) =
        code_blocks(&manual).into_iter().find(|(_, text)| text.contains("Statement")).unwrap();
    let policy = policy.replace("RULE_ARN", RULE);
    check(|queue| json!({"Policy": policy.replace("QUEUE_ARN", queue)})).await.text();
}
