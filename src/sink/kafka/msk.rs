//! Amazon MSK's IAM authentication. A token is a presigned URL, which the broker has AWS check.

use std::time::{Duration, SystemTime};

use aws_credential_types::Credentials;
use aws_credential_types::provider::ProvideCredentials;
use aws_sigv4::http_request::{SignableBody, SignableRequest, SignatureLocation};
use aws_sigv4::http_request::{SigningSettings, sign};
use aws_sigv4::sign::v4::SigningParams;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use super::token::Token;
use crate::base::{Fault, Secret};
use crate::sink::aws::{Access, credentials};
use crate::sink::{Failure, Outcome};

const LIFETIME: Duration = Duration::from_secs(900);
/// Under the SDK's own for a call to STS, whose error would not show that it may pass.
const TIMEOUT: Duration = Duration::from_secs(8);

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Iam {
    /// The cluster's region. Defaults to the region that the AWS SDK finds.
    region: Option<String>,
    /// A role to assume with the credentials that the AWS SDK finds.
    role_arn: Option<String>,
    /// The external id that the role asks for.
    external_id: Option<Secret>,
}

impl Iam {
    pub(super) fn access(&self) -> Access {
        let Self { region, role_arn, external_id } = self.clone();
        Access { region, endpoint: None, role_arn, external_id }
    }

    pub(super) fn warnings(&self, brokers: &[String]) -> Vec<(String, Fault)> {
        let at_aws = brokers.iter().find_map(|broker| broker.split_once(".amazonaws.com:"));
        let mut warnings =
            self.access().warnings(at_aws.and_then(|(host, _)| host.rsplit('.').next()));
        if at_aws.is_some_and(|(_, port)| ["9092", "9094", "9096", "9194", "9196"].contains(&port))
        {
            let advice = "Use the bootstrap servers for IAM, on port 9098, or 9198 if public.";
            let fault = Fault::new("MSK does not take IAM on the port in `brokers`", advice);
            warnings.push(("type".into(), fault));
        }
        if let Some(advice) = cure_for_session_name().filter(|_| self.role_arn.is_none()) {
            let cause = "the role's session name changes when its credentials are renewed, so MSK \
                         would end the connection";
            warnings.push(("type".into(), Fault::new(cause, advice)));
        }
        warnings
    }

    pub(super) async fn new_token(&self) -> Outcome<Token> {
        self.sign().await.map_err(|failure| failure.after("cannot make a token for MSK: "))
    }

    /// Looks for credentials anew each time, and so finds renewed ones.
    async fn sign(&self) -> Outcome<Token> {
        let config = self.access().load().await?;
        let chain = config.credentials_provider().zip(config.region());
        let (provider, region) = chain.ok_or_else(|| credentials::lacking("none are set up"))?;
        let found = tokio::time::timeout(TIMEOUT, provider.provide_credentials()).await;
        let found = found.map_err(|_| credentials::delayed("timed out"))?;
        let found = found.map_err(|error| credentials::explain(&error))?;
        let now = SystemTime::now();
        let left = found.expiry().map(|expiry| expiry.duration_since(now).unwrap_or_default());
        let url = presign(region.as_ref(), found, now)
            .map_err(|error| Failure::blocked(error.to_string(), "Check `region`."))?;
        let lifetime = left.unwrap_or(LIFETIME).min(LIFETIME);
        Ok(Token::new(URL_SAFE_NO_PAD.encode(url.as_str()), lifetime, Vec::new()))
    }
}

/// Looks at the sources of credentials in the SDK's order. Gives nothing if the name is stable.
fn cure_for_session_name() -> Option<&'static str> {
    let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    if is_set("AWS_ACCESS_KEY_ID") {
        None
    } else if is_set("AWS_WEB_IDENTITY_TOKEN_FILE") {
        let advice = "Set the variable AWS_ROLE_SESSION_NAME to `thinbridge`.";
        (!is_set("AWS_ROLE_SESSION_NAME")).then_some(advice)
    } else {
        is_set("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE").then_some(
            "EKS Pod Identity ignores AWS_ROLE_SESSION_NAME. Set `role_arn` to a role that allows \
             the pod's role sts:AssumeRole and sts:TagSession.",
        )
    }
}

fn presign(region: &str, credentials: Credentials, now: SystemTime) -> anyhow::Result<Url> {
    let address = format!("https://kafka.{region}.amazonaws.com/?Action=kafka-cluster%3AConnect");
    let mut settings = SigningSettings::default();
    settings.signature_location = SignatureLocation::QueryParams;
    settings.expires_in = Some(LIFETIME);
    let identity = credentials.into();
    let params = SigningParams::builder().identity(&identity).region(region).name("kafka-cluster");
    let params = params.time(now).settings(settings).build()?.into();
    let request = SignableRequest::new("GET", &address, [].into_iter(), SignableBody::empty())?;
    let (signed, _) = sign(request, &params)?.into_parts();
    let mut url = Url::parse(&address)?;
    url.query_pairs_mut()
        .extend_pairs(signed.params())
        .append_pair("User-Agent", concat!("thinbridge/", env!("CARGO_PKG_VERSION")));
    Ok(url)
}
