//! The SQS and SNS sinks.

use super::*;
use crate::support::broker::aws;

const KINDS: [&str; 2] = ["sqs", "sns"];

#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn a_message_has_its_attributes_and_in_fifo_its_key_as_the_group() {
    for new in [Broker::sqs, Broker::sns] {
        assert_eq!(identity_at(new(".fifo").created().await).await["MessageGroupId"], "acct_1");
        assert_eq!(identity_at(new("").created().await).await["MessageGroupId"], Value::Null);
    }
}

#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn a_missing_queue_or_topic_blocks_until_it_is_made_also_through_an_assumed_role() {
    for broker in [Broker::sqs(""), Broker::sns("")] {
        assert_has(&connect(&broker.sink()).await.failure(1), &["Create it"]);
        let role = "role_arn: 'arn:aws:iam::123456789012:role/publisher', external_id: hunter2";
        let gateway = gateway_to(&broker.sink_with(role)).await;
        let id = blocked_by(&gateway, "Create it").await;
        broker.created().await;
        resumes(&gateway, &id).await;
    }
}

#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn a_topic_with_no_subscriber_gets_a_warning() {
    let broker = Broker::sns("");
    aws::create_topic(&broker.name).await;
    assert_has(&connect(&broker.sink()).await.failure(1), &["has no subscriber"]);
    connect(&broker.created().await.sink()).await.text();
}

#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn a_placeholder_chooses_the_queue_and_can_change_nothing_else_of_its_url() {
    let name = unique("queue");
    aws::create_queue(&format!("{name}-___1_a_b_fifo"), json!({})).await;
    let sink = format!(
        "sinks: {{out: {{type: sqs, queue_url: '{}-{{context}}'}}}}\n",
        aws::queue_url(&name)
    );
    let gateway = gateway_to(&sink).await;
    let id = gateway.accept(&body(customer("cus_1").with("context", "../1/a[b].fifo"))).await;
    gateway.wait_for_state(&id, "delivered").await;
}

#[tokio::test]
async fn what_aws_would_refuse_in_a_body_a_key_or_an_attribute_is_escaped_or_hashed() {
    for kind in KINDS {
        let aws = FakeQueue::start().await;
        let gateway = gateway_to(&aws.sink(kind)).await;
        let event = |key: &str| {
            customer(key)
                .with("note", "\\\u{fffe}\u{ffff}")
                .with("context", "\u{1}\u{ffff}")
                .into_json()
        };
        let sent = ["a b", "é", &"x".repeat(129), "a b"].map(event);
        for event in &sent {
            gateway.deliver(&event.to_string()).await;
        }
        let kept = aws.queue().kept.clone();
        assert_eq!(Vec::from_iter(kept.iter().map(|message| parse(&message.body))), sent);
        assert!(kept[0].meta[0] == kept[3].meta[0] && kept[0].meta[0] != kept[1].meta[0]);
    }
}

#[tokio::test]
async fn requests_stay_within_the_limits_and_an_oversized_message_dies_alone() {
    for (kind, limit) in KINDS.into_iter().zip([1 << 20, 256 << 10]) {
        let aws = FakeQueue::start().await;
        aws.queue().other_refusal = Some("NotFound");
        let gateway = gateway_to(&aws.sink(kind)).await;
        gateway.burst(&bodies("v1.customer.updated", 25)).await;
        let large =
            |n: usize| body(customer(&n.to_string()).with("padding", "é".repeat(limit / 4 - 250)));
        gateway.burst(&[1, 2, 3].map(large)).await;
        aws.queue().other_refusal = None;
        gateway.wait_for_delivered(28).await;
        assert_eq!((gateway.attempts("retry").await, { aws.queue().largest_batch }), (0, 10));
        // Its body alone would fit.
        assert_has(&reason_for_oversized(&gateway, limit - 50).await, &["too large"]);
    }
}

#[tokio::test]
async fn an_entry_that_is_refused_dies_or_holds_up_its_own_key_and_no_other() {
    for kind in KINDS {
        let aws = FakeQueue::start().await;
        aws.queue().other_refusal = Some("NotFound");
        aws.queue().entry_fault = Some(Box::new(|event| match event["fate"].as_str()? {
            "invalid" => Some(("InvalidAttributeValue", true)),
            _ => Some(("SomethingNew", true)),
        }));
        let gateway = gateway_to(&aws.sink(kind)).await;
        let stuck = gateway.accept(&body(customer("cus_stuck").with("fate", "failing"))).await;
        let behind = gateway.accept(&body(customer("cus_stuck"))).await;
        let dead = gateway.accept(&body(customer("cus_other").with("fate", "invalid"))).await;
        gateway.burst(&bodies("v1.customer.updated", 20)).await;
        aws.queue().other_refusal = None;
        assert_has(
            &last_error(&gateway.wait_for_state(&dead, "dead").await),
            &["InvalidAttributeValue"],
        );
        gateway.wait_for_delivered(20).await;
        gateway.wait_for_trouble("SomethingNew").await;
        aws.queue().entry_fault = None;
        gateway.settle().await;
        assert_eq!(received_ids(&aws.queue().kept)[20..], [stuck, behind]);
    }
}

#[tokio::test]
async fn a_wrong_set_up_blocks_and_kills_nothing() {
    let codes = [
        ("sqs", "AccessDenied", "KmsDisabled", "InvalidClientTokenId"),
        ("sns", "AuthorizationError", "KMSAccessDenied", "SignatureDoesNotMatch"),
    ];
    for (kind, denied, kms, credentials) in codes {
        let aws = FakeQueue::start().await;
        aws.queue().other_refusal = Some(denied);
        assert_has(&connect(&aws.sink(kind)).await.failure(1), &["so it was not looked up"]);
        let gateway = gateway_to(&aws.sink(kind)).await;
        for code in [denied, kms, credentials] {
            aws.queue().refusal = Some(code);
            blocked_by(&gateway, code).await;
        }
        let refused: Refused = ("KMS.NotFoundException", true);
        aws.queue().entry_fault = Some(Box::new(move |_| Some(refused)));
        aws.queue().refusal = None;
        let id = blocked_by(&gateway, refused.0).await;
        aws.queue().entry_fault = None;
        resumes(&gateway, &id).await;
        assert_eq!(aws.queue().kept.len(), 4);
    }
}
