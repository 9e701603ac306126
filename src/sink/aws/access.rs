//! Where AWS is and who calls it: the settings, and the SDK config that they make.

use std::time::Duration;

use aws_config::retry::RetryConfig;
use aws_config::sts::AssumeRoleProvider;
use aws_config::timeout::TimeoutConfig;
use aws_config::{BehaviorVersion, Region, SdkConfig};
use aws_credential_types::provider::SharedCredentialsProvider;
use aws_types::origin::Origin;
use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use crate::base::{Fault, Secret};
use crate::sink::{Failure, Outcome};

const TIMEOUT: Duration = Duration::from_secs(10);
const AWS_DOMAINS: [&str; 4] = [".amazonaws.com", ".amazonaws.com.cn", ".amazonaws.eu", ".api.aws"];

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Access {
    /// Defaults to the region in the queue's URL or the topic's ARN, or else the AWS SDK's.
    pub region: Option<String>,
    /// Another address for the service, such as a VPC endpoint or an emulator.
    pub endpoint: Option<String>,
    /// A role to assume with the credentials that the AWS SDK finds.
    pub role_arn: Option<String>,
    /// The external id that the role asks for.
    pub external_id: Option<Secret>,
}

impl Access {
    pub fn problems(&self) -> Vec<(String, Fault)> {
        let mut problems = Vec::new();
        if self.endpoint.as_ref().is_some_and(|url| !url.starts_with("http")) {
            problems
                .push(("endpoint".into(), Fault::new("not a URL", "Start it with `https://`.")));
        }
        if self.external_id.is_some() && self.role_arn.is_none() {
            let fault = Fault::new("there is no role to assume", "Set `role_arn` too.");
            problems.push(("external_id".into(), fault));
        }
        problems
    }

    /// `implied` is the region that the target's own name holds.
    pub fn warnings(&self, implied: Option<&str>) -> Vec<(String, Fault)> {
        let mut warnings = Vec::new();
        if self
            .role_arn
            .as_ref()
            .is_some_and(|arn| !arn.starts_with("arn:") || !arn.contains(":role/"))
        {
            let advice = "Write it like `arn:aws:iam::123456789012:role/NAME`.";
            warnings
                .push(("role_arn".into(), Fault::new("is not shaped like a role's ARN", advice)));
        }
        let fault = match (self.region.as_deref(), implied) {
            (Some(region), _) if self.endpoint.is_none() && !is_region(region) => {
                Fault::new("is not shaped like a region", "Write it like `us-east-1`.")
            }
            (Some(region), Some(implied)) if region != implied => {
                Fault::new(format!("is not the target's, which is `{implied}`"), "Remove it.")
            }
            _ => return warnings,
        };
        warnings.push(("region".into(), fault));
        warnings
    }

    pub fn or_region(&self, implied: Option<&str>) -> Self {
        Self { region: self.region.clone().or(implied.map(Into::into)), ..self.clone() }
    }

    pub async fn load(&self) -> Outcome<SdkConfig> {
        let mut loader = aws_config::defaults(BehaviorVersion::latest())
            .retry_config(RetryConfig::disabled())
            .timeout_config(TimeoutConfig::builder().operation_timeout(TIMEOUT).build());
        if let Some(region) = &self.region {
            loader = loader.region(Region::new(region.clone()));
        }
        let found = loader.load().await;
        if found.region().is_none() {
            return Err(Failure::blocked("no AWS region", "Set `region`, or AWS_REGION."));
        }
        let mut config = found.to_builder();
        if let Some(endpoint) = &self.endpoint {
            config.set_endpoint_url(Some(endpoint.clone()));
            // Without this, it would give way to a variable such as AWS_ENDPOINT_URL_SQS.
            config.insert_origin("endpoint_url", Origin::shared_config());
        }
        if let Some(arn) = &self.role_arn {
            let mut role = AssumeRoleProvider::builder(arn).session_name("thinbridge");
            if let Some(id) = &self.external_id {
                role = role.external_id(id.expose());
            }
            // Set like this, an endpoint still gives way to AWS_ENDPOINT_URL_STS.
            let mut for_sts = found.to_builder();
            for_sts.set_endpoint_url(found.endpoint_url().or(self.emulator()).map(Into::into));
            let role = role.configure(&for_sts.build()).build().await;
            config.set_credentials_provider(Some(SharedCredentialsProvider::new(role)));
        }
        Ok(config.build())
    }

    /// An endpoint at AWS serves only its own service. Any other is taken to serve STS too.
    fn emulator(&self) -> Option<&str> {
        self.endpoint.as_deref().filter(|url| Url::parse(url).is_ok_and(|url| !is_at_aws(&url)))
    }
}

pub(super) fn is_at_aws(url: &Url) -> bool {
    AWS_DOMAINS.iter().any(|aws| url.host_str().is_some_and(|host| host.ends_with(aws)))
}

pub(super) fn is_region(text: &str) -> bool {
    text.matches('-').count() > 1 && text.ends_with(|c: char| c.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No test may call AWS, so the real binary cannot show this.
    #[test]
    fn an_endpoint_at_aws_is_not_asked_for_a_role() {
        let is_asked = |endpoint: &str| {
            let settings = serde_json::json!({"endpoint": endpoint});
            serde_json::from_value::<Access>(settings).unwrap().emulator().is_some()
        };
        assert!(!is_asked("https://vpce-1.events.us-east-1.vpce.amazonaws.com"));
        assert!(is_asked("http://127.0.0.1:4566"));
    }
}
