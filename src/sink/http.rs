//! Signed POSTs to a webhook handler. A shard is an event type.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::{Duration, Instant, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use futures_util::future::join_all;
use hmac::{Hmac, KeyInit, Mac};
use reqwest::header::{HeaderMap, HeaderName, HeaderValue, RETRY_AFTER};
use reqwest::{Client, RequestBuilder, Response};
use schemars::JsonSchema;
use serde::Deserialize;
use sha2::Sha256;
use url::Url;

use super::connection::Shared;
use super::tls::{self, Tls};
use super::{
    Address, Capacity, Confirm, Extent, Failure, Message, Nature, Outcome, Published, Sink,
    SinkSettings, Starter, schema_of,
};
use crate::base::{Fault, Secret, Span, Time, causes, http, lock, root_cause};
use crate::stripe::signature;

const HANDLER: &str = "the handler";
/// A reply is read only so that its connection can be used again.
const MAX_REPLY: usize = 16 << 10;
const MAX_REPLY_HEADERS: usize = 1000;
const REPLY_TIMEOUT: Duration = Duration::from_secs(1);
const SHORTEST_SECRET: usize = 16;
const MAX_RETRY_AFTER: Duration = Duration::from_secs(900);
/// For this long after a 2xx, a refusal is taken to be about its event, and not about the set-up.
const WORKING_FOR: Duration = Duration::from_secs(10);
/// Shorter than common servers keep a connection, so that no request meets one that is closing.
const IDLE_TIMEOUT: Duration = Duration::from_millis(1500);
const MAKE_SECRET: &str = "Make one with `echo whsec_$(openssl rand -base64 24)`.";
const OWN_HEADERS: [&str; 5] = ["stripe-", "thinbridge-", "webhook-", "content-", "transfer-"];

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Settings {
    /// Where to post. It takes no placeholders.
    url: Secret,
    /// What each request is signed with. While you roll it, list the old and the new.
    #[serde(default)]
    secret: Vec<Secret>,
    /// `stripe` (the default) or `standard_webhooks`.
    #[serde(default)]
    signature: Signature,
    /// Further headers, such as `Authorization`.
    #[serde(default)]
    headers: BTreeMap<String, Secret>,
    /// How long a request may take. Defaults to `15s`.
    #[serde(default = "default_timeout")]
    timeout: Span,
    /// The most requests at once.
    #[serde(default = "default_concurrency")]
    #[schemars(range(min = 1, max = 1000))]
    concurrency: usize,
    tls: Option<Tls>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Signature {
    #[default]
    Stripe,
    StandardWebhooks,
}

fn default_timeout() -> Span {
    Span::seconds(15)
}

fn default_concurrency() -> usize {
    16
}

impl SinkSettings for Settings {
    const TYPE: &str = "http";

    fn schema() -> String {
        schema_of::<Self>()
    }

    fn starter() -> Option<Starter> {
        Some(Starter::new(&[
            "url: ${APP_WEBHOOK_URL:-http://localhost:3000/stripe}",
            "secret: ${APP_WEBHOOK_SECRET} # Requests are signed with it, as Stripe signs them.",
        ]).variables(&[
            "APP_WEBHOOK_URL=http://localhost:3000/stripe",
            "APP_WEBHOOK_SECRET=whsec_$(openssl rand -base64 24)",
        ]).prepare("Have your handler verify requests with APP_WEBHOOK_SECRET."))
    }

    fn problems(&self) -> Vec<(String, Fault)> {
        let mut problems = Vec::from_iter(self.url().err().map(|fault| ("url".into(), fault)));
        for (name, value) in &self.headers {
            problems.extend(header(name, value).err().map(|f| (format!("headers.{name}"), f)));
        }
        for (index, secret) in self.secret.iter().enumerate() {
            let is_standard = self.signature == Signature::StandardWebhooks;
            let cause = match secret.expose() {
                text if text.trim().is_empty() => "is blank",
                text if text.starts_with("sk_") || text.starts_with("rk_") => "is an API key",
                _ if is_standard && standard_key(secret).is_none() => "is not `whsec_` and base64",
                _ => continue,
            };
            problems.push((format!("secret[{index}]"), Fault::new(cause, MAKE_SECRET)));
        }
        problems.extend(self.tls.as_ref().and_then(Tls::problem));
        problems
    }

    fn warnings(&self) -> Vec<(String, Fault)> {
        let mut warnings = Vec::new();
        let has_credentials = !self.headers.is_empty()
            || self.tls.as_ref().is_some_and(|tls| tls.cert_file.is_some())
            || self.url().is_ok_and(|url| url.password().is_some());
        if self.secret.is_empty() && (!has_credentials || self.signature != Signature::Stripe) {
            let cause = "is missing, so the handler cannot tell these requests from a stranger's";
            let advice = "Add `secret:`, with the signing secret that the handler verifies.";
            warnings.push(("secret".into(), Fault::new(cause, advice)));
        }
        if self.secret.iter().any(|secret| secret.expose().len() < SHORTEST_SECRET) {
            warnings.push(("secret".into(), Fault::new("is easy to guess", MAKE_SECRET)));
        }
        let has_login = self.url().is_ok_and(|url| url.authority().contains('@'));
        for name in self.headers.keys() {
            let is_later_twin = |other: &String| other > name && other.eq_ignore_ascii_case(name);
            let cause = if self.headers.keys().any(is_later_twin) {
                "is set twice, in different spellings"
            } else if has_login && name.eq_ignore_ascii_case("authorization") {
                "is overridden by the user and password in `url`"
            } else {
                continue;
            };
            warnings.push((format!("headers.{name}"), Fault::new(cause, "Remove one of the two.")));
        }
        if self.timeout.0 < Duration::from_millis(100) {
            let fault = Fault::new("leaves the handler too little time", "Check its unit.");
            warnings.push(("timeout".into(), fault));
        }
        warnings
    }

    fn credential_files(&self) -> Vec<PathBuf> {
        self.tls.iter().flat_map(Tls::files).collect()
    }

    fn capacity(&self) -> Capacity {
        let calls = self.concurrency;
        // More are held than sent, so that the next request does not wait for the store.
        Capacity { in_flight: 4 * calls, strict: true, ..Capacity::one_by_one(calls) }
    }

    fn build(&self) -> impl Sink {
        let (client, confirmed_at) = Default::default();
        Http { settings: self.clone(), client, confirmed_at }
    }
}

impl Settings {
    fn url(&self) -> Result<Url, Fault> {
        let is_http = |url: &Url| matches!(url.scheme(), "http" | "https");
        match Url::parse(self.url.expose()).ok().filter(is_http) {
            _ if self.url.expose().contains(['{', '}']) => {
                Err(Fault::new("takes no placeholders", "Use a sink for each URL."))
            }
            Some(url) if self.tls.is_some() && url.scheme() == "http" => Err(Tls::unused("https")),
            Some(url) => Ok(url),
            None => Err(Fault::new("not an HTTP or HTTPS URL", "Write `https://HOST/PATH`.")),
        }
    }

    /// Goes as far as the TLS handshake, which tries the address without sending the handler anything.
    async fn connect(&self) -> Outcome<(Client, Url)> {
        let invalid = |fault| Nature::Blocked(Extent::Target).because(fault);
        let url = self.url().map_err(invalid)?;
        let headers = self.headers.iter().map(|(name, value)| header(name, value));
        let tls = tls::config(self.tls.as_ref(), url.scheme() == "https").await?;
        let tried = tls::connect(&url, url.port_or_known_default().unwrap_or(80), tls.clone());
        tried.await.map_err(|error| tls::unreachable(HANDLER, &error))?;
        // PHP, among others, finds a header only in its sender's own spelling: `Stripe-Signature`, but
        // `webhook-id`.
        let builder = match self.signature {
            Signature::Stripe => tls::http_client(tls).http1_title_case_headers(),
            Signature::StandardWebhooks => tls::http_client(tls),
        };
        // A handler that has answered 200 has the event, however untidy its headers are.
        let builder = builder
            .http1_allow_spaces_after_header_name_in_responses(true)
            .http1_allow_obsolete_multiline_headers_in_responses(true)
            .http1_ignore_invalid_headers_in_responses(true)
            .http1_max_headers(MAX_REPLY_HEADERS)
            .default_headers(headers.collect::<Result<_, _>>().map_err(invalid)?)
            .no_proxy()
            .pool_idle_timeout(IDLE_TIMEOUT)
            .timeout(self.timeout.0);
        Ok((builder.build().map_err(|error| tls::unreachable(HANDLER, &error))?, url))
    }

    /// Signs with the time of this try, since handlers refuse an old signature.
    fn sign(&self, request: RequestBuilder, message: &Message) -> RequestBuilder {
        let (now, body) = (Time::now(), message.body.as_bytes());
        match self.signature {
            _ if self.secret.is_empty() => request,
            Signature::Stripe => {
                let secrets = self.secret.iter().map(Secret::expose);
                request.header(signature::HEADER, signature::sign_with_each(secrets, body, now))
            }
            Signature::StandardWebhooks => {
                let id = format!("msg_{}", message.deduplication_id());
                let tags = self.secret.iter().filter_map(standard_key).map(|mac| {
                    let mac = mac.chain_update(format!("{id}.{}.", now.seconds()));
                    format!("v1,{}", STANDARD.encode(mac.chain_update(body).finalize().as_bytes()))
                });
                let request = request.header("webhook-signature", Vec::from_iter(tags).join(" "));
                request.header("webhook-id", id).header("webhook-timestamp", now.seconds())
            }
        }
    }
}

fn standard_key(secret: &Secret) -> Option<Hmac<Sha256>> {
    let encoded = secret.expose().trim_start_matches("whsec_").trim_end_matches('=');
    let key = STANDARD_NO_PAD.decode(encoded).ok().filter(|key| !key.is_empty())?;
    Hmac::new_from_slice(&key).ok()
}

fn header(name: &str, value: &Secret) -> Result<(HeaderName, HeaderValue), Fault> {
    let refuse = |cause| Fault::new(cause, "Correct or remove it.");
    let name = HeaderName::try_from(name).map_err(|_| refuse("not a header's name"))?;
    if OWN_HEADERS.iter().any(|prefix| name.as_str().starts_with(prefix)) {
        return Err(refuse("the sink sets such headers itself"));
    }
    Ok((name, value.expose().try_into().map_err(|_| refuse("holds a control character"))?))
}

struct Http {
    settings: Settings,
    client: Shared<(Client, Url)>,
    confirmed_at: Mutex<Option<Instant>>,
}

impl Sink for Http {
    fn shard(&self, _target: &str, address: Address) -> String {
        address.event_type.into()
    }

    async fn probe(&self, _target: &str) -> Outcome {
        self.client.get(|_| false, || self.settings.connect()).await.map(drop)
    }

    async fn publish(&self, _target: &str, messages: &[Message]) -> Vec<Published> {
        join_all(messages.iter().map(|message| self.post(message))).await
    }
}

impl Http {
    async fn post(&self, message: &Message) -> Published {
        let (client, url) = &*self.client.get(|_| true, || self.settings.connect()).await?;
        let request = (message.ascii_headers())
            .fold(client.post(url.clone()), |request, (name, value)| request.header(name, &*value));
        let sent = self.settings.sign(request, message).body(message.body.clone()).send().await;
        let response = sent.map_err(|error| self.unanswered(&error.without_url(), message))?;
        let outcome = self.outcome(&response, message);
        // The status has decided, so a body that is slow or broken changes nothing.
        let _ = tokio::time::timeout(REPLY_TIMEOUT, http::read_body(response, MAX_REPLY)).await;
        outcome
    }

    fn unanswered(&self, error: &reqwest::Error, Message { event_type, .. }: &Message) -> Failure {
        let failure = if error.is_connect() || tls::refusal(HANDLER, error).is_some() {
            return tls::unreachable(HANDLER, error);
        } else if error.is_timeout() {
            let limit = humantime::format_duration(self.settings.timeout.0);
            let cause = format!("the handler did not answer `{event_type}` within {limit}");
            Failure::retry(cause, "Make it answer sooner, or raise the sink's `timeout`.")
        } else if causes(error).filter_map(|own| own.downcast_ref()).any(hyper::Error::is_parse) {
            let cause = format!(
                "the handler's answer to `{event_type}` is not HTTP: {}",
                root_cause(error)
            );
            let advice = "Check whether this port needs `https://`, and look at its answer with \
                          `curl -i`. It may have handled the event, which is sent again.";
            Failure::retry(cause, advice)
        } else {
            let cause = format!("the handler did not answer `{event_type}`: {}", root_cause(error));
            Failure::retry(cause, "Look in its log, and check whether this port needs `https://`.")
        };
        failure.of(Extent::Message)
    }

    /// Only the status is reported. The body may repeat the payload or a secret.
    fn outcome(&self, response: &Response, message: &Message) -> Published {
        let status = response.status();
        if status.is_success() {
            *lock(&self.confirmed_at) = Some(Instant::now());
            return Ok(Confirm { http_status: Some(status.as_u16()) });
        }
        let advice = match status.as_u16() {
            300..=399 => "No redirect is followed: put the final address in `url`.",
            // This is also how nginx refuses a client certificate.
            400 if self.settings.tls.is_some() => {
                "Check the sink's `secret` and `signature`, and that any `tls.cert_file` is in date."
            }
            400 => "If it cannot verify the signature, check the sink's `secret` and `signature`.",
            401 | 403 => "Check the sink's `secret`, `signature` and `headers`.",
            404 | 405 | 410 => "Check the sink's `url`.",
            413 => {
                "Raise the handler's limit on bodies and retry, or use `keep` and `replay --move`."
            }
            429 => "If this lasts, lower the sink's `concurrency`.",
            _ => "Look in the handler's log.",
        };
        let said = format!("{} {}", status.as_str(), status.canonical_reason().unwrap_or_default());
        let cause = format!("the handler answered {} to `{}`", said.trim(), message.event_type);
        let fault = Fault::new(cause, advice);
        let is_working = lock(&self.confirmed_at).is_some_and(|at| at.elapsed() < WORKING_FOR);
        Err(match (status.as_u16(), retry_after(response.headers())) {
            (413, _) => Nature::Rejected.because(fault),
            (_, Some(pause)) => {
                let cause = format!("{}, with `Retry-After`", fault.cause);
                let advice = "It is sent again after that time, or 15 minutes at most.";
                Nature::Deferred(pause.min(MAX_RETRY_AFTER)).because(Fault::new(cause, advice))
            }
            (300..=399 | 401 | 403 | 404 | 410, _) if !is_working => {
                Nature::Blocked(Extent::Message).because(fault)
            }
            _ => Nature::Retry(Extent::Message).because(fault),
        })
    }
}

/// The header is a number of seconds, or a date.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
    let until = || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
    text.parse().ok().map(Duration::from_secs).or_else(until).filter(|pause| !pause.is_zero())
}
