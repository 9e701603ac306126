//! The settings that say who may connect and what they may do.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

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
