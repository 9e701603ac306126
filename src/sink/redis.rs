//! Redis Streams, through pipelined `XADD`s. A target is a stream.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, ErrorKind, FromRedisValue, InfoDict, IntoConnectionInfo};
use redis::{RedisConnectionInfo, RedisError, Value, cmd};
use schemars::JsonSchema;
use serde::Deserialize;
use tokio_util::task::AbortOnDropHandle;
use url::Url;

use super::connection::Shared;
use super::tls::{self, CONNECT_TIMEOUT, Tls};
use super::{
    CONFIRMED, Capacity, Extent, Failure, Message, Nature, Outcome, Published, Sink, SinkSettings,
    Starter, schema_of,
};
use crate::base::{Fault, Secret};
use crate::rules::{Template, TemplateSetting};

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_NAME: usize = 255;
/// The lowest that a server's limit on one value can be set.
const ALWAYS_FITS: usize = 1 << 20;
const CHECK_CREDENTIALS: &str = "Check the user and the password in `url`.";

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Settings {
    /// A `redis://` or `rediss://` URL, with `USER:PASSWORD@` and `/DATABASE` if need be.
    url: Secret,
    /// The stream's key, which may hold placeholders. Redis creates it if it is missing.
    stream: Template,
    /// Trims the stream to about this many entries. The oldest go, whether or not they were read.
    #[schemars(range(min = 1, max = 1_000_000_000))]
    max_length: Option<u64>,
    tls: Option<Tls>,
}

impl SinkSettings for Settings {
    const TYPE: &str = "redis";

    fn schema() -> String {
        schema_of::<Self>()
    }

    fn starter() -> Option<Starter> {
        let settings = &["url: ${REDIS_URL:-redis://localhost:6379}", "stream: stripe"];
        let prepare =
            "Run Redis with `appendonly yes` and `appendfsync always`, or a crash loses messages.";
        let variables = &["REDIS_URL=redis://localhost:6379"];
        Some(Starter::new(settings).variables(variables).prepare(prepare))
    }

    fn target(&self) -> Option<TemplateSetting> {
        Some(TemplateSetting::of("stream", &self.stream, |c| c.is_ascii_graphic()))
    }

    fn problems(&self) -> Vec<(String, Fault)> {
        let url = self.parse().err().map(|fault| ("url".into(), fault));
        url.into_iter().chain(self.tls.as_ref().and_then(Tls::problem)).collect()
    }

    fn credential_files(&self) -> Vec<PathBuf> {
        self.tls.iter().flat_map(Tls::files).collect()
    }

    fn capacity(&self) -> Capacity {
        Capacity::batches(4, 128)
    }

    fn build(&self) -> impl Sink {
        Redis { settings: self.clone(), link: Shared::default() }
    }
}

impl Settings {
    fn parse(&self) -> Result<(Url, RedisConnectionInfo), Fault> {
        let parsed = Url::parse(self.url.expose()).ok().and_then(|url| {
            // TLS is set up here as for every sink, so the crate is given only the rest.
            let mut plain =
                Some(url.clone()).filter(|_| matches!(url.scheme(), "redis" | "rediss"))?;
            plain.set_scheme("redis").ok()?;
            Some((url, plain.into_connection_info().ok()?.redis_settings().clone()))
        });
        match parsed {
            Some((url, _)) if self.tls.is_some() && url.scheme() == "redis" => {
                Err(Tls::unused("rediss"))
            }
            Some((url, _)) if !url.username().is_empty() && url.password().is_none() => {
                Err(Fault::new(
                    "has a user and no password, so it would connect as the default user",
                    "Write `USER:PASSWORD@`, or `:PASSWORD@` for the default user.",
                ))
            }
            Some(parsed) => Ok(parsed),
            None => Err(Fault::new(
                "not a Redis URL",
                "Write `redis://USER:PASSWORD@HOST:6379/0`, percent-encoding the password.",
            )),
        }
    }

    async fn connect(&self) -> Outcome<Link> {
        let (url, info) =
            self.parse().map_err(|fault| Nature::Blocked(Extent::Target).because(fault))?;
        let tls = tls::config(self.tls.as_ref(), url.scheme() == "rediss").await?;
        let stream = tls::connect(&url, 6379, tls).await;
        let stream = stream.map_err(|error| tls::unreachable("Redis", &error))?;
        let config = AsyncConnectionConfig::new().set_response_timeout(Some(TIMEOUT));
        let opened = MultiplexedConnection::new_with_config(&info, stream, config);
        // The crate's own timeout does not cover authentication.
        let opened = tokio::time::timeout(CONNECT_TIMEOUT, opened).await;
        let opened =
            opened.map_err(|silence| tls::unreachable("Redis", &std::io::Error::from(silence)))?;
        let (connection, driver) = opened.map_err(|error| classify(&error))?;
        Ok(Link { connection, driver: AbortOnDropHandle::new(tokio::spawn(driver)) })
    }
}

struct Redis {
    settings: Settings,
    link: Shared<Link>,
}

struct Link {
    connection: MultiplexedConnection,
    driver: AbortOnDropHandle<()>,
}

impl Sink for Redis {
    async fn probe(&self, stream: &str) -> Outcome {
        let link = self.link().await?;
        let error = match cmd("TYPE").arg(stream).query_async(&mut link.connection.clone()).await {
            Ok::<String, _>(kind) if kind == "stream" || kind == "none" => return Ok(()),
            Ok(kind) => return Err(Failure::blocked(format!("the key holds a {kind}"), OTHER_KEY)),
            // A user may be allowed nothing but XADD.
            Err(error) if error.code() == Some("NOPERM") => return Ok(()),
            Err(error) => error,
        };
        Err(self.failed(&link, &error).await.of(Extent::Target))
    }

    async fn review(&self, _stream: &str, _: &[String]) -> Outcome<Vec<Fault>> {
        let link = self.link().await?;
        let Ok(info) = cmd("INFO").query_async::<InfoDict>(&mut link.connection.clone()).await
        else {
            let cause =
                "not allowed INFO, so it is unknown whether the server keeps what it confirms";
            return Ok(vec![Fault::new(
                cause,
                "Allow `+info`, or check its persistence yourself.",
            )]);
        };
        let text = |name| info.get::<String>(name).unwrap_or_default();
        if text("role") == "slave" {
            return Err(Failure::blocked("the server is a replica", ONE_PRIMARY));
        }
        let mut faults = Vec::new();
        if text("cluster_enabled") == "1" && link.shards().await.is_some_and(|shards| shards > 1) {
            let cause =
                "the server is one of several shards, and takes only the keys in its own slots";
            faults.push(Fault::new(cause, ONE_PRIMARY));
        }
        let advice = "Set `appendonly yes` and `appendfsync always`.";
        if text("aof_enabled") == "0" {
            let cause = "the server has no append-only file, so a crash loses confirmed entries";
            faults.push(Fault::new(cause, advice));
        } else if link.setting::<String>("appendfsync").await.is_some_and(|when| when != "always") {
            let cause =
                "the server confirms before it syncs, so a power loss loses confirmed entries";
            faults.push(Fault::new(cause, advice));
        }
        if text("maxmemory_policy").starts_with("allkeys") {
            let cause = "the server evicts any key when it is full, a whole stream included";
            faults.push(Fault::new(cause, "Set `maxmemory-policy noeviction`."));
        }
        Ok(faults)
    }

    async fn publish(&self, stream: &str, messages: &[Message]) -> Vec<Published> {
        self.add(stream, messages).await.unwrap_or_else(|failure| match messages.len() {
            1 => vec![Err(failure)],
            entries => vec![Err(failure.suspect_unless_of_target()); entries],
        })
    }
}

impl Redis {
    async fn link(&self) -> Outcome<Arc<Link>> {
        self.link.get(|link| !link.driver.is_finished(), || self.settings.connect()).await
    }

    async fn add(&self, stream: &str, messages: &[Message]) -> Outcome<Vec<Published>> {
        if stream.len() > MAX_NAME {
            let advice = "Correct the `stream` template, then use `replay --move`.";
            return Err(Failure::rejected(format!("the key is over {MAX_NAME} bytes"), advice));
        }
        let link = self.link().await?;
        // Past its limit the server closes the connection, often before its reason can be read.
        let largest = messages.iter().map(|message| message.body.len()).max().unwrap_or_default();
        if largest > ALWAYS_FITS
            && link.setting("proto-max-bulk-len").await.is_some_and(|most: usize| largest > most)
        {
            return Err(Failure::too_large("the server's `proto-max-bulk-len`"));
        }
        let mut pipeline = redis::pipe();
        for message in messages {
            // With `~`, Redis drops only whole blocks of entries, which is far cheaper.
            let limit = self.settings.max_length.map(|most| ("MAXLEN", "~", most));
            pipeline.cmd("XADD").arg(stream).arg(limit).arg("*").arg("body").arg(&message.body);
            pipeline.arg(Vec::from_iter(message.headers()));
        }
        let mut connection = link.connection.clone();
        let replies = match connection.send_packed_commands(&pipeline, 0, messages.len()).await {
            Ok(replies) => replies,
            Err(error) => return Err(self.failed(&link, &error).await),
        };
        let mut outcomes = Vec::new();
        for reply in replies {
            outcomes.push(match reply {
                Value::BulkString(_entry_id) => Ok(CONFIRMED),
                Value::ServerError(error) => Err(self.failed(&link, &error.into()).await),
                _ => Err(Failure::retry("Redis answered XADD with no id", "Check the server.")),
            });
        }
        Ok(outcomes)
    }

    /// A new connection also finds the new primary after a failover.
    async fn failed(&self, link: &Arc<Link>, error: &RedisError) -> Failure {
        let failure = classify(error);
        if failure.extent() == Extent::Target {
            self.link.discard(link).await;
        }
        failure
    }
}

impl Link {
    async fn shards(&self) -> Option<usize> {
        let asked = cmd("CLUSTER").arg("INFO").clone();
        asked.query_async::<InfoDict>(&mut self.connection.clone()).await.ok()?.get("cluster_size")
    }

    /// Gives nothing where `CONFIG` is not allowed, as on most managed services.
    async fn setting<T: FromRedisValue>(&self, name: &str) -> Option<T> {
        let asked = cmd("CONFIG").arg("GET").arg(name).clone();
        let (_name, value): (String, T) =
            asked.query_async(&mut self.connection.clone()).await.ok()?;
        Some(value)
    }
}

const OTHER_KEY: &str = "Delete that key, or give `stream` another name.";
const ONE_PRIMARY: &str =
    "Point `url` at one primary. Sentinel, and clusters of several shards, are not supported.";

fn classify(error: &RedisError) -> Failure {
    if error.kind() == ErrorKind::AuthenticationFailed {
        return Failure::blocked("cannot authenticate to Redis", CHECK_CREDENTIALS);
    } else if error.kind() == ErrorKind::Parse {
        return Failure::blocked("the server does not speak Redis", "Check the port in `url`.");
    }
    let Some(code) = error.code() else { return tls::unreachable("Redis", error) };
    // An unknown command's error goes on to quote its arguments, and so the body.
    let detail = error.detail().unwrap_or_default().split(", with args").next().unwrap_or_default();
    let cause = format!("Redis: {code} {detail}");
    match code {
        "NOAUTH" | "WRONGPASS" => Failure::blocked(cause, CHECK_CREDENTIALS),
        "NOPERM" => Failure::blocked(cause, "Allow this user `+xadd` on the stream's key."),
        "WRONGTYPE" => Failure::blocked(cause, OTHER_KEY),
        "MOVED" | "ASK" | "READONLY" => Failure::blocked(cause, ONE_PRIMARY),
        "OOM" => Failure::retry(cause, "Trim the stream, or raise `maxmemory`."),
        "ERR" if error.to_string().contains("switch database") => {
            Failure::blocked(cause, "Correct the database in `url`, or allow this user `+select`.")
        }
        "ERR" | "DENIED" => {
            Failure::blocked(cause, "Check `url`, and that the server has streams.")
        }
        _ => Failure::retry(cause, "If this lasts, look in the server's log."),
    }
}
