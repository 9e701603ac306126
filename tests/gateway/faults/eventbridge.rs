//! EventBridge failing, as played by a stand-in.

use super::*;

async fn audit(gateway: &Gateway, mut traffic: Traffic, aws: &FakeAws) {
    traffic.finish().await;
    gateway.settle().await;
    assert_eq!(traffic.audit(&aws.bus().kept), 0);
    gateway.wait_until_untroubled().await;
}

#[tokio::test]
async fn throttling_and_failed_entries_lose_nothing() {
    let aws = FakeAws::start().await;
    let (gateway, traffic) = under_traffic(&aws.sink("")).await;
    for _ in 0..rounds() {
        aws.bus().refusal = Some("ThrottlingException");
        assert_eq!(gateway.wait_for_trouble("ThrottlingException").await["blocked"], false);
        let mut rng = rng();
        aws.bus().entry_fault =
            Some(Box::new(move |_| (rng.u8(..5) == 0).then_some("InternalFailure")));
        aws.bus().refusal = None;
        gateway.wait_for_trouble("InternalFailure").await;
        traffic.flow(100).await;
        aws.bus().entry_fault = None;
    }
    audit(&gateway, traffic, &aws).await;
}

#[tokio::test]
async fn nothing_is_sent_to_a_missing_bus() {
    let aws = FakeAws::start().await;
    aws.bus().missing = true;
    let (gateway, traffic) = under_traffic(&aws.sink("")).await;
    assert_eq!(gateway.wait_for_trouble("ResourceNotFound").await["blocked"], true);
    assert!(aws.bus().requests.is_empty());
    aws.bus().missing = false;
    audit(&gateway, traffic, &aws).await;
}

#[tokio::test]
async fn expired_credentials_block_until_renewed_ones_are_there() {
    let aws = FakeAws::start().await;
    let profile =
        |key| format!("[default]\naws_access_key_id = {key}\naws_secret_access_key = dummy\n");
    let project = Project::new("")
        .env("AWS_ACCESS_KEY_ID", "")
        .env("AWS_SHARED_CREDENTIALS_FILE", "credentials");
    project.write("credentials", profile("FIRSTKEY"));
    let (gateway, traffic) = under_traffic_in(project, &aws.sink("")).await;
    wait_for_confirms(&gateway).await;
    aws.bus().expired_key = Some("FIRSTKEY");
    assert_eq!(gateway.wait_for_trouble("ExpiredToken").await["blocked"], true);
    gateway.project.write("credentials", profile("SECONDKEY"));
    audit(&gateway, traffic, &aws).await;
}

#[tokio::test]
async fn a_bad_message_holds_up_its_own_key_and_no_other() {
    let aws = FakeAws::start().await;
    aws.bus().describe_refusal = Some("AccessDeniedException");
    aws.bus().entry_fault = Some(Box::new(|detail| match detail["fate"].as_str()? {
        "invalid" => Some("MalformedDetail"),
        _ => Some("InternalFailure"),
    }));
    let gateway = gateway_to(&aws.sink("")).await;
    let stuck = gateway.accept(&body(customer("cus_stuck").with("fate", "failing"))).await;
    let behind = gateway.accept(&body(customer("cus_stuck"))).await;
    let dead = gateway.accept(&body(customer("cus_other").with("fate", "invalid"))).await;
    let after_dead = gateway.accept(&body(customer("cus_other"))).await;
    gateway.wait_for_state(&dead, "dead").await;
    gateway.wait_for_state(&after_dead, "delivered").await;
    assert_eq!(received_ids(&aws.bus().kept), [after_dead]);
    assert_has(&gateway.log(), &["events:DescribeEventBus"]);

    gateway.cli(&["discard", &stuck]).await.text();
    gateway.wait_for_state(&behind, "delivered").await;
    gateway.wait_until_untroubled().await;
}

#[tokio::test]
async fn requests_stay_within_the_limits_and_an_oversized_event_dies_alone() {
    let aws = FakeAws::start().await;
    aws.bus().missing = true;
    let gateway = gateway_to(&aws.sink("max_request_size: 256KB")).await;
    let mut sent = Vec::new();
    for (key, padding) in
        [0; 25].into_iter().chain([100_000, 300_000, 100_000, 100_000]).enumerate()
    {
        sent.push(
            gateway
                .accept(&body(customer(&key.to_string()).with("padding", "é".repeat(padding / 2))))
                .await,
        );
    }
    aws.bus().missing = false;
    gateway.settle().await;
    gateway.wait_for_state(&sent[26], "dead").await;
    assert_eq!(aws.bus().kept.len(), sent.len() - 1);
    let requests = aws.bus().requests.clone();
    assert_eq!(requests.iter().map(|(entries, _)| *entries).max(), Some(10));
    assert!(requests.iter().all(|(_, bytes)| *bytes < 256_000), "{requests:?}");
}

#[tokio::test]
async fn a_message_that_has_failed_alone_for_an_hour_dies_and_releases_its_key() {
    let aws = FakeAws::start().await;
    aws.bus().entry_fault =
        Some(Box::new(|detail| detail.get("fate").and(Some("InternalFailure"))));
    let gateway = gateway_to(&aws.sink("")).await;
    let stuck = gateway.accept(&body(customer("cus_1").with("fate", "failing"))).await;
    let behind = gateway.accept(&body(customer("cus_1"))).await;
    gateway.wait_for_trouble("InternalFailure").await;
    gateway.store().execute("UPDATE queue SET failing_ms = 3600000", []).unwrap();
    gateway.accept(&body(customer("cus_2"))).await;
    assert_has(&gateway.wait_for_state(&stuck, "dead").await.to_string(), &["failed for an hour"]);
    gateway.wait_for_state(&behind, "delivered").await;
}

#[tokio::test]
async fn a_bus_name_that_is_invalid_blocks_and_kills_nothing() {
    let aws = FakeAws::start().await;
    aws.bus().describe_refusal = Some("ValidationException");
    let (gateway, traffic) = under_traffic(&aws.sink("")).await;
    assert_eq!(gateway.wait_for_trouble("ValidationException").await["blocked"], true);
    aws.bus().describe_refusal = None;
    audit(&gateway, traffic, &aws).await;
}

#[tokio::test]
async fn a_denial_that_fails_whole_requests_is_traced_to_its_detail_type() {
    let aws = FakeAws::start().await;
    (aws.bus().missing, aws.bus().denied_type) = (true, Some("v1.invoice.paid"));
    let gateway = gateway_to(&aws.sink("")).await;
    let (denied, allowed) = (bodies("v1.invoice.paid", 100), bodies("v1.customer.updated", 100));
    let mixed = denied.into_iter().zip(allowed).flat_map(<[_; 2]>::from);
    gateway.burst(&Vec::from_iter(mixed)).await;
    aws.bus().missing = false;
    gateway.wait_for_delivered(100).await;
    assert_eq!(gateway.wait_for_trouble("`v1.invoice.paid`").await["blocked"], true);
    aws.bus().denied_type = None;
    gateway.settle().await;
    assert_eq!(aws.bus().kept.len(), 200);
}
