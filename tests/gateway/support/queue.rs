//! A queue at the AWS emulator for a source to read.

use super::broker::aws::{arn, create_queue, sqs};
use super::*;

pub struct SourceQueue {
    pub name: String,
    pub url: String,
    /// The name of the queue that its redrive policy moves messages to.
    pub dead_letters: String,
}

impl SourceQueue {
    /// A message that has been received `most_receives` times becomes a dead letter at the next.
    pub async fn new(most_receives: u32) -> Self {
        let (name, dead_letters) = (unique("events"), unique("dead"));
        create_queue(&dead_letters, json!({})).await;
        let redrive = json!({"deadLetterTargetArn": arn("sqs", &dead_letters), "maxReceiveCount": most_receives});
        let url = create_queue(&name, json!({"RedrivePolicy": redrive.to_string()})).await;
        Self { name, url, dead_letters }
    }

    /// The `sqs` of a source, as a `key: value` pair.
    pub fn settings(&self) -> String {
        format!("sqs: {{queue_url: '{}', visibility_timeout: 6s}}", self.url)
    }

    /// The only source, named `main`, with no signing secret.
    pub fn source(&self) -> String {
        format!("sources: {{main: {{{}}}}}\n", self.settings())
    }

    pub async fn put(&self, bodies: &[String]) {
        for batch in bodies.chunks(10) {
            let entries = batch.iter().enumerate();
            let entries: Value = entries
                .map(|(id, body)| json!({"Id": id.to_string(), "MessageBody": body}))
                .collect();
            sqs("SendMessageBatch", json!({"QueueUrl": self.url, "Entries": entries})).await;
        }
    }

    /// How many messages are waiting, and how many are hidden.
    pub async fn counts(&self) -> [usize; 2] {
        let reply =
            sqs("GetQueueAttributes", json!({"QueueUrl": self.url, "AttributeNames": ["All"]}))
                .await;
        ["ApproximateNumberOfMessages", "ApproximateNumberOfMessagesNotVisible"]
            .map(|name| reply["Attributes"][name].as_str().unwrap().parse().unwrap())
    }

    /// Waits until it has no message left. Returns the bodies of those that became dead letters.
    pub async fn emptied(&self) -> Vec<String> {
        wait_until("the queue to be empty", async || self.counts().await == [0, 0]).await;
        broker::aws::consume(&self.dead_letters)
            .await
            .into_iter()
            .map(|message| message.body)
            .collect()
    }
}
