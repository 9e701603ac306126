//! A Kafka sink's `auth`: the ways to authenticate with tokens.

use schemars::JsonSchema;
use serde::Deserialize;

use super::oauth::OAuth;
use super::token::Token;
use crate::base::Fault;
use crate::sink::Outcome;

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(tag = "type")]
#[schemars(extend("type" = "object"))]
pub enum Auth {
    /// OAuth client credentials, as Confluent Cloud takes them.
    #[serde(rename = "oauth")]
    OAuth(OAuth),
    /// Amazon MSK's IAM access control.
    #[cfg(feature = "msk")]
    #[serde(rename = "aws_msk_iam")]
    Msk(super::msk::Iam),
}

impl Auth {
    /// The librdkafka properties that go with it.
    pub const PROPERTIES: [(&str, &str); 2] =
        [("security.protocol", "SASL_SSL"), ("sasl.mechanism", "OAUTHBEARER")];

    pub async fn new_token(&self) -> Outcome<Token> {
        match self {
            Self::OAuth(oauth) => oauth.new_token().await,
            #[cfg(feature = "msk")]
            Self::Msk(iam) => iam.new_token().await,
        }
    }

    pub fn problems(&self) -> Vec<(String, Fault)> {
        match self {
            Self::OAuth(oauth) => oauth.problems(),
            #[cfg(feature = "msk")]
            Self::Msk(iam) => iam.access().problems(),
        }
    }

    #[cfg_attr(not(feature = "msk"), expect(unused_variables))]
    pub fn warnings(&self, brokers: &[String]) -> Vec<(String, Fault)> {
        match self {
            Self::OAuth(oauth) => Vec::from_iter(oauth.warning()),
            #[cfg(feature = "msk")]
            Self::Msk(iam) => iam.warnings(brokers),
        }
    }
}
