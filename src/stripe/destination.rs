//! Stripe's event destinations: the API under `/v2/core/event_destinations`.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use reqwest::Method;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::client::decode;
use super::path::escape;
use super::{ApiError, ApiPath, Client, Payload, Request, Version};
use crate::base::{Secret, backoff};

/// The most that one account may have.
pub const LIMIT: usize = 16;
const RETRIES: u32 = 3;
const PATH: &str = "/v2/core/event_destinations";
/// Stripe leaves the URL null unless asked for it.
const URL: &str = "webhook_endpoint.url";
/// The values of `events_from` that older API versions have, and how they spell them.
const OLD_SCOPES: [(&str, &str); 2] = [("@self", "self"), ("@accounts", "other_accounts")];

#[derive(Clone, Serialize, Deserialize)]
pub struct Destination {
    pub id: String,
    pub name: String,
    pub r#type: String,
    pub status: String,
    pub event_payload: Payload,
    pub enabled_events: Vec<String>,
    pub events_from: Option<Vec<String>>,
    pub metadata: Option<BTreeMap<String, String>>,
    pub webhook_endpoint: Option<Endpoint>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub amazon_eventbridge: Option<PartnerSource>,
}

/// The partner event source that Stripe makes in an AWS account.
#[derive(Clone, Serialize, Deserialize)]
pub struct PartnerSource {
    pub aws_account_id: String,
    pub aws_event_source_arn: String,
    /// `pending` until it is tied to an event bus, and then `active`.
    pub aws_event_source_status: String,
}

impl PartnerSource {
    /// Its bus must have the same name.
    pub fn name(&self) -> &str {
        let arn = &self.aws_event_source_arn;
        arn.split_once(":event-source/").map_or(arn, |(_, name)| name)
    }

    pub fn region(&self) -> &str {
        self.aws_event_source_arn.split(':').nth(3).unwrap_or_default()
    }
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Kind {
    #[value(name = "webhook_endpoint", alias = "webhook")]
    Webhook,
    #[value(name = "amazon_eventbridge", alias = "eventbridge")]
    EventBridge,
}

impl Kind {
    /// A destination's `type`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Webhook => "webhook_endpoint",
            Self::EventBridge => "amazon_eventbridge",
        }
    }
}

/// Where a new destination is to send.
pub enum SendsTo<'a> {
    Url(&'a str),
    EventBridge { account: &'a str, region: &'a str },
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Endpoint {
    pub url: Option<String>,
    #[serde(skip_serializing)]
    pub signing_secret: Option<Secret>,
}

impl Destination {
    pub fn url(&self) -> Option<&str> {
        self.webhook_endpoint.as_ref()?.url.as_deref()
    }

    /// Its URL, or its partner event source, for a person.
    pub fn address(&self) -> Option<&str> {
        self.url().or(self.amazon_eventbridge.as_ref().map(PartnerSource::name))
    }

    /// Whose events it gets, in today's spelling.
    pub fn scopes(&self) -> BTreeSet<&str> {
        let Some(scopes) = &self.events_from else { return BTreeSet::from(["@self"]) };
        let current = |scope| OLD_SCOPES.into_iter().find(|(_, old)| *old == scope);
        scopes.iter().map(|scope| current(scope).map_or(scope.as_str(), |(now, _)| now)).collect()
    }

    /// Whether it is a Connect endpoint, which in live mode gets test events too.
    pub fn is_for_connected_accounts(&self) -> bool {
        self.scopes().iter().any(|scope| scope.ends_with("@accounts"))
    }
}

/// A destination to create.
pub struct Draft<'a> {
    pub name: &'a str,
    pub sends_to: SendsTo<'a>,
    pub payload: Payload,
    pub types: &'a [String],
    pub events_from: &'a [String],
    pub metadata: BTreeMap<&'a str, &'a str>,
    /// The API version that snapshots are written in.
    pub api_version: &'a str,
}

impl Client {
    pub async fn destinations(&self) -> Result<Vec<Destination>, ApiError> {
        #[derive(Deserialize)]
        struct Page {
            data: Vec<Destination>,
            next_page_url: Option<String>,
        }

        let mut all = Vec::new();
        let mut next = Some(format!("{PATH}?include[0]={URL}"));
        while let Some(url) = next {
            let page: Page = self.call(Method::GET, &url, None).await?;
            next = page.next_page_url.filter(|next| *next != url && !page.data.is_empty());
            all.extend(page.data);
        }
        Ok(all)
    }

    /// The reply is the only one that ever holds the signing secret.
    pub async fn create_destination(&self, draft: Draft<'_>) -> Result<Destination, ApiError> {
        let mut body = json!({
            "name": draft.name,
            "event_payload": draft.payload,
            "enabled_events": draft.types,
            "metadata": draft.metadata,
        });
        let (kind, details) = match draft.sends_to {
            SendsTo::Url(url) => {
                body["include"] = json!(["webhook_endpoint.signing_secret", URL]);
                (Kind::Webhook, json!({"url": url}))
            }
            SendsTo::EventBridge { account, region } => {
                (Kind::EventBridge, json!({"aws_account_id": account, "aws_region": region}))
            }
        };
        (body["type"], body[kind.name()]) = (kind.name().into(), details);
        if !draft.events_from.is_empty() {
            let scopes = draft.events_from.iter().map(|scope| self.spell_scope(scope));
            body["events_from"] = json!(scopes.collect::<Option<Vec<_>>>().ok_or_else(|| {
                let first = Version::FIRST_WITH_SCOPES;
                let cause = format!("an organization's events need `api_version` {first} or later");
                ApiError::permanent(None, cause)
            })?);
        }
        if draft.payload == Payload::Snapshot {
            body["snapshot_api_version"] = json!(draft.api_version);
        }
        self.call(Method::POST, PATH, Some(body)).await
    }

    /// A value of `events_from` as this client's API version spells it, if it has it.
    fn spell_scope<'a>(&self, scope: &'a str) -> Option<&'a str> {
        if self.version().is_some_and(|version| version.is_before(Version::FIRST_WITH_SCOPES)) {
            return OLD_SCOPES.into_iter().find(|(now, _)| *now == scope).map(|(_, old)| old);
        }
        Some(scope)
    }

    pub async fn update_destination(
        &self,
        id: &str,
        types: &[String],
        url: Option<&str>,
    ) -> Result<Destination, ApiError> {
        let mut body = json!({"enabled_events": types, "include": [URL]});
        if let Some(url) = url {
            body["webhook_endpoint"] = json!({"url": url});
        }
        self.call(Method::POST, &format!("{PATH}/{}", escape(id)), Some(body)).await
    }

    pub async fn switch_destination(&self, id: &str, on: bool) -> Result<Destination, ApiError> {
        let action = if on { "enable" } else { "disable" };
        self.call(Method::POST, &format!("{PATH}/{}/{action}", escape(id)), Some(json!({}))).await
    }

    /// Returns the id of the event that Stripe sends.
    pub async fn ping_destination(&self, id: &str) -> Result<String, ApiError> {
        #[derive(Deserialize)]
        struct Ping {
            id: String,
        }

        let url = format!("{PATH}/{}/ping", escape(id));
        self.call(Method::POST, &url, Some(json!({}))).await.map(|ping: Ping| ping.id)
    }

    pub async fn delete_destination(&self, id: &str) -> Result<(), ApiError> {
        self.call::<Value>(Method::DELETE, &format!("{PATH}/{}", escape(id)), None).await.map(drop)
    }

    async fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        url: &str,
        body: Option<Value>,
    ) -> Result<T, ApiError> {
        let path = ApiPath::parse(url)?;
        let idempotency_key =
            (method != Method::GET).then(|| format!("{:032x}", fastrand::u128(..)));
        let request = Request { method, body, idempotency_key, ..Request::get(path, None) };
        // A lost reply to a create would take the only copy of the signing secret with it.
        let mut failures = 0;
        loop {
            match self.send(&request).await {
                Err(error) if error.transient && failures < RETRIES => failures += 1,
                reply => return decode(&reply?),
            }
            tokio::time::sleep(backoff(failures, Duration::from_secs(2))).await;
        }
    }
}
