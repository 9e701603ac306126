//! EventBridge, SQS and SNS all take up to ten entries in a request, within a limit on its size.

use futures_util::future::join_all;

use crate::base::Size;
use crate::sink::{Capacity, Failure, Message, Outcome, Published};

const MAX_ENTRIES: usize = 10;
pub const CAPACITY: Capacity = Capacity::batches(16, MAX_ENTRIES);

/// Sends the messages in requests that stay under `limit`, by the service's own count of `size`.
pub async fn publish<'a, Reply: Future<Output = Outcome<Vec<Published>>>>(
    messages: &'a [Message],
    limit: Size,
    size: fn(&Message) -> usize,
    send: impl Fn(&'a [Message]) -> Reply,
) -> Vec<Published> {
    let requests = split(messages, limit.bytes(), size).map(|request| {
        let is_too_large = matches!(request, [only] if size(only) >= limit.bytes());
        let reply = (!is_too_large).then(|| send(request));
        async move {
            let Some(reply) = reply else { return vec![Err(Failure::too_large(limit))] };
            reply.await.unwrap_or_else(|failure| match request.len() {
                1 => vec![Err(failure)],
                // One entry that is invalid or denied fails the whole request.
                entries => vec![Err(failure.suspect_unless_of_target()); entries],
            })
        }
    });
    join_all(requests).await.concat()
}

/// A message that is too large goes by itself.
fn split(
    mut messages: &[Message],
    limit: usize,
    size: fn(&Message) -> usize,
) -> impl Iterator<Item = &[Message]> {
    std::iter::from_fn(move || {
        let mut total = 0;
        let fitting = messages.iter().take(MAX_ENTRIES).take_while(|message| {
            total += size(message);
            total < limit
        });
        messages.split_off(..fitting.count().max(1))
    })
}
