//! Talking to the running gateway's admin port.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use reqwest::header::HeaderValue;
use reqwest::{Method, RequestBuilder, Response, StatusCode};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Global, Usage, http, output};
use crate::admin::EventList;
use crate::base::{Fault, Secret, printable};
use crate::config::{self, ListenerTls};

const TIMEOUT: Duration = Duration::from_secs(60);
const TOKEN: &str = "THINBRIDGE_TOKEN";

#[derive(clap::Args)]
#[group(id = "admin-client")]
pub struct Args {
    /// The gateway's admin port [default: `admin.listen`]. Its token is $THINBRIDGE_TOKEN, or else
    /// `admin.token`
    #[arg(long, value_name = "URL", global = true, value_parser = base_url)]
    admin: Option<String>,
}

/// The scheme may be left out.
fn base_url(text: &str) -> Result<String, url::ParseError> {
    url::Url::parse(&with_scheme(text, "http")).map(|_| text.trim_end_matches('/').to_owned())
}

fn with_scheme(url: &str, scheme: &str) -> String {
    if url.contains("://") { url.to_owned() } else { format!("{scheme}://{url}") }
}

pub fn path_segment(id: &str) -> impl std::fmt::Display {
    percent_encoding::utf8_percent_encode(id, percent_encoding::NON_ALPHANUMERIC)
}

pub struct AdminClient {
    http: reqwest::Client,
    base: String,
    token: Option<Secret>,
}

impl Args {
    pub fn connect(&self, global: &Global) -> Result<AdminClient> {
        let path =
            Some(global.config_path()).filter(|path| global.config.is_some() || path.exists());
        let token = std::env::var(TOKEN).ok().filter(|token| !token.trim().is_empty());
        let settings = match config::load_admin(path.as_deref(), token.is_none()) {
            // A token can still come from THINBRIDGE_ADMIN__TOKEN.
            Err(_) if self.admin.is_some() => config::load_admin(None, token.is_none())?,
            settings => settings?,
        };
        let tls = settings.tls.as_ref();
        let base = match &self.admin {
            Some(url) => with_scheme(url, ListenerTls::scheme(tls)),
            None => http::local_url(settings.listen, tls),
        };
        let token = token.map(|token| token.trim().to_owned().into()).or(settings.token);
        if token.as_ref().is_some_and(|token| HeaderValue::try_from(token.expose()).is_err()) {
            let advice = format!("Check {TOKEN}, or the config's `admin.token`.");
            return Err(
                Usage::from(Fault::new("the token holds a control character", advice)).into()
            );
        }
        Ok(AdminClient { http: http::client(&base, tls)?, base, token })
    }
}

impl AdminClient {
    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.http.request(method, format!("{}/api/v1/{path}", self.base));
        match &self.token {
            Some(token) => request.bearer_auth(token.expose()),
            None => request,
        }
    }

    pub async fn post<T: DeserializeOwned>(&self, path: &str, body: &impl Serialize) -> Result<T> {
        self.json(self.request(Method::POST, path).json(body)).await
    }

    /// Whether the gateway has stored an event with this id.
    pub async fn has_event(&self, id: &str) -> Result<bool> {
        let found: EventList =
            self.json(self.request(Method::GET, "events").query(&[("id", id)])).await?;
        Ok(!found.events.is_empty())
    }

    /// The full records of the events with this id: one for each source that has it.
    pub async fn event(&self, id: &str) -> Result<EventList> {
        self.json(self.request(Method::GET, &format!("events/{}", path_segment(id)))).await
    }

    /// Posts to a route that answers with a line for each step, and shows each as `describe` words it.
    /// The last line is not the end of the work if the gateway has gone away.
    pub async fn last_line<T: DeserializeOwned + Default>(
        &self,
        path: &str,
        body: &impl Serialize,
        mut describe: impl FnMut(&T) -> String,
    ) -> Result<T> {
        let mut response = self.send(self.request(Method::POST, path).json(body)).await?;
        let (mut last, mut unread, spinner) = (T::default(), Vec::new(), output::spinner());
        while let Ok(Some(chunk)) = response.chunk().await {
            unread.extend(chunk);
            while let Some(end) = unread.iter().position(|byte| *byte == b'\n') {
                last = serde_json::from_slice(unread.drain(..=end).as_slice())?;
                spinner.set_message(describe(&last));
            }
        }
        spinner.finish_and_clear();
        Ok(last)
    }

    pub async fn json<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T> {
        let reply = self.send(request.timeout(TIMEOUT)).await?.json().await;
        reply.with_context(|| {
            format!("{} did not answer as thinbridge's admin port does", self.base)
        })
    }

    pub async fn send(&self, request: RequestBuilder) -> Result<Response> {
        let response = request
            .send()
            .await
            .map_err(|error| http::unreachable(&self.base, &error, "--admin"))?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let reply: serde_json::Value = response.json().await.unwrap_or_default();
        let message =
            reply["error"].as_str().map_or(format!("the gateway answered {status}"), printable);
        Err(match status {
            StatusCode::BAD_REQUEST => Usage(message).into(),
            StatusCode::UNAUTHORIZED => anyhow!(
                "the gateway {}. Set {TOKEN} to its `admin.token`, or to one of its `admin.tokens`",
                if self.token.is_some() { "does not know this token" } else { "wants a token" },
            ),
            _ => anyhow!(message),
        })
    }
}
