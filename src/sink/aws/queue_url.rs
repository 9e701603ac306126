//! What an SQS queue's URL says about where the queue is.

use url::Url;

use super::Access;
use super::access::{is_at_aws, is_region};
use crate::base::Fault;

pub struct QueueUrl(Url);

impl QueueUrl {
    /// The queue's name may be missing, as it is in the text before a placeholder.
    pub fn parse(text: &str) -> Result<Self, Fault> {
        let is_shaped = |url: &Url| {
            matches!(url.scheme(), "http" | "https") && url.path().matches('/').count() > 1
        };
        Url::parse(text).ok().filter(is_shaped).map(Self).ok_or(Fault::new(
            "not a queue's URL",
            "Write it like `https://sqs.us-east-1.amazonaws.com/123456789012/NAME`.",
        ))
    }

    pub fn region(&self) -> Option<&str> {
        let host = self.0.host_str().filter(|_| is_at_aws(&self.0))?;
        host.rsplit('.').find(|label| is_region(label))
    }

    pub fn origin(&self) -> String {
        self.0.origin().ascii_serialization()
    }

    pub fn account(&self) -> Option<&str> {
        self.0.path().rsplit('/').nth(1)
    }

    /// Fills in what the settings leave out. The SDK would call AWS even for an emulator's queue.
    pub fn complete(&self, access: &Access) -> Access {
        let emulator = (!is_at_aws(&self.0)).then(|| self.origin());
        Access { endpoint: access.endpoint.clone().or(emulator), ..access.or_region(self.region()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No test may call AWS, so the real binary cannot show this.
    #[test]
    fn a_url_gives_its_region_at_aws_and_its_endpoint_elsewhere() {
        let read = |url: &str| {
            let unset = serde_json::from_str("{}").unwrap();
            let Access { region, endpoint, .. } = QueueUrl::parse(url).unwrap().complete(&unset);
            (region, endpoint)
        };
        for host in ["sqs.eu-west-1", "eu-west-1.queue", "vpce-0a1-b2.sqs.eu-west-1.vpce"] {
            let url = format!("https://{host}.amazonaws.com/123456789012/q");
            assert_eq!(read(&url), (Some("eu-west-1".into()), None));
        }
        assert_eq!(read("http://localhost:4566/0/q"), (None, Some("http://localhost:4566".into())));
    }
}
