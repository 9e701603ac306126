//! A stream with three replicas, on each version of NATS that answers differently.

use std::time::Duration;

use async_nats::jetstream::Context;

use super::*;
use crate::support::broker::streams::jetstream;

struct Cluster {
    servers: OwnServer,
    client: Context,
    broker: Broker,
}

impl Cluster {
    /// On a busy machine, about one new cluster of 2.10 in fifty leaves one of its servers out, and
    /// has "no suitable peers" for the stream. Such a cluster is replaced.
    async fn start(version: &str, stream: Value) -> Self {
        wait_for("a cluster to form", async || {
            let servers = OwnServer::start_with("nats-cluster", &[version]).await;
            let first = servers.url.lines().next().unwrap();
            let (mut client, broker) = (jetstream(first).await, Broker::nats(first));
            // A cluster without a leader drops requests, and they are made again.
            client.set_timeout(Duration::from_secs(5));
            let cluster = Self { servers, client, broker };
            let create = cluster.configure("CREATE", stream.clone());
            tokio::time::timeout(PATIENCE / 4, create).await.ok()?;
            Some(cluster)
        })
        .await
    }

    /// A cluster takes no orders until it has a leader and knows all its servers.
    async fn configure(&self, verb: &str, mut stream: Value) {
        let name = &self.broker.name;
        stream["name"] = json!(name);
        stream["subjects"] = json!([format!("{name}.>")]);
        stream["num_replicas"] = json!(3);
        // Far beyond a test's patience, so that no test passes by waiting it out.
        stream["duplicate_window"] = json!(3_600_000_000_000_u64);
        wait_until("the stream", async || {
            let reply = self.client.request(format!("STREAM.{verb}.{name}"), &stream).await;
            reply.is_ok_and(|reply: Value| reply["error"].is_null())
        })
        .await;
    }

    fn sink(&self) -> String {
        let urls = Vec::from_iter(self.servers.url.lines());
        self.broker.sink().replace(&format!("'{}'", urls[0]), &json!(urls).to_string())
    }

    /// Waits until all the replicas agree. Gives nothing if they do not: on 2.10, about one restarted
    /// server in a hundred does not rejoin the stream. The test then starts over on a new cluster.
    async fn leader(&self) -> Option<String> {
        let agreed = wait_for("the stream's leader", async || {
            let stream = self.client.get_stream(&self.broker.name).await.ok()?;
            let cluster = stream.cached_info().cluster.clone()?;
            cluster.leader.filter(|_| cluster.replicas.iter().all(|replica| replica.current))
        });
        tokio::time::timeout(PATIENCE / 4, agreed).await.ok()
    }
}

async fn what_a_full_stream_has_refused_arrives_once_it_has_room(version: &str) {
    for retention in ["limits", "workqueue"] {
        let limited = |most| json!({"max_msgs": most, "discard": "new", "retention": retention});
        let cluster = Cluster::start(version, limited(5)).await;
        let gateway = gateway_to(&cluster.sink()).await;
        let mut sent = Vec::new();
        for event in bodies("v1.customer.updated", 20) {
            sent.push(gateway.accept(&event).await);
        }
        // By then, some that were refused have been tried again.
        wait_until("retries", async || {
            gateway.attempts("retry").await + gateway.attempts("confirmed").await > 9
                || gateway.api("status").await["sinks"][0]["pending"] == 0
        })
        .await;
        cluster.configure("UPDATE", limited(100)).await;
        gateway.settle().await;

        let stream = cluster.client.get_stream(&cluster.broker.name).await.unwrap();
        let mut held = Vec::new();
        for sequence in 1..=stream.cached_info().state.last_sequence {
            let message = stream.get_raw_message(sequence).await.unwrap();
            held.push(id_of(str::from_utf8(&message.payload).unwrap()));
        }
        held.sort();
        sent.sort();
        assert_eq!(held, sent);
    }
}

async fn killing_the_streams_leader_loses_nothing(version: &str) {
    wait_for("a cluster that recovers", async || {
        let mut cluster = Cluster::start(version, json!({})).await;
        let (gateway, traffic) = under_traffic(&cluster.sink()).await;
        for _ in 0..rounds() {
            cluster.servers.order("ctl", &[&cluster.leader().await?]).await;
            traffic.flow(50).await;
            wait_for_confirms(&gateway).await;
            cluster.servers.order("start", &[version]).await;
        }
        cluster.leader().await?;
        audit(&gateway, traffic, &mut cluster.broker).await;
        Some(())
    })
    .await;
}

#[tokio::test]
#[ignore = "needs NATS: use tests/run"]
async fn a_stream_without_a_majority_is_not_taken_for_a_missing_one() {
    wait_for("a cluster that recovers", async || {
        let mut cluster = Cluster::start("2.12", json!({})).await;
        let (gateway, traffic) = under_traffic(&cluster.sink()).await;
        cluster.servers.order("ctl", &["b", "c"]).await;
        assert_eq!(gateway.wait_for_trouble("may have no leader").await["blocked"], false);
        cluster.servers.order("start", &["2.12"]).await;
        cluster.leader().await?;
        audit(&gateway, traffic, &mut cluster.broker).await;
        Some(())
    })
    .await;
}

macro_rules! on_each_version {
    ($($module:ident: $version:literal),*) => {$(
        mod $module {
            #[tokio::test]
            #[ignore = "needs NATS: use tests/run"]
            async fn what_a_full_stream_has_refused_arrives_once_it_has_room() {
                super::what_a_full_stream_has_refused_arrives_once_it_has_room($version).await;
            }

            #[tokio::test]
            #[ignore = "needs NATS: use tests/run"]
            async fn killing_the_streams_leader_loses_nothing() {
                super::killing_the_streams_leader_loses_nothing($version).await;
            }
        }
    )*};
}

on_each_version!(v2_10: "2.10", v2_11: "2.11", v2_12: "2.12");
