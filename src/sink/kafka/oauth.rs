//! Tokens from an identity provider, by OAuth's client credentials grant.

use std::collections::BTreeMap;
use std::time::Duration;

use reqwest::header::{ACCEPT, CONTENT_TYPE};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;
use url::{Url, form_urlencoded};

use super::token::Token;
use crate::base::{Fault, Secret, http, printable, root_cause, shortened};
use crate::sink::tls::{self, Tls};
use crate::sink::{Failure, Outcome};

const PROVIDER: &str = "the token endpoint";
const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_REPLY: usize = 256 << 10;
/// For a reply without `expires_in`.
const ASSUMED_SECONDS: u64 = 300;
const MAX_SECONDS: u64 = 86_400;

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct OAuth {
    /// The identity provider's token endpoint.
    token_url: Secret,
    client_id: String,
    client_secret: Secret,
    scope: Option<String>,
    /// SASL extensions, such as Confluent Cloud's `logicalCluster` and `identityPoolId`.
    #[serde(default)]
    extensions: BTreeMap<String, String>,
    /// For the token endpoint. The brokers' TLS is set in `properties`.
    tls: Option<Tls>,
}

impl OAuth {
    fn url(&self) -> Option<Url> {
        Url::parse(self.token_url.expose())
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"))
    }

    pub(super) fn problems(&self) -> Vec<(String, Fault)> {
        let mut problems = Vec::from_iter(self.tls.as_ref().and_then(Tls::problem));
        if self.url().is_none() {
            let advice = "Write it like `https://login.example.com/oauth2/token`.";
            problems.push(("token_url".into(), Fault::new("not a token endpoint's URL", advice)));
        }
        for (name, value) in &self.extensions {
            let is_name = !matches!(name.as_str(), "" | "auth")
                && name.chars().all(|c| c.is_ascii_alphabetic());
            if !is_name || !value.chars().all(|c| c.is_ascii_graphic()) {
                let advice =
                    "Use only letters in its name, and only ASCII with no spaces in its value.";
                let fault = Fault::new("cannot be sent as a SASL extension", advice);
                problems.push((format!("extensions.{name}"), fault));
            }
        }
        problems
    }

    pub(super) fn warning(&self) -> Option<(String, Fault)> {
        let url = self.url().filter(|url| url.scheme() == "http")?;
        let fault = Fault::new("would send the client's secret unencrypted", "Use `https://`.");
        (!matches!(url.host_str()?, "localhost" | "127.0.0.1" | "[::1]"))
            .then(|| ("token_url".into(), fault))
    }

    pub(super) async fn new_token(&self) -> Outcome<Token> {
        let is_encrypted = self.url().is_some_and(|url| url.scheme() == "https");
        let tls = tls::config(self.tls.as_ref(), is_encrypted).await?;
        let (status, reply) = self.ask(tls::http_client(tls)).await.map_err(|error| {
            let error = error.without_url();
            tls::refusal(PROVIDER, &error).unwrap_or_else(|| {
                let cause = format!("cannot reach {PROVIDER}: {}", root_cause(&error));
                Failure::retry(cause, "Check that it is up, and `auth.token_url`.")
            })
        })?;
        if let (200, Some(token)) = (status, reply["access_token"].as_str()) {
            // Some providers write the number as text.
            let seconds = &reply["expires_in"];
            let seconds = seconds.as_u64().or_else(|| seconds.as_str()?.parse().ok());
            let lifetime = Duration::from_secs(seconds.unwrap_or(ASSUMED_SECONDS).min(MAX_SECONDS));
            let extensions = self.extensions.clone().into_iter().flat_map(<[_; 2]>::from);
            return Ok(Token::new(token.into(), lifetime, extensions.collect()));
        }
        // The error's description is left out, because it can repeat what was sent.
        let code = printable(&shortened(reply["error"].as_str().unwrap_or("no token"), 50));
        let cause = format!("{PROVIDER} answered {status}: {code}");
        Err(match status {
            408 | 429 | 500.. => {
                Failure::retry(cause, "If this lasts, check the identity provider.")
            }
            _ => Failure::blocked(
                cause,
                "Check `token_url`, `client_id`, `client_secret` and `scope`.",
            ),
        })
    }

    async fn ask(&self, client: reqwest::ClientBuilder) -> reqwest::Result<(u16, Value)> {
        let scope = self.scope.as_deref().map(|scope| ("scope", scope));
        let fields = [("grant_type", "client_credentials")].into_iter().chain(scope);
        let form = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        let request = (client.timeout(TIMEOUT).build()?.post(self.token_url.expose()))
            .basic_auth(&self.client_id, Some(self.client_secret.expose()))
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded")
            .header(ACCEPT, "application/json");
        let response = request.body(form).send().await?;
        let status = response.status().as_u16();
        let body = http::read_body(response, MAX_REPLY).await?.unwrap_or_default();
        Ok((status, serde_json::from_slice(&body).unwrap_or_default()))
    }
}
