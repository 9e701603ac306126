//! Amazon SQS, standard or FIFO, through `SendMessageBatch`.

use aws_sdk_sqs::Client;
use aws_sdk_sqs::error::BuildError;
use aws_sdk_sqs::types::{MessageAttributeValue, QueueAttributeName, SendMessageBatchRequestEntry};
use schemars::JsonSchema;
use serde::Deserialize;

use super::aws::entry::{self, ATTRIBUTE_TYPE, CORRECT_NAME, Entry, Failed};
use super::aws::{Access, QueueUrl, Service, batch, cannot_look_up};
use super::{
    Capacity, Failure, Message, Outcome, Published, Sink, SinkSettings, Starter, schema_of,
};
use crate::base::{Fault, Size};
use crate::rules::{Template, TemplateSetting};

const MAX_REQUEST: Size = Size(1 << 20);

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Settings {
    /// The queue's URL. Its name may hold placeholders, and ends in `.fifo` for a FIFO queue.
    queue_url: Template,
    #[serde(flatten)]
    access: Access,
}

impl SinkSettings for Settings {
    const TYPE: &str = "sqs";

    fn schema() -> String {
        schema_of::<Self>()
    }

    fn starter() -> Option<Starter> {
        Some(
            Starter::new(&[
                "queue_url: ${QUEUE_URL} # Only a FIFO queue keeps an object's events in order.",
            ])
            .variables(&["QUEUE_URL=https://sqs.REGION.amazonaws.com/ACCOUNT/QUEUE"])
            .prepare("Use AWS credentials with sqs:SendMessage and sqs:GetQueueAttributes."),
        )
    }

    fn target(&self) -> Option<TemplateSetting> {
        let alphabet = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '-');
        Some(TemplateSetting {
            punctuation: ":/.",
            fault: fault_in,
            server: |url| Some(QueueUrl::parse(url.prefix()).ok()?.origin()),
            ..TemplateSetting::of("queue_url", &self.queue_url, alphabet)
        })
    }

    fn problems(&self) -> Vec<(String, Fault)> {
        self.access.problems()
    }

    fn warnings(&self) -> Vec<(String, Fault)> {
        self.access.warnings(self.url().as_ref().and_then(QueueUrl::region))
    }

    fn capacity(&self) -> Capacity {
        batch::CAPACITY
    }

    fn build(&self) -> impl Sink {
        let access = self.url().map_or(self.access.clone(), |url| url.complete(&self.access));
        Sqs(Service::new("SQS", access, Client::new, entry::classify))
    }
}

impl Settings {
    fn url(&self) -> Option<QueueUrl> {
        QueueUrl::parse(self.queue_url.prefix()).ok()
    }
}

fn fault_in(url: &Template) -> Option<Fault> {
    let text = url.fixed_text();
    let name = text.rsplit('/').next().unwrap_or_default().trim_end_matches(".fifo");
    let dotted = || Fault::new("a queue's name has no dot, except in `.fifo`", "Use `-` or `_`.");
    QueueUrl::parse(url.prefix()).err().or_else(|| name.contains('.').then(dotted))
}

struct Sqs(Service<Client>);

impl Sink for Sqs {
    async fn probe(&self, queue: &str) -> Outcome {
        self.look_up(queue).await.map(drop)
    }

    async fn review(&self, queue: &str, _: &[String]) -> Outcome<Vec<Fault>> {
        let is_allowed = self.look_up(queue).await?;
        Ok(Vec::from_iter((!is_allowed).then(|| cannot_look_up("sqs:GetQueueAttributes"))))
    }

    async fn publish(&self, queue: &str, messages: &[Message]) -> Vec<Published> {
        batch::publish(messages, MAX_REQUEST, entry::size, |batch| self.send(queue, batch)).await
    }
}

impl Sqs {
    /// Says whether the role may do so. It can publish without.
    async fn look_up(&self, queue: &str) -> Outcome<bool> {
        let asked = self.0.call(|sqs| {
            let request = sqs.get_queue_attributes().queue_url(queue);
            request.attribute_names(QueueAttributeName::QueueArn).send()
        });
        match asked.await {
            Ok(found) if found.attributes.is_some() => Ok(true),
            Ok(_) => Err(self.0.incomplete("the queue's attributes")),
            Err(error) if error.is_denied => Ok(false),
            Err(error) => Err(error.of_lookup(CORRECT_NAME)),
        }
    }

    async fn send(&self, queue: &str, batch: &[Message]) -> Outcome<Vec<Published>> {
        let entries = batch.iter().enumerate().map(|(at, message)| to_entry(at, queue, message));
        let entries = entries.collect::<Result<_, _>>();
        let entries = entries
            .map_err(|error| Failure::rejected(error.to_string(), "Use `replay --move`."))?;
        let sent = self.0.call(|sqs| {
            sqs.send_message_batch().queue_url(queue).set_entries(Some(entries)).send()
        });
        let reply = sent.await?;
        // The SDK fills in a missing message id with an empty one.
        let kept = reply.successful().iter().filter(|entry| !entry.message_id().is_empty());
        let confirmed = Vec::from_iter(kept.map(|entry| entry.id()));
        let failed = reply.failed().iter().map(|entry| Failed {
            id: entry.id(),
            code: entry.code(),
            detail: entry.message(),
            sender_fault: entry.sender_fault(),
        });
        Ok(entry::outcomes(&self.0, batch.len(), &confirmed, &Vec::from_iter(failed)))
    }
}

fn to_entry(
    position: usize,
    queue: &str,
    message: &Message,
) -> Result<SendMessageBatchRequestEntry, BuildError> {
    let Entry { id, body, group, deduplication_id } = Entry::new(position, queue, message);
    let mut entry = SendMessageBatchRequestEntry::builder().id(id).message_body(body);
    for (name, value) in message.ascii_headers() {
        let value = MessageAttributeValue::builder().data_type(ATTRIBUTE_TYPE).string_value(value);
        entry = entry.message_attributes(name, value.build()?);
    }
    entry.set_message_group_id(group).set_message_deduplication_id(deduplication_id).build()
}
