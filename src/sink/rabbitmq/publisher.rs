//! A channel on which each of many messages gets its own answer.
//!
//! RabbitMQ returns an unroutable message and then confirms it like any other. lapin queues the
//! returns, and hands the oldest to whichever confirm comes next. So a confirm that carries no
//! return, or another's, proves nothing by itself, and one task has to see them all.

use std::collections::HashSet;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use lapin::options::BasicPublishOptions;
use lapin::types::ShortString;
use lapin::{BasicProperties, Channel, Confirmation, Connection};
use tokio::sync::{mpsc, oneshot};

pub struct Publish {
    pub exchange: ShortString,
    pub routing_key: ShortString,
    pub properties: BasicProperties,
    pub body: String,
}

#[derive(Clone, Copy)]
pub enum Answer {
    Ack,
    Nack,
    Returned,
}

type Reply = oneshot::Sender<lapin::Result<Answer>>;
/// What a return can be matched by: the message id and the routing key.
type ReturnKey = (Option<ShortString>, ShortString);

/// Dropping it closes the channel.
pub struct Publisher {
    /// Each message holds it too, and a copy of a `Channel` is a dozen reference counts.
    channel: Arc<Channel>,
    /// Each caller waits for its answer, so the queue is no longer than there are callers.
    requests: mpsc::UnboundedSender<(Publish, Reply)>,
}

impl Publisher {
    pub async fn open(connection: &Connection) -> lapin::Result<Self> {
        let channel = Arc::new(connection.create_channel().await?);
        channel.confirm_select(Default::default()).await?;
        let (requests, mut queue) = mpsc::unbounded_channel();
        let mut ledger = Ledger::default();
        let own = channel.clone();
        tokio::spawn(std::future::poll_fn(move |context| {
            while let Poll::Ready(request) = queue.poll_recv(context) {
                let Some((publish, reply)) = request else { return Poll::Ready(()) };
                ledger.send(own.clone(), publish, reply);
            }
            // A pass that finds nothing new shows that every earlier confirm has been seen.
            while ledger.collect(context) {}
            ledger.answer();
            Poll::Pending
        }));
        Ok(Self { channel, requests })
    }

    pub fn is_open(&self) -> bool {
        self.channel.status().connected()
    }

    pub async fn publish(&self, publish: Publish) -> lapin::Result<Answer> {
        let (reply, answer) = oneshot::channel();
        let _ = self.requests.send((publish, reply));
        answer.await.unwrap_or_else(|gone| Err(std::io::Error::other(gone).into()))
    }
}

#[derive(Default)]
struct Ledger {
    /// Kept even if the caller has given up, since a confirm may bring another's return.
    unconfirmed: Vec<(ReturnKey, Reply, BoxFuture<'static, lapin::Result<Confirmation>>)>,
    confirmed: Vec<(ReturnKey, Reply, lapin::Result<Answer>)>,
    returned: HashSet<ReturnKey>,
}

impl Ledger {
    fn send(&mut self, channel: Arc<Channel>, publish: Publish, reply: Reply) {
        let Publish { exchange, routing_key, properties, body } = publish;
        let key = (properties.message_id().clone(), routing_key.clone());
        let confirm = async move {
            let options = BasicPublishOptions { mandatory: true, immediate: false };
            let sent =
                channel.basic_publish(exchange, routing_key, options, body.as_bytes(), properties);
            let confirm = sent.await?;
            drop(body);
            confirm.await
        };
        self.unconfirmed.push((key, reply, confirm.boxed()));
    }

    /// Takes in the confirms that have come, and says whether there were any.
    fn collect(&mut self, context: &mut Context) -> bool {
        let mut results = Vec::new();
        let done = self.unconfirmed.extract_if(.., |(.., confirm)| {
            confirm.poll_unpin(context).map(|result| results.push(result)).is_ready()
        });
        let done: Vec<_> = done.collect();
        let any = !done.is_empty();
        for ((key, reply, _), result) in done.into_iter().zip(results) {
            let answer = result.map(|confirm| {
                let answer = if confirm.is_ack() { Answer::Ack } else { Answer::Nack };
                self.returned.extend(confirm.take_message().map(|returned| {
                    let delivery = returned.delivery;
                    (delivery.properties.message_id().clone(), delivery.routing_key)
                }));
                answer
            });
            self.confirmed.push((key, reply, answer));
        }
        any
    }

    /// Each return precedes its own confirm. So if a confirmed message's return is still in lapin's
    /// queue, one that we have seen must belong to a message that is not confirmed yet. While there
    /// is such a one, nothing can be answered; its confirm is next on the wire.
    fn answer(&mut self) {
        let is_returned = |key| !self.returned.is_empty() && self.returned.contains(key);
        if self.unconfirmed.iter().any(|(key, ..)| is_returned(key)) {
            return;
        }
        // If the channel closed before that confirm, the doubt stays.
        let doubt = (self.confirmed.iter().filter(|(key, ..)| is_returned(key)))
            .find_map(|(.., answer)| answer.clone().err());
        for (key, reply, answer) in self.confirmed.drain(..) {
            let _ = reply.send(match &doubt {
                _ if self.returned.contains(&key) => Ok(Answer::Returned),
                Some(error) => Err(error.clone()),
                None => answer,
            });
        }
        self.returned.clear();
    }
}
