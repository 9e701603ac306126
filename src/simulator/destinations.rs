//! `/v2/core/event_destinations`.

use std::net::IpAddr;

use serde_json::{Value, json};

use super::account::Accounts;
use super::{Call, Happening, Reply};
use crate::base::Time;
use crate::base::http;
use crate::stripe::destination::LIMIT;
use crate::stripe::signature;

/// Smaller than Stripe's, so that a client which reads one page is found out.
const PAGE_SIZE: usize = 5;

#[derive(Default)]
pub struct Destinations {
    pub all: Vec<Value>,
    created: usize,
}

impl Destinations {
    /// `rest` is the path after the collection's. Gives nothing for a read of one destination.
    pub fn answer(
        &mut self,
        call: &Call,
        rest: &str,
        accounts: &mut Accounts,
    ) -> Option<Result<Reply, Reply>> {
        match (call.method.as_str(), rest) {
            ("GET", "") => Some(Ok(self.list(call))),
            ("GET", _) => None,
            _ if call.header("idempotency-key").is_none() => {
                Some(Err(Reply::error(400, "Send an Idempotency-Key.")))
            }
            ("POST", "") => Some(self.create(call)),
            _ => Some(self.change(call, rest.trim_start_matches('/'), accounts)),
        }
    }

    fn list(&self, call: &Call) -> Reply {
        let own: Vec<_> =
            self.all.iter().filter(|one| one["livemode"] == call.livemode()).collect();
        let start = call.query("page").and_then(|page| page.parse().ok()).unwrap_or(0);
        let data: Vec<_> = own
            .iter()
            .skip(start)
            .take(PAGE_SIZE)
            .map(|one| shown(one, &call.list("include")))
            .collect();
        let include: String = call
            .list("include")
            .first()
            .map(|name| format!("&include[0]={name}"))
            .unwrap_or_default();
        let next = (start + PAGE_SIZE < own.len())
            .then(|| format!("{}?page={}{include}", call.path(), start + PAGE_SIZE));
        Reply::json(&json!({"data": data, "next_page_url": next}))
    }

    fn create(&mut self, call: &Call) -> Result<Reply, Reply> {
        if self.all.iter().filter(|one| one["livemode"] == call.livemode()).count() >= LIMIT {
            return Err(Reply::error(
                400,
                "You have reached the maximum number of event destinations.",
            ));
        }
        self.created += 1;
        let mut destination = call.body.clone();
        let is_for_aws = destination["type"] == "amazon_eventbridge";
        let own: &[_] = if is_for_aws {
            &["/amazon_eventbridge/aws_account_id", "/amazon_eventbridge/aws_region"]
        } else {
            &["/webhook_endpoint/url"]
        };
        let mut required =
            ["/name", "/type", "/event_payload", "/enabled_events"].iter().chain(own);
        if required.any(|field| destination.pointer(field).is_none()) {
            return Err(Reply::error(400, "Some fields in the request are missing."));
        }
        let mut scopes = destination["events_from"].as_array().into_iter().flatten();
        let is_old = |scope: &Value| scope == "self" || scope == "other_accounts";
        if scopes.any(|scope| is_old(scope) != call.is_before("2026-03-25")) {
            return Err(Reply::error(400, "Some fields in the request were invalid: events_from."));
        }
        destination["id"] = json!(format!("ed_{}", self.created));
        destination["object"] = json!("v2.core.event_destination");
        (destination["status"], destination["livemode"]) =
            (json!("enabled"), json!(call.livemode()));
        if is_for_aws {
            let asked = destination["amazon_eventbridge"].take();
            let (region, n) = (asked["aws_region"].as_str().unwrap_or_default(), self.created);
            destination["amazon_eventbridge"] = json!({
                "aws_account_id": asked["aws_account_id"],
                "aws_event_source_arn":
                    format!("arn:aws:events:{region}::event-source/aws.partner/stripe.com/ed_{n}"),
                "aws_event_source_status": "pending",
            });
        } else {
            destination["webhook_endpoint"]["signing_secret"] =
                json!(format!("whsec_simulated{:023}", self.created));
        }
        validate(&destination)?;
        self.all.push(destination.clone());
        Ok(Reply::json(&shown(&destination, &included(call))))
    }

    fn change(&mut self, call: &Call, rest: &str, accounts: &mut Accounts) -> Result<Reply, Reply> {
        let (id, action) = rest.split_once('/').unwrap_or((rest, ""));
        let index =
            self.all.iter().position(|one| one["id"] == id && one["livemode"] == call.livemode());
        let index = index.ok_or_else(Reply::missing)?;
        let mut destination = self.all[index].clone();
        match (call.method.as_str(), action) {
            ("DELETE", "") => return Ok(Reply::json(&json!({"id": self.all.remove(index)["id"]}))),
            ("POST", "ping") => return Ok(ping(&destination, accounts)),
            ("POST", "enable" | "disable") => destination["status"] = json!(format!("{action}d")),
            ("POST", "")
                if ["event_payload", "events_from"]
                    .iter()
                    .any(|field| call.body.get(field).is_some()) =>
            {
                return Err(Reply::error(400, "Some fields in the request cannot be updated."));
            }
            ("POST", "") => {
                for pointer in ["/name", "/enabled_events", "/webhook_endpoint/url"] {
                    if let (Some(new), Some(old)) =
                        (call.body.pointer(pointer), destination.pointer_mut(pointer))
                    {
                        *old = new.clone();
                    }
                }
            }
            _ => return Err(Reply::missing()),
        }
        validate(&destination)?;
        let mut include = included(call);
        include.retain(|name| name != "webhook_endpoint.signing_secret");
        self.all[index] = destination;
        Ok(Reply::json(&shown(&self.all[index], &include)))
    }
}

fn validate(destination: &Value) -> Result<(), Reply> {
    let types: Vec<String> =
        serde_json::from_value(destination["enabled_events"].clone()).unwrap_or_default();
    let url = destination["webhook_endpoint"]["url"].as_str();
    if types.is_empty()
        || destination["event_payload"] == "thin" && types.iter().any(|name| name.contains('*'))
    {
        Err(Reply::error(400, "Invalid enabled_events: name each type."))
    } else if destination["livemode"] == true && url.is_some_and(|url| !url.starts_with("https://"))
    {
        Err(Reply::error(400, "URLs must use HTTPS in live mode."))
    } else {
        Ok(())
    }
}

fn included(call: &Call) -> Vec<String> {
    serde_json::from_value(call.body["include"].clone()).unwrap_or_default()
}

fn shown(destination: &Value, include: &[String]) -> Value {
    let mut shown = destination.clone();
    for field in ["url", "signing_secret"] {
        if shown["webhook_endpoint"].is_object()
            && !include.contains(&format!("webhook_endpoint.{field}"))
        {
            shown["webhook_endpoint"][field] = Value::Null;
        }
    }
    shown
}

/// Sends the ping only to a loopback address, since the simulator is offline.
fn ping(destination: &Value, accounts: &mut Accounts) -> Reply {
    let text = |pointer| {
        destination.pointer(pointer).and_then(Value::as_str).unwrap_or_default().to_owned()
    };
    let ping = Happening::new("v2.core.event_destination.ping", &text("/id"));
    let body = accounts.emit(ping.with("livemode", destination["livemode"].clone()));
    let is_loopback = |url: &url::Url| {
        url.host_str()
            .and_then(|host| host.parse::<IpAddr>().ok())
            .is_some_and(|ip| ip.is_loopback())
    };
    let url = text("/webhook_endpoint/url").parse().ok().filter(is_loopback);
    if let (Some(url), Ok(client)) = (url, http::plain_client().build()) {
        let signature = signature::sign(
            &text("/webhook_endpoint/signing_secret"),
            body.as_bytes(),
            Time::now(),
        );
        tokio::spawn(
            client.post(url).header("stripe-signature", signature).body(body.clone()).send(),
        );
    }
    Reply::new(200, &body)
}
