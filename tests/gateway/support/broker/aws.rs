//! A bus, a queue or a topic at the AWS emulator. Each is read back through a queue.

use super::*;

const ACCOUNT: &str = "123456789012";

pub fn queue_url(name: &str) -> String {
    format!("{}/{ACCOUNT}/{name}", service("TEST_EVENTBRIDGE_ENDPOINT"))
}

pub fn arn(service: &str, name: &str) -> String {
    format!("arn:aws:{service}:us-east-1:{ACCOUNT}:{name}")
}

pub async fn create_queue(name: &str, mut attributes: Value) -> String {
    if name.ends_with(".fifo") {
        attributes["FifoQueue"] = "true".into();
    }
    sqs("CreateQueue", json!({"QueueName": name, "Attributes": attributes})).await;
    queue_url(name)
}

/// A bus whose rule puts the events of one source on the queue of the same name.
pub async fn create_bus(name: &str, source: &str) {
    let pattern = json!({"source": [source]}).to_string();
    let targets = json!([{"Id": "q", "Arn": arn("sqs", name)}]);
    events("CreateEventBus", json!({"Name": name})).await;
    events("PutRule", json!({"Name": "all", "EventBusName": name, "EventPattern": pattern})).await;
    events("PutTargets", json!({"Rule": "all", "EventBusName": name, "Targets": targets})).await;
}

pub async fn create_topic(name: &str) {
    let is_fifo = [("Attributes.entry.1.key", "FifoTopic"), ("Attributes.entry.1.value", "true")];
    let attributes = if name.ends_with(".fifo") { &is_fifo[..] } else { &[] };
    sns(&[&[("Action", "CreateTopic"), ("Name", name)], attributes].concat()).await;
}

/// Has a topic deliver to the queue of the same name.
pub(super) async fn subscribe(name: &str) {
    sns(&[
        ("Action", "Subscribe"),
        ("TopicArn", &arn("sns", name)),
        ("Protocol", "sqs"),
        ("Endpoint", &arn("sqs", name)),
        ("Attributes.entry.1.key", "RawMessageDelivery"),
        ("Attributes.entry.1.value", "true"),
    ])
    .await;
}

/// Empties a queue. A FIFO queue hands out more of a group only after a delete.
pub async fn consume(name: &str) -> Vec<Received> {
    let (url, mut taken) = (queue_url(name), Vec::new());
    loop {
        let request = json!({
            "QueueUrl": url,
            "MaxNumberOfMessages": 10,
            "AttributeNames": ["All"],
            "MessageAttributeNames": ["All"],
        });
        let reply = sqs("ReceiveMessage", request).await;
        let Some(messages) = reply["Messages"].as_array().filter(|all| !all.is_empty()) else {
            return taken;
        };
        let mut entries = Vec::new();
        for (id, message) in messages.iter().enumerate() {
            let attributes = message["MessageAttributes"].as_object().into_iter().flatten();
            let text = |value: &Value| value.as_str().unwrap().to_owned();
            taken.push(Received {
                body: text(&message["Body"]),
                headers: attributes
                    .map(|(name, own)| (name.clone(), text(&own["StringValue"])))
                    .collect(),
                meta: message["Attributes"].clone(),
            });
            entries.push(json!({"Id": id.to_string(), "ReceiptHandle": message["ReceiptHandle"]}));
        }
        sqs("DeleteMessageBatch", json!({"QueueUrl": url, "Entries": entries})).await;
    }
}

pub(super) fn out_of_envelope(message: Received) -> Received {
    let meta = parse(&message.body);
    Received { body: meta["detail"].to_string(), meta, ..Default::default() }
}

pub async fn sqs(action: &str, request: Value) -> Value {
    let request = post("sqs", "x-amz-json-1.0", request.to_string());
    send(request.header("x-amz-target", format!("AmazonSQS.{action}"))).await
}

pub async fn events(action: &str, request: Value) -> Value {
    let request = post("events", "x-amz-json-1.1", request.to_string());
    send(request.header("x-amz-target", format!("AWSEvents.{action}"))).await
}

async fn sns(fields: &[(&str, &str)]) {
    let form = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
    send(post("sns", "x-www-form-urlencoded", form)).await;
}

/// The emulator checks no signature, and reads the header only for the service's name.
fn post(name: &str, format: &str, body: String) -> reqwest::RequestBuilder {
    let credential = format!("dummy/20260101/us-east-1/{name}/aws4_request");
    let signature =
        format!("AWS4-HMAC-SHA256 Credential={credential}, SignedHeaders=host, Signature=0");
    let request =
        http().post(service("TEST_EVENTBRIDGE_ENDPOINT")).header("authorization", signature);
    request.header("content-type", format!("application/{format}")).body(body)
}

async fn send(request: reqwest::RequestBuilder) -> Value {
    request.send().await.unwrap().error_for_status().unwrap().json().await.unwrap_or_default()
}
