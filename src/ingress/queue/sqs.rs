//! The calls that a source makes on its queue. None retries.

use std::collections::HashMap;
use std::time::Duration;

use aws_sdk_sqs::Client;
use aws_sdk_sqs::config::timeout::TimeoutConfig;
use aws_sdk_sqs::operation::RequestId;
use aws_sdk_sqs::types::{
    BatchResultErrorEntry, ChangeMessageVisibilityBatchRequestEntry,
    DeleteMessageBatchRequestEntry, Message, QueueAttributeName,
};

use crate::config::QueueSettings;
use crate::sink::Outcome;
use crate::sink::aws::{Error, Service, classify_for_queues};

/// The most messages in one call.
pub const BATCH: usize = 10;
/// The longest that SQS lets a receive wait.
const WAIT_SECONDS: i32 = 20;
const RECEIVE_TIMEOUT: Duration = Duration::from_secs(30);
/// The codes for a message that is gone or has been handed out again, which leaves nothing to do.
const STALE_RECEIPT: [&str; 3] =
    ["ReceiptHandleIsInvalid", "MessageNotInflight", "InvalidParameterValue"];
pub const CORRECT_URL: &str = "Create the queue, or correct `queue_url`.";

pub struct QueueClient {
    service: Service<Client>,
    url: String,
    visibility_seconds: i32,
}

impl QueueClient {
    pub fn new(queue: &QueueSettings) -> Self {
        Self {
            service: Service::new("SQS", queue.complete_access(), Client::new, classify_for_queues),
            url: queue.queue_url.clone(),
            visibility_seconds: queue.visibility_timeout.0.as_secs().try_into().unwrap_or(i32::MAX),
        }
    }

    pub async fn receive(&self) -> Outcome<Vec<Message>> {
        let timeouts = TimeoutConfig::builder().operation_timeout(RECEIVE_TIMEOUT).build();
        let asked = self.service.call(|sqs| {
            sqs.receive_message()
                .queue_url(&self.url)
                .max_number_of_messages(BATCH as i32)
                .wait_time_seconds(WAIT_SECONDS)
                .visibility_timeout(self.visibility_seconds)
                .customize()
                .config_override(aws_sdk_sqs::Config::builder().timeout_config(timeouts))
                .send()
        });
        let reply = asked.await.map_err(|error| error.of_lookup(CORRECT_URL))?;
        // An empty queue answers `{}`, as any server might. Some emulators give no request id.
        if reply.messages().is_empty()
            && reply.request_id().is_none()
            && let Err(error) = self.attributes().await
            && !error.is_denied
        {
            return Err(error.of_lookup(CORRECT_URL));
        }
        Ok(reply.messages.unwrap_or_default())
    }

    pub async fn delete(&self, receipts: &[String]) -> Outcome {
        let entries = receipts.iter().enumerate().filter_map(|(id, receipt)| {
            let entry = DeleteMessageBatchRequestEntry::builder().id(id.to_string());
            entry.receipt_handle(receipt).build().ok()
        });
        let asked = self.service.call(|sqs| {
            sqs.delete_message_batch()
                .queue_url(&self.url)
                .set_entries(Some(entries.collect()))
                .send()
        });
        let reply = asked.await?;
        let done = reply.successful().iter().map(|entry| entry.id());
        self.first_failure(receipts.len(), done.collect(), reply.failed())
    }

    /// Hides messages for another whole visibility timeout.
    pub async fn extend(&self, receipts: &[String]) -> Outcome {
        let entries = receipts.iter().enumerate().filter_map(|(id, receipt)| {
            let entry = ChangeMessageVisibilityBatchRequestEntry::builder().id(id.to_string());
            entry.receipt_handle(receipt).visibility_timeout(self.visibility_seconds).build().ok()
        });
        let asked = self.service.call(|sqs| {
            let request = sqs.change_message_visibility_batch().queue_url(&self.url);
            request.set_entries(Some(entries.collect())).send()
        });
        let reply = asked.await?;
        let done = reply.successful().iter().map(|entry| entry.id());
        self.first_failure(receipts.len(), done.collect(), reply.failed())
    }

    pub async fn attributes(&self) -> Result<HashMap<QueueAttributeName, String>, Error> {
        let asked = self.service.call(|sqs| {
            sqs.get_queue_attributes()
                .queue_url(&self.url)
                .attribute_names(QueueAttributeName::All)
                .send()
        });
        asked
            .await?
            .attributes
            .ok_or_else(|| self.service.incomplete("the queue's attributes").into())
    }

    /// An entry that the reply leaves out has failed too.
    fn first_failure(
        &self,
        entries: usize,
        done: Vec<&str>,
        failed: &[BatchResultErrorEntry],
    ) -> Outcome {
        let is_stale = |code: &str| STALE_RECEIPT.iter().any(|stale| code.ends_with(stale));
        let mut rest = (0..entries).map(|id| id.to_string()).filter(|id| !done.contains(&&**id));
        rest.try_for_each(|id| match failed.iter().find(|entry| entry.id() == id) {
            Some(entry) if is_stale(entry.code()) => Ok(()),
            Some(entry) => Err(self.service.refused(entry.code(), entry.message())),
            None => Err(self.service.incomplete("a result for each entry")),
        })
    }
}
