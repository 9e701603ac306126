//! For `check --connect`: how the stream behind a subject would confirm what it does not keep.

use async_nats::jetstream::context::GetStreamByNameErrorKind;
use async_nats::jetstream::stream::{
    DiscardPolicy, PersistenceMode, RetentionPolicy, StorageType, Stream,
};
use futures_util::TryStreamExt;

use super::link::{CHECK_STREAM, Link, is_api};
use crate::base::{Fault, root_cause};
use crate::sink::{Extent, Failure, Outcome};

const ALLOW: &str = "To have them reviewed, allow this user `$JS.API.STREAM.NAMES`, \
                     `$JS.API.STREAM.INFO.*` and `$JS.API.CONSUMER.LIST.*`.";

pub(super) async fn review(link: &Link, subjects: &[String]) -> Outcome<Vec<Fault>> {
    let (mut faults, mut missing) = (Vec::new(), 0);
    let has_jetstream = link.jetstream.client().server_info().jetstream;
    for subject in subjects {
        match link.watching(is_api, review_subject(link, subject)).await {
            Ok(Some(own)) => faults.extend(own),
            Ok(None) if missing + 1 == subjects.len() => return Err(link.no_stream(subject)),
            Ok(None) => {
                missing += 1;
                faults.push(link.no_stream(subject).fault);
            }
            Err(failure) if failure.extent() == Extent::Target => return Err(failure),
            Err(failure) if failure.is_blocked() => {
                faults.push(Fault::new("this user may not look its streams up", ALLOW));
            }
            Err(_) if !has_jetstream => return Err(link.no_stream(subject)),
            Err(failure) => return Err(failure.after("cannot look its streams up: ")),
        }
    }
    faults.sort_by(|one, other| one.cause.cmp(&other.cause));
    faults.dedup();
    Ok(faults)
}

/// Gives nothing if no stream takes the subject.
async fn review_subject(link: &Link, subject: &str) -> Outcome<Option<Vec<Fault>>> {
    let name = match link.jetstream.stream_by_subject(subject).await {
        Err(error) if error.kind() == GetStreamByNameErrorKind::NotFound => return Ok(None),
        found => found.map_err(failed)?,
    };
    let stream = link.jetstream.get_stream(&name).await.map_err(failed)?;
    let config = &stream.cached_info().config;
    let all = [
        (
            config.retention == RetentionPolicy::Interest && !is_wanted(&stream, subject).await?,
            format!("has no consumer for `{subject}`, so it confirms messages and drops them"),
            "Add a durable consumer before you send, or use `limits` retention.",
        ),
        (
            (config.max_messages > 0 || config.max_bytes > 0)
                && config.discard == DiscardPolicy::Old,
            "drops its oldest messages when it is full, whether or not they were read".into(),
            "Set `discard: new`, and the gateway waits for room instead.",
        ),
        (
            config.persist_mode == Some(PersistenceMode::Async),
            "confirms before it writes, so a crash can lose what it has confirmed".into(),
            "Use a stream without `persist_mode: async`.",
        ),
        (
            config.max_messages_per_subject > 0 && !config.discard_new_per_subject,
            "keeps only the last messages on each subject, whether or not they were read".into(),
            "Remove its `max_msgs_per_subject`, unless consumers want only the last events.",
        ),
        (
            config.storage == StorageType::Memory,
            "is kept in memory, so a restart can lose what it has confirmed".into(),
            "Use file storage.",
        ),
        (
            config.no_ack,
            "never confirms, so nothing would count as delivered".into(),
            "Turn off `no_ack`.",
        ),
    ];
    let found = all.into_iter().filter(|(applies, ..)| *applies);
    Ok(Some(
        found
            .map(|(_, cause, advice)| Fault::new(format!("the stream `{name}` {cause}"), advice))
            .collect(),
    ))
}

async fn is_wanted(stream: &Stream, subject: &str) -> Outcome<bool> {
    let wanted = stream.consumers().try_any(async |consumer| {
        let (one, several) = (consumer.config.filter_subject, consumer.config.filter_subjects);
        one.is_empty() && several.is_empty()
            || several.iter().chain([&one]).any(|filter| matches(filter, subject))
    });
    wanted.await.map_err(failed)
}

/// In a filter, `*` is any one token, and `>` all that are left.
fn matches(filter: &str, subject: &str) -> bool {
    let mut tokens = subject.split('.');
    let fits = |wanted| tokens.next().is_some_and(|own| ["*", ">", own].contains(&wanted));
    filter.split('.').all(fits) && (filter.ends_with('>') || tokens.next().is_none())
}

fn failed(error: impl std::error::Error + 'static) -> Failure {
    Failure::retry(root_cause(&error), CHECK_STREAM).of(Extent::Shard)
}
