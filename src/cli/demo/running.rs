//! The demo's gateway and its stand-in for Stripe, once both are running.

use std::net::SocketAddr;

use anyhow::Result;
use serde_json::Value;

use crate::cli::send;
use crate::shared::Troubles;
use crate::simulator::Simulator;
use crate::store::History;

pub const SECRET: &str = "whsec_demo";

pub struct Demo {
    pub history: History,
    pub troubles: Troubles,
    pub stripe: Simulator,
    pub webhooks: SocketAddr,
    /// Made-up events to show, each with its source.
    pub examples: Vec<(String, Value)>,
}

impl Demo {
    /// Posts a notification as Stripe would. Returns the status and what the gateway said.
    pub async fn post(&self, source: &str, secret: &str, body: &str) -> Result<(u16, String)> {
        let url = format!("http://{}/webhooks/{source}", self.webhooks);
        let (status, reply) = send::post(&url, None, secret, body.to_owned()).await?;
        Ok((
            status,
            reply["result"].as_str().or(reply["error"].as_str()).unwrap_or_default().to_owned(),
        ))
    }
}
