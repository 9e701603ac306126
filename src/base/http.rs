//! What every outgoing HTTP request shares: the client's set-up, and a limit on the reply's size.

use reqwest::{ClientBuilder, Response};

/// It follows no redirect, which could lead a key or a payload to another host.
pub fn client() -> ClientBuilder {
    reqwest::Client::builder()
        .user_agent(concat!("thinbridge/", env!("CARGO_PKG_VERSION")))
        .redirect(reqwest::redirect::Policy::none())
}

/// For `http://` URLs. It loads no trusted roots, and sends nothing unencrypted to a proxy.
pub fn plain_client() -> ClientBuilder {
    client().tls_certs_only([]).no_proxy()
}

/// The body, or nothing if it is over `limit` bytes.
pub async fn read_body(mut response: Response, limit: usize) -> reqwest::Result<Option<Vec<u8>>> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        if body.len() + chunk.len() > limit {
            return Ok(None);
        }
        body.extend_from_slice(&chunk);
    }
    Ok(Some(body))
}
