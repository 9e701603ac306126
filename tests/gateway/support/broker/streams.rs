//! A stream on NATS or Redis.

use async_nats::jetstream::{self, Context};
use futures_util::StreamExt;

use super::*;

pub async fn jetstream(url: &str) -> Context {
    let options = async_nats::ConnectOptions::new().connection_timeout(PATIENCE);
    let mut context = jetstream::new(options.connect(url).await.unwrap());
    context.set_timeout(PATIENCE);
    context
}

/// A stream that takes the subjects under its name. `settings` are in the server's own words.
pub async fn create_stream(server: &Context, name: &str, mut settings: Value) {
    settings["name"] = name.into();
    settings["subjects"] =
        settings.get("subjects").cloned().unwrap_or(json!([format!("{name}.>")]));
    let reply: Value = server.request(format!("STREAM.CREATE.{name}"), &settings).await.unwrap();
    assert!(reply["error"].is_null(), "{reply}");
}

pub(super) async fn read_nats(url: &str, name: &str) -> Vec<Received> {
    let stream = jetstream(url).await.get_stream(name).await.unwrap();
    let length = stream.cached_info().state.messages as usize;
    let consumer = stream.create_consumer(jetstream::consumer::pull::OrderedConfig::default());
    let messages = consumer.await.unwrap().messages().await.unwrap().take(length);
    let read = |message: jetstream::Message| {
        let headers = message.headers.iter().flat_map(async_nats::HeaderMap::iter);
        let mut headers: BTreeMap<_, _> =
            headers.map(|(name, values)| (name.to_string(), values[0].to_string())).collect();
        let meta =
            json!({"subject": message.subject.as_str(), "id": headers.remove("Nats-Msg-Id")});
        Received { body: String::from_utf8(message.payload.to_vec()).unwrap(), headers, meta }
    };
    messages.map(|message| read(message.unwrap())).collect().await
}

/// Runs one command, given as its words.
pub async fn redis<T: redis::FromRedisValue>(url: &str, words: &[&str]) -> T {
    let config = redis::AsyncConnectionConfig::new().set_response_timeout(Some(PATIENCE));
    let (client, config) = (redis::Client::open(url).unwrap(), config.set_connection_timeout(None));
    let mut connection =
        client.get_multiplexed_async_connection_with_config(&config).await.unwrap();
    redis::cmd(words[0]).arg(&words[1..]).query_async(&mut connection).await.unwrap()
}

pub(super) async fn read_redis(url: &str, name: &str) -> Vec<Received> {
    let entries: Vec<(String, BTreeMap<String, String>)> =
        redis(url, &["XRANGE", name, "-", "+"]).await;
    let read = |(id, mut headers): (String, BTreeMap<_, _>)| Received {
        body: headers.remove("body").unwrap(),
        headers,
        meta: json!({"id": id}),
    };
    entries.into_iter().map(read).collect()
}
