//! Who may use the API and the console, and for what.

use std::net::{IpAddr, SocketAddr};

use axum::extract::{ConnectInfo, Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::Error;
use crate::config::{ListenerTls, Role};
use crate::shared::CurrentSetup;

/// Who has made a request.
#[derive(Clone, Serialize, Deserialize)]
pub struct Caller {
    /// That of their token. Missing where the API needs none.
    pub name: Option<String>,
    pub role: Role,
    /// That of the connection. No header can change it.
    pub address: IpAddr,
}

/// Without a token, only this machine's own programs and the console's own page get in. The check
/// of `Host` stops DNS rebinding, and that of `Origin` stops other pages in the operator's browser.
pub async fn require_safe_place(
    State(setup): State<CurrentSetup>,
    request: Request,
    next: Next,
) -> Response {
    let setup = setup.get();
    let settings = &setup.config.admin;
    if !settings.needs_token() {
        if !settings.listen.ip().is_loopback() {
            let message =
                "the API and console need `admin.token` when `admin.listen` is not loopback";
            return Error::new(StatusCode::NOT_FOUND, message).into_response();
        }
        if !is_local(request.headers(), ListenerTls::scheme(settings.tls.as_ref())) {
            let message = "foreign Host or Origin: use localhost, or set `admin.token`";
            return Error::new(StatusCode::FORBIDDEN, message).into_response();
        }
    }
    next.run(request).await
}

/// Gives the handler its [`Caller`]. Every action is a POST, so a new one is closed to viewers too.
pub async fn require_role(
    State(setup): State<CurrentSetup>,
    ConnectInfo(client): ConnectInfo<SocketAddr>,
    mut request: Request,
    next: Next,
) -> Response {
    let setup = setup.get();
    let settings = &setup.config.admin;
    // Digests are compared, so the time taken says nothing about a token.
    let given = bearer(request.headers()).map(Sha256::digest);
    let known =
        settings.all_tokens().find(|(_, own)| given == Some(Sha256::digest(own.token.expose())));
    let (name, role) = match known {
        Some((_, token)) => (Some(token.name), token.role),
        None if !settings.needs_token() => (None, Role::Operator),
        None => {
            let message = "send `admin.token`, or one of `admin.tokens`, as a Bearer token";
            let error = Error::new(StatusCode::UNAUTHORIZED, message);
            return ([(header::WWW_AUTHENTICATE, "Bearer")], error).into_response();
        }
    };
    request.extensions_mut().insert(Caller { name, role, address: client.ip().to_canonical() });
    match (request.method(), role) {
        (&Method::GET | &Method::HEAD, _) => next.run(request).await,
        (_, Role::Viewer) => {
            let message = "a viewer can take no action: use a token with the role `operator`";
            Error::new(StatusCode::FORBIDDEN, message).into_response()
        }
        // On its own task it ends, and is logged with its counts, even if the caller goes away.
        (_, Role::Operator) => (tokio::spawn(next.run(request)).await).unwrap_or_else(|_| {
            Error::new(StatusCode::INTERNAL_SERVER_ERROR, "the action failed").into_response()
        }),
    }
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = text(headers, header::AUTHORIZATION)?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(token)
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

fn is_local(headers: &HeaderMap, scheme: &str) -> bool {
    let Some(host) = text(headers, header::HOST) else { return false };
    let is_loopback = host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    });
    is_loopback
        && headers.get(header::ORIGIN).is_none_or(|origin| *origin == format!("{scheme}://{host}"))
}

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}
