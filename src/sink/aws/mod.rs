//! What the users of AWS share: credentials and roles, a client that renews them, and batching.

mod access;
pub(super) mod batch;
pub(super) mod credentials;
pub(super) mod entry;
mod queue_url;

use aws_config::SdkConfig;
use aws_smithy_runtime_api::client::orchestrator::HttpResponse;
use aws_smithy_runtime_api::client::result::SdkError;
use aws_smithy_types::error::metadata::ProvideErrorMetadata;

pub use access::Access;
pub use entry::classify as classify_for_queues;
pub use queue_url::QueueUrl;

use super::connection::Shared;
use super::{Extent, Failure, Nature};
use crate::base::{Fault, causes, root_cause};

const BAD_CREDENTIALS: [&str; 8] = [
    "ExpiredToken",
    "UnrecognizedClient",
    "InvalidClientTokenId",
    "InvalidSignature",
    "IncompleteSignature",
    "SignatureDoesNotMatch",
    "RequestExpired",
    "MissingAuthenticationToken",
];

/// An error code and its message, as a service has given them for a request or one of its entries.
pub struct Refusal<'a> {
    /// As [`bare`] gives it.
    pub code: &'a str,
    /// In lower case.
    detail: String,
    /// All of it, for a person.
    pub cause: String,
}

impl Refusal<'_> {
    pub fn mentions(&self, words: &[&str]) -> bool {
        words.iter().any(|word| self.detail.contains(word))
    }
}

pub struct Error {
    pub failure: Failure,
    /// Whether a policy has refused the call.
    pub is_denied: bool,
    is_about_credentials: bool,
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self { failure, is_denied: false, is_about_credentials: false }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        error.failure
    }
}

impl Error {
    /// For a call that carried no message, so that whatever was refused is the target's name.
    pub fn of_lookup(self, advice: &str) -> Failure {
        match self.failure {
            Failure { nature: Nature::Rejected, fault } => Failure::blocked(fault.cause, advice),
            failure => failure.of(Extent::Target),
        }
    }
}

/// One AWS service, whose SDK client is a `C`.
pub struct Service<C> {
    name: &'static str,
    access: Access,
    make: fn(&SdkConfig) -> C,
    /// What the service's own error codes mean.
    classify: fn(Refusal) -> Failure,
    client: Shared<C>,
}

impl<C> Service<C> {
    pub fn new(
        name: &'static str,
        access: Access,
        make: fn(&SdkConfig) -> C,
        classify: fn(Refusal) -> Failure,
    ) -> Self {
        Self { name, access, make, classify, client: Shared::default() }
    }

    /// Makes one request, and never retries.
    pub async fn call<T, E, Reply>(&self, request: impl FnOnce(&C) -> Reply) -> Result<T, Error>
    where
        Reply: Future<Output = Result<T, SdkError<E, HttpResponse>>>,
        E: ProvideErrorMetadata + std::error::Error + 'static,
    {
        let connect = async || Ok((self.make)(&self.access.load().await?));
        let client = self.client.get(|_| true, connect).await?;
        let error = match Box::pin(request(&client)).await {
            Ok(reply) => return Ok(reply),
            Err(error) => self.explain(&error),
        };
        if error.is_about_credentials {
            // The SDK caches credentials. A new client reads the renewed ones.
            self.client.discard(&client).await;
        }
        Err(error)
    }

    /// What an error code means.
    pub fn refused(&self, code: &str, detail: Option<&str>) -> Failure {
        let shown = credentials::showable(code, detail);
        let cause = format!("{}: {code}: {shown}", self.name);
        let detail = detail.and_then(|text| text.lines().next()).unwrap_or_default();
        match bare(code) {
            code if BAD_CREDENTIALS.contains(&code) => Failure::blocked(cause, credentials::RENEW),
            code => (self.classify)(Refusal { code, detail: detail.to_lowercase(), cause }),
        }
    }

    /// For a 200 that lacks `what`. The SDK takes any that it can parse, even an empty one.
    pub fn incomplete(&self, what: &str) -> Failure {
        Failure::retry(
            format!("{}: IncompleteReply: a 200 came without {what}", self.name),
            "If this lasts, check that the address is the service's own, and any proxy before it.",
        )
    }

    fn explain<E>(&self, error: &SdkError<E, HttpResponse>) -> Error
    where
        E: ProvideErrorMetadata + std::error::Error + 'static,
    {
        let name = self.name;
        if matches!(error, SdkError::DispatchFailure(_)) && credentials::are_lacking(error) {
            let failure = credentials::explain(error).after(&format!("{name}: "));
            return Error { failure, is_denied: false, is_about_credentials: true };
        }
        // The status of a reply that was cut short says nothing.
        let is_whole = !causes(error).any(|cause| cause.is::<hyper::Error>());
        let status = error.raw_response().filter(|_| is_whole).map(|reply| reply.status().as_u16());
        let failure = match (error.code(), status) {
            (Some(code), _) => self.refused(code, error.message()),
            (_, Some(413)) => Failure::too_large(format!("what {name} takes in a request")),
            (_, Some(status)) => Failure::retry(
                format!("{name}: HTTP {status}: no error code"),
                "If this lasts, check `endpoint`.",
            ),
            (None, None) => Failure::retry(
                format!("cannot reach {name}: {}", root_cause(error)),
                "Check the network, `region` and `endpoint`.",
            ),
        };
        let code = bare(error.code().unwrap_or_default());
        Error {
            failure,
            is_denied: matches!(code, "AccessDenied" | "AuthorizationError"),
            is_about_credentials: BAD_CREDENTIALS.contains(&code),
        }
    }
}

/// An error code without the prefix and the suffix that only some of AWS's protocols add.
fn bare(code: &str) -> &str {
    code.trim_start_matches("AWS.SimpleQueueService.").trim_end_matches("Exception")
}

/// The warning for a role that may publish to a target, but not look it up.
pub fn cannot_look_up(action: &str) -> Fault {
    Fault::new(
        format!("not allowed {action}, so it was not looked up"),
        "Allow that, or check the name and the account yourself.",
    )
}
