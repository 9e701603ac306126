//! SQS and SNS have the same entries and nearly the same errors, under types of their own.

use sha2::{Digest, Sha256};

use super::{Refusal, Service};
use crate::sink::{CONFIRMED, Extent, Failure, Message, Nature, Published};

pub const ATTRIBUTE_TYPE: &str = "String";
pub const CORRECT_NAME: &str = "Create it, or correct its name and `region`.";
const MAX_ID: usize = 128;
/// JSON allows these two within a string, and SQS does not. Their escapes mean the same.
const NONCHARACTERS: [char; 2] = ['\u{fffe}', '\u{ffff}'];
const ESCAPES: [&str; 2] = ["\\ufffe", "\\uffff"];

pub struct Entry {
    /// Its position in the request.
    pub id: String,
    pub body: String,
    /// These two are only for a FIFO queue or topic.
    pub group: Option<String>,
    pub deduplication_id: Option<String>,
}

impl Entry {
    pub fn new(position: usize, target: &str, message: &Message) -> Self {
        let (is_fifo, mut body) = (target.ends_with(".fifo"), message.body.clone());
        if body.contains(NONCHARACTERS) {
            body = body.replace(NONCHARACTERS[0], ESCAPES[0]).replace(NONCHARACTERS[1], ESCAPES[1]);
        }
        Self {
            id: position.to_string(),
            body,
            group: is_fifo.then(|| group(&message.key)),
            deduplication_id: is_fifo.then(|| message.deduplication_id()),
        }
    }
}

/// The ordering key, or its hash if AWS would refuse it.
fn group(key: &str) -> String {
    let is_valid = (1..=MAX_ID).contains(&key.len()) && key.chars().all(|c| c.is_ascii_graphic());
    if is_valid { key.into() } else { hex::encode(Sha256::digest(key)) }
}

/// As AWS counts it: the body, and each attribute's name, type and value.
pub fn size(message: &Message) -> usize {
    let attributes = message.ascii_headers();
    let attributes =
        attributes.map(|(name, value)| name.len() + ATTRIBUTE_TYPE.len() + value.len());
    let escapes = message.body.matches(NONCHARACTERS).count();
    message.body.len() + escapes * 3 + attributes.sum::<usize>()
}

/// An entry that has failed within a request that succeeded.
pub struct Failed<'a> {
    pub id: &'a str,
    pub code: &'a str,
    pub detail: Option<&'a str>,
    pub sender_fault: bool,
}

/// A reply lists its entries in no order. One that it leaves out is not confirmed.
pub fn outcomes<C>(
    service: &Service<C>,
    entries: usize,
    confirmed: &[&str],
    failed: &[Failed],
) -> Vec<Published> {
    let outcome = |id: String| {
        let Some(failed) = failed.iter().find(|failed| failed.id == id) else {
            let missing = || service.incomplete("a result for each entry");
            return confirmed.contains(&id.as_str()).then_some(CONFIRMED).ok_or_else(missing);
        };
        Err(match service.refused(failed.code, failed.detail) {
            // Any other code could be about a quota or the set-up, and would then kill every message.
            Failure { nature: Nature::Retry(_), fault }
                if failed.sender_fault && failed.code.contains("Invalid") =>
            {
                Failure::rejected(fault.cause, ADAPT)
            }
            failure @ Failure { nature: Nature::Retry(_), .. } => failure.of(Extent::Message),
            failure => failure,
        })
    };
    (0..entries).map(|position| outcome(position.to_string())).collect()
}

const ADAPT: &str = "Raise the target's `MaximumMessageSize` if that is the cause, and retry. \
                     Otherwise change the rule to suit, and use `replay --move`.";

pub fn classify(refusal: Refusal) -> Failure {
    let is_about_target =
        refusal.mentions(&["queueurl", "topicarn", "targetarn", "messagegroupid", "deduplication"]);
    let Refusal { code, cause, .. } = refusal;
    match code {
        _ if code.contains("Throttl") => Failure::retry(cause, "If this lasts, raise the quota."),
        _ if code.to_lowercase().starts_with("kms") => Failure::blocked(
            cause,
            "Enable its KMS key, and allow kms:GenerateDataKey and kms:Decrypt on that.",
        ),
        "NonExistentQueue" | "QueueDoesNotExist" | "NotFound" | "InvalidAddress" => {
            Failure::blocked(cause, CORRECT_NAME)
        }
        "AccessDenied" | "AuthorizationError" => Failure::blocked(
            cause,
            "Allow the action in the role's policy, and across accounts in the resource's own too.",
        ),
        "InvalidSecurity" => Failure::blocked(cause, "Use an `https://` endpoint."),
        _ if code.contains("Parameter") && is_about_target => Failure::blocked(cause, CORRECT_NAME),
        "InvalidMessageContents"
        | "BatchRequestTooLong"
        | "MessageTooLong"
        | "InvalidParameter"
        | "InvalidParameterValue"
        | "ParameterValueInvalid" => Failure::rejected(cause, ADAPT),
        _ => Failure::retry(cause, "If this lasts, check the service's health and quotas."),
    }
}
