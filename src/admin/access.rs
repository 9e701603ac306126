//! Who may use the API and the console.

use std::net::IpAddr;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use sha2::{Digest, Sha256};

use super::{Error, Shared};

/// Without a token, only this machine's own programs and the console's own page get in. The check
/// of `Host` stops DNS rebinding, and that of `Origin` stops other pages in the operator's browser.
pub async fn require_safe_place(State(admin): Shared, request: Request, next: Next) -> Response {
    let setup = admin.hub.setup();
    let settings = &setup.config.admin;
    if settings.token.is_none() {
        if !settings.listen.ip().is_loopback() {
            let message =
                "the API and console need `admin.token` when `admin.listen` is not loopback";
            return Error::new(StatusCode::NOT_FOUND, message).into_response();
        }
        if !is_local(request.headers()) {
            let message = "foreign Host or Origin: use localhost, or set `admin.token`";
            return Error::new(StatusCode::FORBIDDEN, message).into_response();
        }
    }
    next.run(request).await
}

pub async fn require_token(State(admin): Shared, request: Request, next: Next) -> Response {
    if let Some(token) = &admin.hub.setup().config.admin.token {
        let given =
            text(request.headers(), header::AUTHORIZATION).and_then(|value| value.split_once(' '));
        // Digests are compared, so the time taken says nothing about the token.
        let matches = |(scheme, given): (&str, &str)| {
            scheme.eq_ignore_ascii_case("bearer")
                && Sha256::digest(given) == Sha256::digest(token.expose())
        };
        if !given.is_some_and(matches) {
            let error =
                Error::new(StatusCode::UNAUTHORIZED, "send `admin.token` as a Bearer token");
            return ([(header::WWW_AUTHENTICATE, "Bearer")], error).into_response();
        }
    }
    next.run(request).await
}

pub async fn harden(mut response: Response) -> Response {
    let policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
                  connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
                  require-trusted-types-for 'script'";
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, policy),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

fn is_local(headers: &HeaderMap) -> bool {
    let Some(host) = text(headers, header::HOST) else { return false };
    let is_loopback = host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    });
    is_loopback
        && headers.get(header::ORIGIN).is_none_or(|origin| *origin == format!("http://{host}"))
}

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}
