//! What the tests share.

pub mod broker;
pub mod browser;
mod fake_aws;
mod fake_queue;
mod gateway;
mod handler;
mod project;
mod proxy;
mod queue;
mod relay;
mod server;
mod terminal;
mod tls;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};

pub use broker::{Broker, Received, received_ids};
pub use fake_aws::FakeAws;
pub use fake_queue::{FakeQueue, Refused};
pub use gateway::Gateway;
pub use handler::{APP_SECRET, Answer, Handler};
pub use project::{Output, Project, finish, on_a_terminal, python, terminal_for};
pub use proxy::{Link, Proxy};
pub use queue::SourceQueue;
pub use relay::Relay;
pub use serde_json::{Value, json};
pub use server::{OwnServer, new_database, postgres, postgres_store};
pub use terminal::{Terminal, commands};
pub use thinbridge::simulator::{Call, Happening, Reply, Simulator, sign};
pub use tls::{TlsProxy, tls_file};

pub const SECRET: &str = "whsec_test_secret";
/// Long enough for the longest backoff on a busy machine. A passing test never waits it out.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// A source without an API key.
pub const SOURCE: &str = "sources: {main: {secrets: [whsec_test_secret]}}\n";
/// A file sink named `out`, which [`Gateway::lines`] reads.
pub const OUT: &str = "sinks: {out: {type: file, path: out.jsonl}}\n";
pub const ALL_TO_OUT: &str = "rules: [{name: all, types: '*', to: out}]\n";

pub const VIEWER: &str = "the-token-of-the-support-team";
pub const OPERATOR: &str = "the-token-of-whoever-is-on-call";
/// A viewer named `support`, and an operator named `oncall`.
pub const TOKENS: &str = "admin: {tokens: [
  {name: support, token: the-token-of-the-support-team, role: viewer},
  {name: oncall, token: the-token-of-whoever-is-on-call, role: operator}]}
";
/// Every event to the sink `out`, with its object.
pub const HYDRATE_ALL: &str = "rules: [{types: '*', hydrate: related_object, to: out}]\n";

/// Everything to the sink `out`, after any other top-level settings.
pub fn plain_config(settings: &str) -> String {
    format!("{settings}\n{SOURCE}{OUT}{ALL_TO_OUT}")
}

/// A gateway that sends everything to `out`, which is in this `sinks` section.
pub async fn gateway_to(sinks: &str) -> Gateway {
    Gateway::start(&format!("{SOURCE}{sinks}{ALL_TO_OUT}")).await
}

/// A source with a test key for the simulator. `more` is further `key: value` pairs.
pub fn source_with_key(stripe: &Simulator, more: &str) -> String {
    format!(
        "sources: {{main: {{secrets: [{SECRET}], api_key: rk_test_dummy, api_version: 2026-12-16.endive, \
         api_base: '{}', {more}}}}}\n",
        stripe.url()
    )
}

/// A simulator, and a gateway that has a key for it and the sink `out`.
pub async fn with_stripe(source_settings: &str, rules: &str) -> (Simulator, Gateway) {
    let stripe = Simulator::start().await.unwrap();
    let gateway =
        Gateway::start(&format!("{}{OUT}{rules}", source_with_key(&stripe, source_settings))).await;
    (stripe, gateway)
}

/// The same with [`TOKENS`] among the `settings`, used as the operator.
pub async fn with_tokens(settings: &str) -> (Simulator, Gateway) {
    let (stripe, mut gateway) = with_stripe("", &format!("{TOKENS}{settings}")).await;
    gateway.token = Some(OPERATOR.into());
    (stripe, gateway)
}

/// Stores events while the key is refused, so that all of them are waiting when fetching starts.
/// Returns the calls that were made from then on, but no single fetch that got a 429: the simulator
/// runs on the test's thread, and takes each pause of that for a burst of calls.
pub async fn hydrate_backlog(
    stripe: &Simulator,
    gateway: &Gateway,
    bodies: &[String],
) -> Vec<Call> {
    let config = gateway.project.read("thinbridge.yaml");
    gateway.reload(&config.replace("rk_test_dummy", "revoked")).await;
    // PostgreSQL ends a transaction that stalls for 3 s, and Stripe would send those events again.
    let post = async |body: &String| {
        wait_until("a 200", async || gateway.post(body).await.0 == 200).await;
    };
    stream::iter(bodies).for_each_concurrent(32, post).await;
    gateway.reload(&config).await;
    gateway.settle().await;
    let is_throttled = |call: &Call| call.status == 429 && call.query("limit").is_none();
    stripe.calls().into_iter().filter(|call| call.status != 401 && !is_throttled(call)).collect()
}

/// A thin event about an invoice that has these fields.
pub fn invoice(object: &str, fields: Value) -> Happening {
    Happening::new("v1.invoice.paid", object).setting(fields)
}

/// The items of a list within an object.
pub fn items(count: usize) -> Value {
    (0..count).map(|n| json!({"id": format!("il_{n}"), "price": "price_1"})).collect()
}

/// The fetched object in a message.
pub fn fetched(message: &Value) -> &Value {
    &message["hydration"]["related_object"]["object"]
}

/// A thin event about a customer.
pub fn customer(object: &str) -> Happening {
    Happening::new("v1.customer.updated", object)
}

/// The name of every type in the catalogue.
pub fn known_types() -> impl Iterator<Item = &'static str> {
    let rows = include_str!("../../../src/stripe/catalogue.tsv").lines();
    rows.filter(|row| !row.starts_with('#')).map(|row| row.split('\t').next().unwrap())
}

/// The `type` of every sink, as the config's schema has them.
pub async fn sink_types() -> Vec<String> {
    let schema = Project::new("").run(&["schema"]).await.json();
    let sinks = schema["properties"]["sinks"]["additionalProperties"]["oneOf"].as_array().unwrap();
    assert!(!sinks.is_empty());
    sinks.iter().map(|sink| sink["properties"]["type"]["const"].as_str().unwrap().into()).collect()
}

/// The body of an event that the simulator does not know.
pub fn body(happening: Happening) -> String {
    happening.into_json().to_string()
}

/// A file of the repository.
pub fn repository_file(path: &str) -> String {
    std::fs::read_to_string(format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// What stands under a second-level heading in a file of the repository.
pub fn section(path: &str, heading: &str) -> String {
    let page = repository_file(path);
    let rest = page.split_once(&format!("\n## {heading}\n")).unwrap().1;
    rest.split("\n## ").next().unwrap().to_owned()
}

/// Each fenced block in Markdown, as its language and its text, without any list's indentation.
pub fn code_blocks(markdown: &str) -> Vec<(&str, String)> {
    let blocks = markdown.split("```").skip(1).step_by(2).map(|block| {
        let (language, text) = block.split_once('\n').unwrap();
        let (text, indent) = text.rsplit_once('\n').unwrap();
        let lines = text.lines().map(|line| line.strip_prefix(indent).unwrap_or(line));
        (language, lines.map(|line| format!("{line}\n")).collect())
    });
    blocks.collect()
}

/// The table that the example in the manual keeps: for each object's URL, its JSON or null.
pub async fn table_from(bodies: Vec<&str>) -> Value {
    let page = repository_file("docs/messages.md");
    let (_, example) =
        code_blocks(&page).into_iter().find(|(_, code)| code.contains("def keep_current")).unwrap();
    python("keep_current.py", &[], &json!({"example": example, "bodies": bodies})).await
}

pub fn parse(json: &str) -> Value {
    serde_json::from_str(json).unwrap_or_else(|error| panic!("{error}: {json}"))
}

pub fn id_of(body: &str) -> String {
    parse(body)["id"].as_str().unwrap().to_owned()
}

pub fn ids(events: &[Value]) -> Vec<&str> {
    events.iter().map(|event| event["id"].as_str().unwrap()).collect()
}

/// The ids of the events about each object, in the order given.
pub fn ids_by_object(events: &[Value]) -> BTreeMap<&str, Vec<&str>> {
    let mut all = BTreeMap::<_, Vec<_>>::new();
    for (event, id) in events.iter().zip(ids(events)) {
        let object = event["related_object"]["id"].as_str().or(event["object_id"].as_str());
        all.entry(object.unwrap()).or_default().push(id);
    }
    all
}

/// The bodies of `count` events of one type, each about an object of its own.
pub fn bodies(event_type: &str, count: usize) -> Vec<String> {
    (0..count).map(|_| body(Happening::new(event_type, &unique("obj")))).collect()
}

/// A name that no other test, or earlier run, has used on a shared server.
pub fn unique(prefix: &str) -> String {
    format!("{prefix}_{:x}", fastrand::u64(..))
}

/// A variable that `tests/run` sets. A test that needs it fails without it.
pub fn service(variable: &str) -> String {
    std::env::var(variable).unwrap_or_else(|_| panic!("{variable} is not set: use tests/run"))
}

pub fn http() -> reqwest::Client {
    // Well within the gateway's own idle timeout, so that no request meets a closing connection.
    let builder = reqwest::Client::builder().pool_idle_timeout(Duration::from_millis(500));
    builder.no_proxy().tls_certs_only([]).timeout(PATIENCE).build().unwrap()
}

/// Polls until `check` gives something.
pub async fn wait_for<T>(what: &str, mut check: impl AsyncFnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = check().await {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        tokio::time::sleep(
            (started.elapsed() / 10).clamp(Duration::from_millis(10), Duration::from_millis(250)),
        )
        .await;
    }
}

pub async fn wait_until(what: &str, mut check: impl AsyncFnMut() -> bool) {
    wait_for(what, async || check().await.then_some(())).await;
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is missing from:\n{text}");
    }
}
