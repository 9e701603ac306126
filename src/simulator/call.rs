//! One call to the simulator, and its reply.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

#[derive(Clone, Debug)]
pub struct Call {
    pub at: Instant,
    pub method: String,
    /// The path and query.
    pub url: String,
    pub headers: BTreeMap<String, String>,
    pub body: Value,
    /// What it was answered with. An interceptor sees 0.
    pub status: u16,
}

impl Call {
    pub fn path(&self) -> &str {
        self.url.split('?').next().unwrap_or_default()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(String::as_str)
    }

    pub fn pairs(&self) -> Vec<(String, String)> {
        let query = self.url.split_once('?').map_or("", |(_, query)| query);
        url::form_urlencoded::parse(query.as_bytes()).into_owned().collect()
    }

    pub fn query(&self, name: &str) -> Option<String> {
        self.pairs().into_iter().find(|(key, _)| key == name).map(|(_, value)| value)
    }

    /// The values of `name[0]`, `name[1]` and so on.
    pub fn list(&self, name: &str) -> Vec<String> {
        (0..).map_while(|index| self.query(&format!("{name}[{index}]"))).collect()
    }

    /// Whether its API version is older than this date.
    pub(super) fn is_before(&self, date: &str) -> bool {
        self.header("stripe-version").is_some_and(|version| version < date)
    }

    pub fn livemode(&self) -> bool {
        self.header("authorization").is_some_and(|key| key.contains("_live_"))
    }
}

#[derive(Clone, Debug)]
pub struct Reply {
    pub status: u16,
    pub body: String,
    pub headers: Vec<(&'static str, String)>,
    /// Added to the simulator's latency.
    pub delay: Duration,
}

impl Reply {
    pub fn new(status: u16, body: &str) -> Self {
        Self { status, body: body.into(), headers: Vec::new(), delay: Duration::ZERO }
    }

    pub fn error(status: u16, message: &str) -> Self {
        Self::new(status, &json!({"error": {"message": message}}).to_string())
    }

    pub fn with_header(mut self, name: &'static str, value: &str) -> Self {
        self.headers.push((name, value.into()));
        self
    }

    pub(super) fn json(body: &Value) -> Self {
        Self::new(200, &body.to_string())
    }

    pub(super) fn missing() -> Self {
        Self::new(404, r#"{"error":{"code":"resource_missing","message":"No such resource."}}"#)
    }
}
