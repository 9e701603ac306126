//! Amazon SNS, standard or FIFO, through `PublishBatch`.

use aws_sdk_sns::Client;
use aws_sdk_sns::error::BuildError;
use aws_sdk_sns::types::{MessageAttributeValue, PublishBatchRequestEntry, Subscription};
use schemars::JsonSchema;
use serde::Deserialize;

use super::aws::entry::{self, ATTRIBUTE_TYPE, CORRECT_NAME, Entry, Failed};
use super::aws::{Access, Service, batch, cannot_look_up};
use super::{
    Capacity, Failure, Message, Outcome, Published, Sink, SinkSettings, Starter, schema_of,
};
use crate::base::{Fault, Size};
use crate::rules::{Template, TemplateSetting};

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Settings {
    /// The topic's ARN. Its name may hold placeholders, and ends in `.fifo` for a FIFO topic.
    topic_arn: Template,
    #[serde(flatten)]
    access: Access,
    /// A request, and so each message, stays under this size. Defaults to `256KiB`.
    #[serde(default = "default_request_size")]
    max_request_size: Size,
}

fn default_request_size() -> Size {
    Size(256 << 10)
}

impl SinkSettings for Settings {
    const TYPE: &str = "sns";

    fn schema() -> String {
        schema_of::<Self>()
    }

    fn starter() -> Option<Starter> {
        Some(
            Starter::new(&[
                "topic_arn: ${TOPIC_ARN} # A topic with no subscriber drops what it is sent.",
            ])
            .variables(&["TOPIC_ARN=arn:aws:sns:REGION:ACCOUNT:TOPIC"])
            .prepare("Use AWS credentials with sns:Publish and sns:ListSubscriptionsByTopic."),
        )
    }

    fn target(&self) -> Option<TemplateSetting> {
        let alphabet = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '-');
        let fault = |arn: &Template| {
            let advice = "Write it like `arn:aws:sns:us-east-1:123456789012:NAME`.";
            region_of(arn).is_none().then(|| Fault::new("not a topic's ARN", advice))
        };
        Some(TemplateSetting {
            punctuation: ":.",
            fault,
            server: |arn| region_of(arn).map(Into::into),
            ..TemplateSetting::of("topic_arn", &self.topic_arn, alphabet)
        })
    }

    fn problems(&self) -> Vec<(String, Fault)> {
        self.access.problems()
    }

    fn warnings(&self) -> Vec<(String, Fault)> {
        self.access.warnings(region_of(&self.topic_arn))
    }

    fn capacity(&self) -> Capacity {
        batch::CAPACITY
    }

    fn build(&self) -> impl Sink {
        let access = self.access.or_region(region_of(&self.topic_arn));
        let service = Service::new("SNS", access, Client::new, entry::classify);
        Sns { service, limit: self.max_request_size }
    }
}

fn region_of(arn: &Template) -> Option<&str> {
    match Vec::from_iter(arn.prefix().split(':'))[..] {
        ["arn", _partition, "sns", region, _account, _name] => Some(region),
        _ => None,
    }
}

struct Sns {
    service: Service<Client>,
    limit: Size,
}

impl Sink for Sns {
    async fn probe(&self, topic: &str) -> Outcome {
        self.subscriptions(topic).await.map(drop)
    }

    async fn review(&self, topic: &str, _: &[String]) -> Outcome<Vec<Fault>> {
        // One that has yet to be confirmed has a word in place of its ARN.
        let is_active =
            |one: &Subscription| one.subscription_arn().is_some_and(|arn| arn.contains(':'));
        Ok(match self.subscriptions(topic).await? {
            None => vec![cannot_look_up("sns:ListSubscriptionsByTopic")],
            Some(all) if all.iter().any(is_active) => Vec::new(),
            Some(_) => vec![Fault::new(
                "the topic has no subscriber, so SNS confirms messages and drops them",
                "Subscribe a queue before you send, or `replay` afterwards.",
            )],
        })
    }

    async fn publish(&self, topic: &str, messages: &[Message]) -> Vec<Published> {
        batch::publish(messages, self.limit, entry::size, |batch| self.send(topic, batch)).await
    }
}

impl Sns {
    /// Gives nothing if the role may not list them. It can publish without.
    async fn subscriptions(&self, topic: &str) -> Outcome<Option<Vec<Subscription>>> {
        let asked =
            self.service.call(|sns| sns.list_subscriptions_by_topic().topic_arn(topic).send());
        match asked.await {
            Ok(page) => Ok(Some(page.subscriptions.unwrap_or_default())),
            Err(error) if error.is_denied => Ok(None),
            Err(error) => Err(error.of_lookup(CORRECT_NAME)),
        }
    }

    async fn send(&self, topic: &str, batch: &[Message]) -> Outcome<Vec<Published>> {
        let entries = batch.iter().enumerate().map(|(at, message)| to_entry(at, topic, message));
        let entries = entries.collect::<Result<_, _>>();
        let entries = entries
            .map_err(|error| Failure::rejected(error.to_string(), "Use `replay --move`."))?;
        let sent = self.service.call(|sns| {
            let request = sns.publish_batch().topic_arn(topic);
            request.set_publish_batch_request_entries(Some(entries)).send()
        });
        let reply = sent.await?;
        let kept = reply.successful().iter();
        let kept = kept.filter(|entry| entry.message_id().is_some_and(|id| !id.is_empty()));
        let confirmed = Vec::from_iter(kept.filter_map(|entry| entry.id()));
        let failed = reply.failed().iter().map(|entry| Failed {
            id: entry.id(),
            code: entry.code(),
            detail: entry.message(),
            sender_fault: entry.sender_fault(),
        });
        Ok(entry::outcomes(&self.service, batch.len(), &confirmed, &Vec::from_iter(failed)))
    }
}

fn to_entry(
    position: usize,
    topic: &str,
    message: &Message,
) -> Result<PublishBatchRequestEntry, BuildError> {
    let Entry { id, body, group, deduplication_id } = Entry::new(position, topic, message);
    let mut entry = PublishBatchRequestEntry::builder().id(id).message(body);
    for (name, value) in message.ascii_headers() {
        let value = MessageAttributeValue::builder().data_type(ATTRIBUTE_TYPE).string_value(value);
        entry = entry.message_attributes(name, value.build()?);
    }
    entry.set_message_group_id(group).set_message_deduplication_id(deduplication_id).build()
}
