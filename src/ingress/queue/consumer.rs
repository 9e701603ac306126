//! One queue's messages: received, stored, kept hidden while they wait, and only then deleted.
//!
//! Every receive counts towards the queue's redrive limit, and Stripe cannot send these events again.
//! So a message that cannot be stored yet is held and not given back, and no more are asked for.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::Result;
use aws_sdk_sqs::types::Message;
use bytes::Bytes;
use futures_util::future::join_all;
use futures_util::{FutureExt, StreamExt, stream};
use serde::Deserialize;
use serde_json::value::RawValue;
use tokio::task::JoinSet;
use tokio::time::{MissedTickBehavior, sleep};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::sqs::{BATCH, QueueClient};
use crate::base::{Fault, Size, backoff, lock, printable};
use crate::config::QueueSettings;
use crate::ingress::accept::Accepting;
use crate::ingress::refusal::Refusal;
use crate::ingress::{Committer, Settled};
use crate::shared::{CurrentSetup, Metrics, Shutdown, Subject, Traffic, Troubles};
use crate::sink::{Failure, Outcome};
use crate::store::{Admission, Origin};
use crate::stripe::Event;

/// Under `ack: delivered`, how many messages may be waiting for the brokers. Their bodies are not kept.
const MOST_WAITING: usize = 500;
const DELETES_AT_ONCE: usize = 16;
const DELETE_TRIES: u32 = 4;
const MAX_PAUSE: Duration = Duration::from_secs(5);
/// The parts that each have a trouble of their own.
const RECEIVING: &str = "receiving";
const EXTENDING: &str = "extending";
const DELETING: &str = "deleting";
const WAITING: &str = "waiting";
const CONTENTS: &str = "contents";

pub struct Consumers {
    pub committer: Committer,
    pub settled: Settled,
    pub setup: CurrentSetup,
    pub troubles: Troubles,
    pub traffic: Traffic,
    pub metrics: Metrics,
    pub shutdown: Shutdown,
}

impl Consumers {
    /// Keeps a consumer running for each queue in the config.
    pub async fn run(self) -> Result<()> {
        let all = Arc::new(self);
        let (mut consumers, mut running) =
            (JoinSet::new(), HashMap::<String, (QueueSettings, DropGuard)>::new());
        let mut reloads = all.setup.changes();
        loop {
            tokio::select! {
                () = all.shutdown.stopping.cancelled() => break,
                Some(ended) = consumers.join_next() => ended?,
                _ = reloads.changed() => {}
            }
            let sources = &all.setup.get().config.sources;
            let queue_of = |name: &String| sources.get(name)?.sqs.as_ref();
            running.retain(|name, (queue, _)| queue_of(name) == Some(queue));
            for (name, queue) in sources.keys().filter_map(|name| Some((name, queue_of(name)?))) {
                running.entry(name.clone()).or_insert_with(|| {
                    let closing = all.shutdown.draining.child_token();
                    let consumer = Consumer::new(all.clone(), name, queue, closing.clone());
                    consumers.spawn(consumer.run());
                    (queue.clone(), closing.drop_guard())
                });
            }
        }
        while consumers.join_next().await.transpose()?.is_some() {}
        Ok(())
    }
}

struct Consumer {
    all: Arc<Consumers>,
    source: String,
    sqs: QueueClient,
    visibility: Duration,
    /// Cancelled when it is to receive no more. It ends once it is done with what it holds.
    closing: CancellationToken,
    /// The receipt handles of the messages that it keeps hidden.
    held: Mutex<HashSet<String>>,
    /// When a message last turned out to be no event.
    refused_at: Mutex<Option<Instant>>,
}

/// A message whose event is in the store.
struct StoredMessage<'a> {
    receipt: String,
    accepting: Accepting<'a>,
    admission: Admission,
}

impl Consumer {
    fn new(
        all: Arc<Consumers>,
        source: &str,
        queue: &QueueSettings,
        closing: CancellationToken,
    ) -> Self {
        let (sqs, visibility) = (QueueClient::new(queue), queue.visibility_timeout.0);
        let (held, refused_at) = Default::default();
        Self { all, source: source.into(), sqs, visibility, closing, held, refused_at }
    }

    async fn run(self) {
        // Each stage pulls from the one before it, so a stage that is full stops the receiving.
        let batches = stream::unfold(false, |is_busy| {
            let next = self.closing.run_until_cancelled(self.receive(is_busy));
            next.then(async |messages| Some((self.store(messages?).await?, true)))
        });
        let stored = batches.flat_map(stream::iter).boxed();
        let acknowledged = stored.map(|one| self.acknowledge(one).boxed());
        let receipts = acknowledged.buffer_unordered(MOST_WAITING).filter_map(std::future::ready);
        let deleting = receipts.ready_chunks(BATCH);
        let consuming = deleting.for_each_concurrent(DELETES_AT_ONCE, |some| self.delete(some));
        tokio::select! {
            () = consuming.boxed() => {}
            () = self.keep_hidden() => {}
        }
        self.all
            .troubles
            .clear_if(|subject| matches!(subject, Subject::Queue(own, _) if *own == self.source));
    }

    /// Waits for at least one message. If it `is_busy`, the store has only just shown that it works.
    async fn receive(&self, mut is_busy: bool) -> Vec<Message> {
        let mut failures = 0;
        loop {
            if is_busy || self.store_has_room().await {
                let received = self.sqs.receive().await;
                self.report(RECEIVING, &received);
                match received {
                    Ok(messages) if !messages.is_empty() => return messages,
                    Ok(_) => failures = 0,
                    Err(_) => failures += 1,
                }
            } else {
                failures += 1;
            }
            is_busy = false;
            if failures > 0 {
                sleep(backoff(failures, MAX_PAUSE)).await;
            }
        }
    }

    async fn store_has_room(&self) -> bool {
        let has_room = self.all.committer.inbox.has_room().await;
        match &has_room {
            Ok(true) => {}
            Ok(false) => self.all.troubles.store_is_full(),
            Err(error) => self.all.troubles.store_failed(error),
        }
        has_room.unwrap_or(false)
    }

    /// Tries until the store has taken every event. Gives nothing if it is closed before that.
    async fn store(&self, messages: Vec<Message>) -> Option<Vec<StoredMessage<'_>>> {
        let events = Vec::from_iter(messages.into_iter().filter_map(|message| self.read(message)));
        lock(&self.held).extend(events.iter().map(|(receipt, _)| receipt.clone()));
        let mut failures = 0;
        loop {
            let (setup, mut waiting, mut arrivals) = (self.all.setup.get(), Vec::new(), Vec::new());
            for (receipt, event) in &events {
                let routed = Accepting::route(
                    &self.all.settled,
                    &setup,
                    &self.source,
                    event.clone(),
                    Origin::Sqs,
                );
                let (accepting, arrival) = routed.await;
                waiting.push((receipt.clone(), accepting));
                arrivals.push(arrival);
            }
            if let Ok(admissions) = self.all.committer.admit(arrivals).await
                && !admissions.contains(&Admission::Full)
            {
                let stored = |((receipt, accepting), admission)| StoredMessage {
                    receipt,
                    accepting,
                    admission,
                };
                return Some(waiting.into_iter().zip(admissions).map(stored).collect());
            }
            failures += 1;
            self.closing.run_until_cancelled(sleep(backoff(failures, MAX_PAUSE))).await?;
        }
    }

    /// A message's receipt handle and event. One that holds no event is reported, and left alone.
    fn read(&self, message: Message) -> Option<(String, (Event, Bytes))> {
        let limit = self.all.setup.get().config.server.max_body;
        let refusal = match event_in(message.body().unwrap_or_default(), limit) {
            Ok(event) => return Some((message.receipt_handle?, event)),
            Err(refusal) => refusal,
        };
        let id = printable(message.message_id().unwrap_or_default());
        let cause = format!("the message {id} is left to the queue's redrive policy: {refusal}");
        let advice = "Let only the rule for Stripe's events write to the queue, with no input \
                      transformer. Through SNS, turn on raw message delivery.";
        self.count(&refusal);
        self.all.troubles.report(self.subject(CONTENTS), false, Fault::new(cause, advice));
        *lock(&self.refused_at) = Some(Instant::now());
        None
    }

    /// Gives the receipt handle at the moment when a webhook would have got its 200.
    async fn acknowledge(&self, stored: StoredMessage<'_>) -> Option<String> {
        let answer = tokio::select! {
            biased;
            answer = stored.accepting.answer(stored.admission) => answer,
            () = self.all.shutdown.stopping.cancelled() => Err(Refusal::ShuttingDown),
        };
        match answer {
            Ok((result, routing)) => {
                self.all.metrics.webhook(&self.source, result);
                self.all.traffic.accepted_from_queue(&self.source, routing);
                return Some(stored.receipt);
            }
            Err(refusal) => self.count(&refusal),
        }
        // It comes back, as Stripe's retry of a webhook would.
        lock(&self.held).remove(&stored.receipt);
        None
    }

    /// If this fails, the messages come back and are dropped as duplicates.
    async fn delete(&self, receipts: Vec<String>) {
        for tries in 1..=DELETE_TRIES {
            let deleted = self.sqs.delete(&receipts).await;
            self.report(DELETING, &deleted);
            if deleted.is_ok() || tries == DELETE_TRIES {
                break;
            }
            sleep(backoff(tries, MAX_PAUSE)).await;
        }
        lock(&self.held).retain(|receipt| !receipts.contains(receipt));
    }

    /// Never ends. It runs three times in each visibility timeout, so one failure exposes no message.
    async fn keep_hidden(&self) {
        let mut rounds = tokio::time::interval(self.visibility / 3);
        rounds.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            rounds.tick().await;
            let held = Vec::from_iter(lock(&self.held).iter().cloned());
            let extended =
                join_all(held.chunks(BATCH).map(|receipts| self.sqs.extend(receipts))).await;
            self.report(EXTENDING, &extended.into_iter().collect::<Outcome>());
            let paused = Failure::retry(
                format!("no more is received while {MOST_WAITING} messages wait for their sinks"),
                "Fix what holds them up, or set `server.ack: stored`.",
            );
            self.report(WAITING, &if held.len() < MOST_WAITING { Ok(()) } else { Err(paused) });
            // By now a message that was still on the queue would have come again.
            if lock(&self.refused_at).take_if(|at| at.elapsed() > 3 * self.visibility).is_some() {
                self.all.troubles.clear(&self.subject(CONTENTS));
            }
        }
    }

    fn count(&self, refusal: &Refusal) {
        self.all.metrics.webhook(&self.source, refusal.class().1);
        self.all.traffic.refused(&self.source, refusal.to_string(), false);
    }

    fn report<T>(&self, part: &'static str, outcome: &Outcome<T>) {
        let (troubles, subject) = (&self.all.troubles, self.subject(part));
        match outcome {
            Ok(_) => troubles.clear(&subject),
            Err(failure) => troubles.report(subject, failure.is_blocked(), failure.fault.clone()),
        }
    }

    fn subject(&self, part: &'static str) -> Subject {
        Subject::Queue(self.source.clone(), part.into())
    }
}

/// The event in EventBridge's envelope, or a bare one, with its own bytes.
fn event_in(body: &str, limit: Size) -> Result<(Event, Bytes), Refusal> {
    #[derive(Deserialize)]
    struct Envelope<'a> {
        #[serde(rename = "detail-type")]
        _event_type: &'a RawValue,
        #[serde(borrow)]
        detail: &'a RawValue,
    }

    let json = serde_json::from_str(body).map_or(body, |envelope: Envelope| envelope.detail.get());
    if json.len() > limit.bytes() {
        return Err(Refusal::TooLarge(limit));
    }
    Ok((Event::parse(json.as_bytes())?, Bytes::copy_from_slice(json.as_bytes())))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn an_event_comes_out_as_it_went_in_and_no_part_of_a_message_passes_for_one(
            note in ".{0,40}",
            is_bare: bool,
            cut: prop::sample::Index,
        ) {
            let event = json!({"object": "event", "id": "evt_1", "type": "a.b", "detail": note});
            let event = format!("{event:#}");
            let wrapped = format!(r#"{{"detail-type": {}, "detail": {event}}}"#, json!(note));
            let message = if is_bare { &event } else { &wrapped };
            prop_assert_eq!(event_in(message, Size(1000)).unwrap().1, event.as_bytes());
            let part = &message[..message.floor_char_boundary(cut.index(message.len()))];
            prop_assert!(event_in(part, Size(1000)).is_err());
        }
    }
}
