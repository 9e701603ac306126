//! A source that reads an SQS queue.

use crate::support::broker::aws;
use crate::support::*;

const NONE: [String; 0] = [];

#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn events_from_a_bus_or_bare_are_hydrated_and_their_repeats_dropped() {
    let (stripe, queue) = (Simulator::start().await.unwrap(), SourceQueue::new(100).await);
    let partner = "aws.partner/stripe.com/ed_1";
    aws::create_bus(&queue.name, partner).await;
    let rules = "rules: [{types: v1.*, hydrate: related_object, to: out}]";
    let source = source_with_key(&stripe, &queue.settings());
    let gateway = Gateway::start(&format!("{source}{OUT}{rules}")).await;

    let [on_bus, bare, posted] = ["cus_1", "cus_2", "cus_3"].map(|id| stripe.emit(customer(id)));
    let entry = json!({"EventBusName": queue.name, "Source": partner, "DetailType": "v1.customer.updated", "Detail": on_bus});
    aws::events("PutEvents", json!({"Entries": [entry, entry]})).await;
    gateway.accept(&posted).await;
    let unrouted = body(Happening::new("invoice.paid", "in_1"));
    queue.put(&[bare.clone(), bare.clone(), posted, unrouted.clone()]).await;
    assert_eq!(queue.emptied().await, NONE);
    gateway.settle().await;

    let lines = gateway.lines(3).await;
    assert!(
        lines.len() == 3 && lines.iter().all(|line| fetched(line)["id"].is_string()),
        "{lines:?}"
    );
    assert_eq!(gateway.wait_for_state(&id_of(&on_bus), "delivered").await["origin"], "sqs");
    gateway.wait_for_state(&id_of(&unrouted), "unrouted").await;
    assert_eq!(gateway.metric(r#"webhooks_total{source="main",result="duplicate"}"#).await, 3.0);
}

#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn an_event_keeps_its_bytes_and_a_source_without_secrets_takes_no_webhook() {
    let queue = SourceQueue::new(100).await;
    let gateway = Gateway::start(&format!("{}{OUT}{ALL_TO_OUT}", queue.source())).await;
    let event =
        r#"{"object":"event","id":"evt_1","type":"a.b","detail":1.10,"n":9007199254740993}"#;
    queue.put(&[format!(r#"{{"version":"0","detail-type":"a.b","detail":{event}}}"#)]).await;
    gateway.lines(1).await;
    assert_eq!(gateway.project.read("out.jsonl").trim_end(), event);

    assert_eq!(gateway.post_signed("main", &sign("", event.as_bytes()), event).await.0, 404);
    assert_has(&gateway.cli(&["send", "v1.invoice.paid"]).await.failure(2), &["takes no webhooks"]);
}

#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn what_is_no_event_is_reported_and_left_to_the_redrive_policy() {
    let queue = SourceQueue::new(1).await;
    let gateway = Gateway::start(&format!(
        "server: {{max_body: 64KiB}}\n{}{OUT}{ALL_TO_OUT}",
        queue.source()
    ))
    .await;
    let strangers = [
        "hunter2".into(),
        json!({"detail-type": "EC2", "detail": {"id": "hunter2"}}).to_string(),
        body(customer("cus_1").with("padding", "x".repeat(70_000))),
    ];
    queue.put(&[&strangers[..], &[body(customer("cus_2"))]].concat()).await;
    gateway.wait_for_trouble("left to the queue's redrive policy").await;
    assert_eq!(gateway.metric(r#"source_queue_failing{source="main"}"#).await, 1.0);
    assert_eq!(queue.emptied().await, strangers);
    assert_eq!(gateway.lines(1).await.len(), 1);
    assert!(!gateway.log().contains("hunter2"));
    gateway.wait_until_untroubled().await;
}

#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn a_missing_or_forbidden_queue_blocks_and_a_reload_moves_to_another() {
    let (name, stand_in) = (unique("late"), FakeQueue::start().await);
    let config = |url: &str| {
        format!("sources: {{main: {{sqs: {{queue_url: '{url}'}}}}}}\n{OUT}{ALL_TO_OUT}")
    };
    stand_in.queue().other_refusal = Some("AccessDenied");
    let gateway = Gateway::start(&config(&format!("{}/1/events", stand_in.url))).await;
    assert_eq!(gateway.wait_for_trouble("AccessDenied").await["blocked"], true);

    gateway.reload(&config(&aws::queue_url(&name))).await;
    assert_eq!(gateway.wait_for_trouble("Create it").await["blocked"], true);
    assert_has(&gateway.cli(&["check", "--connect"]).await.failure(1), &["source main, sqs"]);
    let url = aws::create_queue(&name, json!({})).await;
    aws::sqs("SendMessage", json!({"QueueUrl": url, "MessageBody": body(customer("cus_1"))})).await;
    gateway.lines(1).await;
    gateway.wait_until_untroubled().await;
}

#[tokio::test]
async fn a_delete_that_sqs_has_not_confirmed_is_a_trouble_unless_its_receipt_is_stale() {
    let sqs = Handler::start().await;
    let answer_deletes = |deleted: fn(Vec<Value>) -> Value| {
        sqs.answer(move |request| {
            let message =
                json!({"ReceiptHandle": unique("receipt"), "Body": body(customer("cus_1"))});
            let reply = match parse(&request.body)["Entries"].as_array() {
                Some(entries) => deleted(entries.iter().map(|entry| entry["Id"].clone()).collect()),
                None => json!({"Messages": [message]}),
            };
            Answer { body: reply.to_string(), ..200.into() }
        });
    };
    fn failed(ids: Vec<Value>, code: &str) -> Value {
        let entries = ids.iter().map(|id| json!({"Id": id, "Code": code, "SenderFault": true}));
        json!({"Failed": Vec::from_iter(entries)})
    }
    answer_deletes(|ids| failed(ids, "AccessDenied"));
    let source = format!("sources: {{main: {{sqs: {{queue_url: '{}/1/a'}}}}}}", sqs.url);
    let gateway = Gateway::start(&format!("{source}\n{OUT}{ALL_TO_OUT}")).await;
    assert_has(&gateway.wait_for_trouble("AccessDenied").await.to_string(), &["deleting"]);
    answer_deletes(|_| json!({}));
    gateway.wait_for_trouble("IncompleteReply").await;
    answer_deletes(|ids| failed(ids, "ReceiptHandleIsInvalid"));
    gateway.wait_until_untroubled().await;
}

#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn check_warns_of_a_queue_that_is_open_to_all_or_would_lose_messages() {
    let check = async |url: &str| {
        let config =
            format!("sources: {{main: {{sqs: {{queue_url: '{url}'}}}}}}\n{OUT}{ALL_TO_OUT}");
        Project::new(&config).run(&["check", "--connect", "--strict"]).await
    };
    let mut statement = json!({
        "Effect": "Allow",
        "Principal": {"Service": "events.amazonaws.com"},
        "Action": "sqs:SendMessage",
        "Resource": "*",
    });
    let policy =
        |statement: &Value| json!({"Version": "2012-10-17", "Statement": [statement]}).to_string();
    let attributes = json!({"Policy": policy(&statement), "MessageRetentionPeriod": "3600"});
    let said = check(&aws::create_queue(&unique("open"), attributes).await).await.failure(1);
    assert_has(&said, &["forged events", "no dead-letter queue", "under four days"]);
    assert_has(&check(&SourceQueue::new(1).await.url).await.failure(1), &["maxReceiveCount"]);

    let queue = SourceQueue::new(100).await;
    statement["Condition"] = json!({"ArnEquals": {"aws:SourceArn": aws::arn("events", "rule/a")}});
    aws::sqs(
        "SetQueueAttributes",
        json!({"QueueUrl": queue.url, "Attributes": {"Policy": policy(&statement)}}),
    )
    .await;
    queue.put(&[body(customer("cus_1"))]).await;
    check(&queue.url).await.text();
    assert_eq!(queue.counts().await, [1, 0]);
}

#[tokio::test]
async fn a_source_with_only_a_queue_gets_an_eventbridge_destination() {
    let stripe = Simulator::start().await.unwrap();
    let closed = FakeQueue::start().await;
    let queue = format!("sqs: {{queue_url: '{}/123456789012/q', region: eu-west-1}}", closed.url);
    let source = source_with_key(&stripe, &queue).replace(&format!("secrets: [{SECRET}], "), "");
    let config = |types| format!("{source}{OUT}rules: [{{types: [{types}], to: out}}]");
    let project = Project::new(&config("v1.invoice.paid"));
    assert_has(
        &project.run(&["destination", "plan"]).await.text(),
        &["an EventBridge destination"],
    );
    let bus = "create-event-bus --region eu-west-1 --name aws.partner/stripe.com/ed_1";
    assert_has(&project.run(&["destination", "apply"]).await.text(), &["Created ed_1", bus]);
    assert_has(&project.run(&["check", "--connect"]).await.text(), &[bus]);
    assert!(!project.path("main.whsec").exists());

    project.write("thinbridge.yaml", config("v1.invoice.paid, v1.invoice.created"));
    let plan = project.run(&["destination", "apply", "--json"]).await.json();
    assert_eq!([&plan["action"], &plan["type"]], ["update", "amazon_eventbridge"]);
    let listed = project.run(&["destination", "list", "--json"]).await.json();
    assert_eq!(listed["destinations"][0]["amazon_eventbridge"]["aws_account_id"], "123456789012");
    let moved = project.run(&["destination", "apply", "--aws-region", "us-east-2"]).await;
    assert_has(&moved.failure(2), &["cannot change"]);
    // A webhook endpoint beside it is a destination of its own.
    let plan =
        project.run(&["destination", "plan", "--json", "--url", "https://example.com/a"]).await;
    assert_eq!(plan.json()["action"], "create");
}
