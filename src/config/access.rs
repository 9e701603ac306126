//! The settings that say who may connect and what they may do, and their errors.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Config;
use super::problem::Report;
use super::validate::Checks;
use crate::base::Secret;

/// The name of `admin.token`.
const ADMIN: &str = "admin";

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Admin {
    /// Defaults to `127.0.0.1:9090`.
    #[schemars(extend("format" = "address"))]
    #[serde(skip_serializing)]
    pub listen: SocketAddr,
    /// Serves HTTPS in place of HTTP.
    pub tls: Option<ListenerTls>,
    /// A Bearer token for an operator named `admin`. With no token at all, the API and the console
    /// exist only on loopback.
    pub token: Option<Secret>,
    /// Further tokens, each with a name and a role.
    pub tokens: Vec<Token>,
}

impl Default for Admin {
    fn default() -> Self {
        let listen = (Ipv4Addr::LOCALHOST, 9090).into();
        Self { listen, tls: None, token: None, tokens: Vec::new() }
    }
}

impl Admin {
    pub fn needs_token(&self) -> bool {
        self.token.is_some() || !self.tokens.is_empty()
    }

    /// Each token, after the path of its entry in the config.
    pub fn all_tokens(&self) -> impl Iterator<Item = (String, Token)> {
        let admin =
            |token| ("admin".into(), Token { name: ADMIN.into(), token, role: Role::Operator });
        let named =
            (0..).zip(&self.tokens).map(|(n, own)| (format!("admin.tokens[{n}]"), own.clone()));
        self.token.clone().map(admin).into_iter().chain(named)
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Token {
    /// Who holds it, as the audit log will say.
    pub name: String,
    /// A long random word.
    pub token: Secret,
    /// A `viewer` sees no payloads and takes no actions. An `operator` may do everything.
    pub role: Role,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Viewer,
    Operator,
}

/// PEM files, which are read again when they change.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct ListenerTls {
    /// The certificate, followed by any intermediate ones.
    pub cert_file: PathBuf,
    /// Its private key, with no passphrase.
    pub key_file: PathBuf,
}

impl ListenerTls {
    pub fn scheme(tls: Option<&Self>) -> &'static str {
        if tls.is_some() { "https" } else { "http" }
    }
}

pub(super) fn validate(Config { server, admin, .. }: &Config, checks: &mut Checks) {
    checks.refuse(
        server.allow_from.as_ref().is_some_and(Vec::is_empty),
        "server.allow_from",
        "is empty, so every webhook would be refused",
        "List Stripe's addresses, or remove the key.",
    );
    let tokens = Vec::from_iter(admin.all_tokens());
    for (index, (path, own)) in tokens.iter().enumerate() {
        let (name, token) = (format!("{path}.name"), format!("{path}.token"));
        let earlier = || tokens[..index].iter().map(|(_, earlier)| earlier);
        checks.name(&name, &own.name);
        checks.refuse(
            earlier().any(|earlier| earlier.name == own.name),
            &name,
            "another token has this name",
            "Give each its own, so that the audit log tells them apart. `admin.token` is named `admin`.",
        );
        checks.credential(&token);
        checks.refuse(
            !super::validate::is_word(own.token.expose()),
            &token,
            "is blank, or holds a space or a character outside ASCII",
            "Use a long random word, or remove the key.",
        );
        checks.refuse(
            earlier().any(|earlier| earlier.token == own.token),
            &token,
            "is the same as another token, and would have its name and role",
            "Make each with `openssl rand -hex 24`.",
        );
    }
}

pub(super) fn lint(Config { server, .. }: &Config, report: &mut Report) {
    report.warn_if(
        server.trusted_proxies.iter().any(|proxies| proxies.is_everyone()),
        "server.trusted_proxies",
        "trusts every address, so any sender can say where it is",
        "List only the addresses of your own proxies.",
    );
}
