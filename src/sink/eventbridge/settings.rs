//! An EventBridge sink's settings, and the AWS client that they make.

use std::sync::Arc;
use std::time::Duration;

use aws_config::retry::RetryConfig;
use aws_config::sts::AssumeRoleProvider;
use aws_config::timeout::TimeoutConfig;
use aws_config::{BehaviorVersion, Region};
use aws_sdk_eventbridge::Client;
use schemars::JsonSchema;
use serde::Deserialize;

use super::EventBridge;
use crate::base::{Fault, Secret, Size};
use crate::rules::{Addressing, Field, Template};
use crate::sink::{Failure, Kind, Sink};

const TIMEOUT: Duration = Duration::from_secs(10);
const AWS_DOMAINS: [&str; 3] = [".amazonaws.com", ".amazonaws.com.cn", ".api.aws"];

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Settings {
    /// Defaults to the region that the AWS SDK finds.
    region: Option<String>,
    /// The bus's name or ARN, which may hold placeholders.
    bus: Template,
    /// The `source` of each event. Defaults to `stripe`.
    #[serde(default = "default_source")]
    event_source: Template,
    /// Another address for EventBridge, such as a VPC endpoint or an emulator.
    endpoint: Option<String>,
    /// A role to assume with the credentials that the AWS SDK finds.
    role_arn: Option<String>,
    /// The external id that the role asks for.
    external_id: Option<Secret>,
    /// A request, and so each event, stays under this size. Defaults to `1MB`.
    #[serde(default = "default_request_size")]
    pub(super) max_request_size: Size,
}

fn default_source() -> Template {
    Template::text("stripe")
}

fn default_request_size() -> Size {
    Size(1_000_000)
}

impl Kind for Settings {
    fn name(&self) -> &'static str {
        "eventbridge"
    }

    fn addressing(&self) -> Addressing {
        let alphabet = |c: char| c.is_ascii_alphanumeric() || "._-/:".contains(c);
        let field = |name, template: &Template, fault: fn(&Template) -> _| {
            Some(Field { name, template: template.clone(), alphabet, fault })
        };
        let reserved = |source: &Template| {
            let fault = Fault::new("AWS reserves sources that start with `aws.`", "Use `stripe`.");
            source.fixed_text().starts_with("aws.").then_some(fault).or(source.fault_if_empty())
        };
        Addressing {
            target: field("bus", &self.bus, Template::fault_if_empty),
            routing_key: field("event_source", &self.event_source, reserved),
        }
    }

    fn problems(&self) -> Vec<(String, Fault)> {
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

    fn warnings(&self) -> Vec<(String, Fault)> {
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
        let is_region = |region: &str| {
            region.matches('-').count() > 1 && region.ends_with(|c: char| c.is_ascii_digit())
        };
        if self.endpoint.is_none()
            && self.region.as_deref().is_some_and(|region| !is_region(region))
        {
            let fault = Fault::new("is not shaped like a region", "Write it like `us-east-1`.");
            warnings.push(("region".into(), fault));
        }
        warnings
    }

    fn build(&self) -> Arc<dyn Sink> {
        Arc::new(EventBridge::new(self.clone()))
    }
}

impl Settings {
    pub(super) async fn client(&self) -> Result<Client, Failure> {
        let mut loader = aws_config::defaults(BehaviorVersion::latest())
            .retry_config(RetryConfig::disabled())
            .timeout_config(TimeoutConfig::builder().operation_timeout(TIMEOUT).build());
        if let Some(region) = &self.region {
            loader = loader.region(Region::new(region.clone()));
        }
        let shared = loader.load().await;
        if shared.region().is_none() {
            return Err(Failure::blocked(
                "no AWS region",
                "Set the sink's `region`, or AWS_REGION.",
            ));
        }
        let mut config = aws_sdk_eventbridge::config::Builder::from(&shared);
        if let Some(endpoint) = &self.endpoint {
            config = config.endpoint_url(endpoint);
        }
        if let Some(arn) = &self.role_arn {
            let mut role = AssumeRoleProvider::builder(arn).session_name("thinbridge");
            if let Some(id) = &self.external_id {
                role = role.external_id(id.expose());
            }
            // Set like this, an endpoint still gives way to AWS_ENDPOINT_URL_STS.
            let mut for_sts = shared.to_builder();
            for_sts.set_endpoint_url(shared.endpoint_url().or(self.emulator()).map(Into::into));
            config = config.credentials_provider(role.configure(&for_sts.build()).build().await);
        }
        Ok(Client::from_conf(config.build()))
    }

    /// An endpoint at AWS serves only EventBridge. Any other is taken to serve STS too.
    fn emulator(&self) -> Option<&str> {
        let url = url::Url::parse(self.endpoint.as_ref()?).ok()?;
        let is_at_aws =
            AWS_DOMAINS.iter().any(|aws| url.host_str().is_some_and(|host| host.ends_with(aws)));
        self.endpoint.as_deref().filter(|_| !is_at_aws)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No test may call AWS, so the real binary cannot show this.
    #[test]
    fn an_endpoint_at_aws_is_not_asked_for_a_role() {
        let is_asked = |endpoint: &str| {
            let settings = serde_json::json!({"bus": "b", "endpoint": endpoint});
            serde_json::from_value::<Settings>(settings).unwrap().emulator().is_some()
        };
        assert!(!is_asked("https://vpce-1.events.us-east-1.vpce.amazonaws.com"));
        assert!(is_asked("http://127.0.0.1:4566"));
    }
}
