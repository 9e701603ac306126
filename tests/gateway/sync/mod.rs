//! `thinbridge sync`, and the job that it starts.

mod jobs;
mod lists;
mod requests;

use std::collections::BTreeSet;
use std::time::Duration;

use crate::support::*;

const HOUR: Duration = Duration::from_secs(3600);
const LOAD: &str =
    "rules: [{name: load, types: 'v1.customer.*', hydrate: related_object, to: out}]\n";

fn subscription(id: &str) -> Happening {
    Happening::new("v1.customer.subscription.created", id).setting(json!({"status": "active"}))
}

/// Makes subscriptions that were created this far apart, and tells no gateway. Returns their ids.
fn subscriptions(stripe: &Simulator, count: u32, apart: Duration) -> BTreeSet<String> {
    let make = |n| {
        let id = unique("sub");
        stripe.emit(subscription(&id).ago(HOUR + apart * n));
        id
    };
    (0..count).map(make).collect()
}

/// Fails every page after the ninth, so that a job cannot end before the test has acted.
fn stop_midway(stripe: &Simulator) {
    let mut pages = 0;
    stripe.intercept(move |call| {
        call.query("starting_after")?;
        pages += 1;
        (pages > 8).then(|| Reply::error(500, "Broken."))
    });
}

async fn sync(gateway: &Gateway, kind: &str, more: &[&str]) -> Output {
    gateway.cli(&[&["sync", kind, "--rule", "load"], more].concat()).await
}

/// Starts a sync of subscriptions. Returns the path of its job in the API.
async fn start(gateway: &Gateway) -> String {
    let job = sync(gateway, "subscription", &["--detach", "--json"]).await.json();
    format!("jobs/{}", job["id"].as_str().unwrap())
}

async fn wait_for_job(
    gateway: &Gateway,
    path: &str,
    what: &str,
    check: impl Fn(&Value) -> bool,
) -> Value {
    wait_for(what, async || Some(gateway.api(path).await).filter(&check)).await
}

fn objects_in(messages: &[Value]) -> BTreeSet<String> {
    messages.iter().map(|message| fetched(message)["id"].as_str().unwrap().to_owned()).collect()
}

/// The objects at the sink `out`, each of which must be there once.
#[track_caller]
fn sent_once(gateway: &Gateway) -> BTreeSet<String> {
    let messages = gateway.written("out.jsonl");
    let objects = objects_in(&messages);
    assert_eq!(objects.len(), messages.len());
    objects
}
