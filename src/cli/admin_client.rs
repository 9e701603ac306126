//! Talking to the running gateway's admin port.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use reqwest::{Method, RequestBuilder, Response, StatusCode};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Global, Usage};
use crate::admin::EventList;
use crate::base::{Fault, Secret, printable, root_cause};
use crate::config;

const TIMEOUT: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
#[group(id = "admin-client")]
pub struct Args {
    /// The gateway's admin port [default: `admin.listen`]
    #[arg(long, value_name = "URL", global = true, value_parser = base_url)]
    admin: Option<String>,
}

fn base_url(text: &str) -> Result<String, url::ParseError> {
    let scheme = if text.contains("://") { "" } else { "http://" };
    Ok(url::Url::parse(&format!("{scheme}{text}"))?.as_str().trim_end_matches('/').to_owned())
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
        let settings = match config::load_admin(path.as_deref()) {
            // A token can still come from THINBRIDGE_ADMIN__TOKEN.
            Err(_) if self.admin.is_some() => config::load_admin(None)?,
            settings => settings?,
        };
        let base = self.admin.clone().unwrap_or(local_url(settings.listen));
        Ok(AdminClient { http: http(&base)?, base, token: settings.token })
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

    /// The whole story of the events with this id: one for each source that has it.
    pub async fn story(&self, id: &str) -> Result<EventList> {
        let id = percent_encoding::utf8_percent_encode(id, percent_encoding::NON_ALPHANUMERIC);
        self.json(self.request(Method::GET, &format!("events/{id}"))).await
    }

    pub async fn json<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T> {
        let reply = self.send(request.timeout(TIMEOUT)).await?.json().await;
        reply.with_context(|| {
            format!("{} did not answer as thinbridge's admin port does", self.base)
        })
    }

    pub async fn send(&self, request: RequestBuilder) -> Result<Response> {
        let response =
            request.send().await.map_err(|error| not_running(&self.base, &error, "--admin"))?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let reply: serde_json::Value = response.json().await.unwrap_or_default();
        let message =
            reply["error"].as_str().map_or(format!("the gateway answered {status}"), printable);
        Err(match status {
            StatusCode::BAD_REQUEST => Usage(message).into(),
            StatusCode::UNAUTHORIZED => {
                anyhow!("the gateway wants its token. Use the same `admin.token` as it does")
            }
            _ => anyhow!(message),
        })
    }
}

/// A client that needs no trusted roots unless the URL does, and that no proxy setting diverts.
pub fn http(url: &str) -> Result<reqwest::Client> {
    let builder = reqwest::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none());
    Ok(if url.starts_with("https:") { builder } else { builder.tls_certs_only([]) }.build()?)
}

/// Where this machine reaches a listener.
pub fn local_url(mut listen: SocketAddr) -> String {
    if listen.ip().is_unspecified() {
        listen.set_ip(if listen.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    format!("http://{listen}")
}

pub fn not_running(url: &str, error: &reqwest::Error, flag: &str) -> Fault {
    Fault::new(
        format!("no gateway answers at {url}: {}", root_cause(error)),
        format!("Start one with `thinbridge run`, or say where it is with {flag}."),
    )
}
