//! Why the SDK has no credentials: a wrong set-up, or an outage of the service that issues them.

use std::error::Error;

use aws_credential_types::provider::error::CredentialsError;
use aws_smithy_runtime_api::client::result::ConnectorError;
use aws_smithy_types::error::metadata::ErrorMetadata;

use crate::base::{causes, root_cause, shortened};
use crate::sink::Failure;

const MAX_DETAIL: usize = 500;
pub const RENEW: &str = "Give the gateway valid AWS credentials, and check its clock.";
const REACH_ISSUER: &str =
    "If this lasts, check the network to STS, or to the agent that gives out credentials.";
/// How the SDK's cache starts its own errors, which are plain text.
const FROM_CACHE: &str = "credential ";
/// Looked for in an error's debug text, since no type that we can name holds an issuer's status.
const PASSING: [&str; 5] = [
    "StatusCode(5",
    "StatusCode(429)",
    "Throttling",
    "IDPCommunicationError",
    "resolution timed out",
];

/// The SDK files these under "other" failures to send, and a dropped connection too.
pub fn are_lacking(error: &(dyn Error + 'static)) -> bool {
    causes(error).any(|cause| cause.is::<CredentialsError>())
        || root_cause(error).starts_with(FROM_CACHE)
}

pub fn explain(error: &(dyn Error + 'static)) -> Failure {
    // A role is assumed with other credentials, whose error is then inside that of its request.
    let own = causes(error).filter(|cause| cause.is::<CredentialsError>()).last();
    let own = own.or(causes(error).last()).unwrap_or(error);
    let refusal = causes(own).find_map(|cause| cause.downcast_ref::<ErrorMetadata>());
    let detail = match refusal.and_then(|refusal| Some((refusal.code()?, refusal.message()))) {
        Some((code, message)) => format!("{code}: {}", showable(code, message)),
        None if matches!(own.downcast_ref(), Some(CredentialsError::CredentialsNotLoaded(_))) => {
            "none are in the environment or a profile, and no task or instance gave any".into()
        }
        None => showable("", Some(&root_cause(own))),
    };
    if may_pass(own) { delayed(&detail) } else { lacking(&detail) }
}

pub fn delayed(detail: &str) -> Failure {
    Failure::retry(format!("cannot fetch AWS credentials: {detail}"), REACH_ISSUER)
}

pub fn lacking(detail: &str) -> Failure {
    Failure::blocked(format!("NoCredentials: {detail}"), RENEW)
}

/// Whether the issuer gave no answer, or one that says to try again.
fn may_pass(error: &(dyn Error + 'static)) -> bool {
    let is_cut =
        |cause: &(dyn Error + 'static)| cause.is::<ConnectorError>() || cause.is::<hyper::Error>();
    let text = format!("{error:?}");
    causes(error).any(is_cut) || PASSING.iter().any(|sign| text.contains(sign))
}

/// As much of an error's message as may be shown.
pub fn showable(code: &str, message: Option<&str>) -> String {
    match message.and_then(|text| text.lines().next()) {
        // STS quotes a value that it finds invalid.
        Some(line) if line.contains("'externalId'") => "`external_id` is not valid".into(),
        // The message of a signature error quotes the request, session token included.
        Some(line) if !code.contains("Signature") => shortened(line, MAX_DETAIL),
        _ => "refused".into(),
    }
}
