//! Mistakes in the settings of the HTTP, AWS, NATS and Redis sinks, Kafka's `auth`, and a source's queue.

use super::config::{Mistake, each_is_named, instead};

const BUS: &str = "type: eventbridge, bus: payments";
const QUEUE: &str = "https://sqs.us-east-1.amazonaws.com/123456789012/events";
const TOPIC: &str = "arn:aws:sns:us-east-1:123456789012:events";
const OAUTH: &str = "type: oauth, client_id: a, client_secret: hunter2";

fn sink<'a>(settings: &str, message: &'a str) -> Mistake<'a> {
    instead(BUS, settings, message)
}

fn http<'a>(settings: &str, message: &'a str) -> Mistake<'a> {
    sink(&format!("type: http, url: 'http://app/?key=hunter2', {settings}"), message)
}

fn kafka<'a>(settings: &str, message: &'a str) -> Mistake<'a> {
    sink(&format!("type: kafka, topic: events, {settings}"), message)
}

/// A rule sends to the same name in another region.
fn overridden<'a>(setting: &str, name: &str) -> Mistake<'a> {
    let (key, elsewhere) =
        (setting.rsplit(' ').next().unwrap(), name.replace("us-east", "eu-west"));
    let rule = format!("{{types: v1.payout.*, to: [{{sink: aws, {key}: '{elsewhere}'}}]}}");
    instead(
        "rules:\n",
        &format!("  aws: {{type: {setting}: '{name}'}}\nrules:\n  - {rule}\n"),
        "another server",
    )
}

fn source<'a>(settings: &str, message: &'a str) -> Mistake<'a> {
    instead("    api_key:", &format!("    sqs: {{{settings}}}\n    api_key:"), message)
}

#[tokio::test]
async fn what_cannot_work_is_an_error() {
    let oauth = |more| format!("brokers: 'a:9092', auth: {{{OAUTH}, {more}}}");
    let iam =
        |more| format!("brokers: 'a:9098', auth: {{type: aws_msk_iam}}, properties: {{{more}}}");
    let mistakes = [
        sink("type: http, url: 'app:3000/hunter2', secret: a", "not an HTTP or HTTPS URL"),
        sink("type: http, url: 'http://app/{type}', secret: a", "takes no placeholders"),
        http("secret: ' '", "is blank"),
        http("secret: $APP_SECRET", "Write `${APP_SECRET}`"),
        http("secret: sk_test_hunter2", "is an API key"),
        sink(&format!("type: sqs, queue_url: '{QUEUE}.{{type}}'"), "has no dot"),
        sink("type: redis, url: 'redis://hunter2@a', stream: a", "no password"),
        kafka("brokers: 'a:9098', properties: {sasl.mechanism: AWS_MSK_IAM}", "aws_msk_iam"),
        overridden("sqs, queue_url", QUEUE),
        overridden("sns, topic_arn", TOPIC),
        http("secret: whsec_hunter2!, signature: standard_webhooks", "and base64"),
        http("secret: a, headers: {Stripe-Signature: hunter2}", "sets such headers itself"),
        http(r#"secret: a, headers: {Token: "hunter2\nb: c"}"#, "control character"),
        http("secret: a, concurrency: 0", "from 1 to 1000"),
        http("secret: a, tls: {ca_file: ca.pem}", "Use `https://`"),
        sink("type: sqs, queue_url: events", "not a queue's URL"),
        sink("type: sqs, queue_url: 'arn:aws:sqs:us-east-1:123456789012:a'", "not a queue's URL"),
        sink("type: sqs, queue_url: 'https://{context}/1/events'", "not a queue's URL"),
        sink(&format!("type: sqs, queue_url: '{QUEUE}', external_id: hunter2"), "no role"),
        sink("type: sns, topic_arn: events", "not a topic's ARN"),
        sink(&format!("type: sns, topic_arn: '{TOPIC}:subscription'"), "not a topic's ARN"),
        sink("type: nats, url: 'a:4222', subject: events", "not a NATS URL"),
        sink("type: nats, url: 'nats://hunter2@a:4222,nats://b:4222', subject: events", "a list"),
        sink("type: nats, url: 'nats://a', subject: 'stripe.>'", "does not allow '>'"),
        sink("type: nats, url: 'nats://a', subject: 'stripe..{type}'", "empty part"),
        sink("type: nats, url: 'tls://a', subject: a, tls: {key_file: k}", "half a client"),
        sink("type: redis, url: 'redis://a', stream: a, max_length: 0", "from 1 to"),
        sink("type: redis, url: 'localhost:6379', stream: events", "not a Redis URL"),
        sink("type: redis, url: 'redis://:hunter2@a/events', stream: events", "not a Redis URL"),
        sink("type: redis, url: 'redis://a', stream: a, tls: {ca_file: c}", "Use `rediss://`"),
        kafka("brokers: 'a:9098', auth: {type: msk_iam}", "aws_msk_iam"),
        kafka(&iam("security.protocol: SSL"), "would undo `auth`"),
        kafka(&iam("sasl.mechanism: PLAIN"), "would undo `auth`"),
        kafka(&oauth("token_url: login.example.com"), "not a token endpoint's URL"),
        kafka(&oauth("token_url: 'https://a/token', extensions: {pool_id: a}"), "SASL extension"),
        source("queue_url: events", "not a queue's URL"),
        source(&format!("queue_url: '{QUEUE}', visibility_timeout: 30ms"), "out of range"),
        instead(
            "sinks:\n  stream: {type: kafka, brokers: 'localhost:9092', topic: events}",
            &format!(
                "    sqs: {{queue_url: '{QUEUE}'}}\nsinks:\n  stream: {{type: sqs, queue_url: '{QUEUE}'}}"
            ),
            "a queue of its own",
        ),
    ];
    each_is_named(&mistakes, 2, "has 1 error").await;
}

#[tokio::test]
async fn what_is_probably_a_mistake_is_a_warning() {
    let msk = "brokers: 'b-1.a.c2.kafka.us-east-1.amazonaws.com";
    let mistakes = [
        http("concurrency: 4", "cannot tell these requests from a stranger's"),
        http("secret: hunter2hunter2hunter2, timeout: 15ms", "too little time"),
        http("secret: hunter2", "easy to guess"),
        http("headers: {X-Key: hunter2, x-key: hunter2}", "is set twice"),
        sink("type: http, url: 'http://a:hunter2@b', headers: {Authorization: c}", "is overridden"),
        sink("type: nats, url: 'nats://hunter2@a', subject: a, credentials_file: b", "only one"),
        sink(
            "type: rabbitmq, url: 'amqp://a/%2f', exchange: a, exchange_type: direct",
            "`declare: true`",
        ),
        kafka(
            "brokers: 'a:9092', properties: {linger.ms: 5, queue.buffering.max.ms: 9}",
            "only one",
        ),
        kafka(
            "brokers: 'a:9092', properties: {partitioner: fnv1a, topic.partitioner: murmur2}",
            "only one",
        ),
        kafka(&format!("{msk}:9098'"), "aws_msk_iam"),
        sink(&format!("type: sqs, queue_url: '{QUEUE}', region: eu-west-1"), "`us-east-1`"),
        sink(&format!("type: sns, topic_arn: '{TOPIC}', region: eu-west-1"), "`us-east-1`"),
        kafka(
            &format!("{msk}:9098', auth: {{type: aws_msk_iam, region: eu-west-1}}"),
            "`us-east-1`",
        ),
        kafka(&format!("{msk}:9096', auth: {{type: aws_msk_iam}}"), "on port 9098"),
        kafka(
            &format!("brokers: 'a:9092', auth: {{{OAUTH}, token_url: 'http://a/token'}}"),
            "unencrypted",
        ),
        source(&format!("queue_url: '{QUEUE}', role_arn: reader"), "role's ARN"),
    ];
    each_is_named(&mistakes, 1, "1 warning").await;
}
