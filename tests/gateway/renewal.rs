//! Certificates, keys and passwords that change while the gateway runs.

use crate::support::*;

fn install(project: &Project, name: &str) {
    for kind in ["pem", "key"] {
        let file = std::fs::read(tls_file(&format!("{name}.{kind}"))).unwrap();
        project.write(&format!("own.{kind}"), file);
    }
}

/// The servers keep the connections that they have, so only an unusable file shows that it was read.
#[tokio::test]
#[ignore = "needs the brokers: use tests/run"]
async fn each_sink_reads_its_files_again_when_they_change_even_beside_a_refused_config() {
    let (http, redis) = (Broker::http().await, OwnServer::start("redis").await);
    let proxy = TlsProxy::before(&http.handler().url, true).await;
    let nats = OwnServer::start("nats").await;
    let stream = Broker::nats(&nats.url).created().await;
    nats.order("stop", &[]).await;
    nats.order("start", &["tls {cert_file: tls/server.pem, key_file: tls/server.key}"]).await;
    let (exchange, ca) = (Broker::rabbitmq(&service("TEST_AMQP_URL")).await, tls_file("ca.pem"));
    let tls = format!("tls: {{ca_file: {ca}, cert_file: own.pem, key_file: own.key}}");
    let properties = [
        ("security.protocol", "SSL"),
        ("ssl.ca.location", &ca),
        ("ssl.certificate.location", "own.pem"),
        ("ssl.key.location", "own.key"),
    ];
    let sinks = [
        http.sink_with(&tls).replace(&http.handler().url, &proxy.url),
        Broker::redis(&redis.order("ctl", &[]).await).sink_with(&tls),
        stream.sink_with(&tls).replace("nats://", "tls://"),
        exchange.sink_with(&tls).replace(&service("TEST_AMQP_URL"), &service("TEST_AMQPS_URL")),
        Broker::kafka(&service("TEST_KAFKA_TLS_BROKERS"), "tls", &properties).sink(),
    ];
    for sink in sinks {
        let project = Project::new(&format!("{SOURCE}{sink}{ALL_TO_OUT}"));
        install(&project, "client");
        let gateway = Gateway::start_in(project).await;
        gateway.deliver(&body(customer("cus_1"))).await;
        gateway.project.write("thinbridge.yaml", "rules: 1");
        gateway.project.write("own.pem", "not a certificate");
        assert_eq!(gateway.wait_for_trouble("own.pem").await["blocked"], true);
        let id = gateway.accept(&body(customer("cus_1"))).await;
        install(&gateway.project, "client");
        gateway.wait_for_state(&id, "delivered").await;
    }
}

/// Ends every session but its own, as a restart or a failover would.
async fn disconnect_others(database: &tokio_postgres::Client) {
    let sql = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
               WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()";
    database.batch_execute(sql).await.unwrap();
}

async fn takes_an_event(gateway: &Gateway) {
    let event = body(customer("cus_1"));
    wait_until("a 200", async || gateway.post(&event).await.0 == 200).await;
    gateway.wait_until_untroubled().await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_rotated_database_password_needs_no_restart_and_another_database_does() {
    let server = OwnServer::start("postgres").await;
    let (database, mut url) = (postgres(&server.url).await, url::Url::parse(&server.url).unwrap());
    let project = Project::new(&plain_config(&postgres_store("${file:url}")));
    project.write("url", &server.url);
    let gateway = Gateway::start_in(project).await;

    database.batch_execute("ALTER USER postgres PASSWORD 'hunter2'").await.unwrap();
    // A session that was just signing in with the old password is not listed yet, and would live on.
    wait_until("the old password to fail", async || {
        disconnect_others(&database).await;
        let troubles = gateway.api("status").await["troubles"].to_string();
        troubles.contains("password authentication failed")
    })
    .await;
    url.set_password(Some("hunter2")).unwrap();
    gateway.project.write("url", url.as_str());
    takes_an_event(&gateway).await;
    let restart_needed = async || gateway.api("status").await["config"]["restart_needed"].take();
    assert_eq!(restart_needed().await, json!([]));
    assert!(!gateway.log().contains("hunter2"));

    url.set_path("another");
    gateway.project.write("url", url.as_str());
    wait_until("the reload", async || restart_needed().await == json!(["store.url"])).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn the_stores_files_are_read_again_and_unusable_ones_change_nothing() {
    let (server, project) = (OwnServer::start("postgres").await, Project::new(""));
    let url = format!("{}?sslrootcert=trusted.pem&sslcert=own.pem&sslkey=own.key", server.url);
    project.write("thinbridge.yaml", plain_config(&postgres_store(&url)));
    project.write("trusted.pem", std::fs::read(tls_file("ca.pem")).unwrap());
    // Its purpose is not a client's.
    install(&project, "server");
    let gateway = Gateway::start_in(project).await;
    takes_an_event(&gateway).await;

    gateway.project.write("own.key", "not a key");
    assert_eq!(gateway.wait_for_trouble("own.key").await["subject"], "certificate (store)");
    disconnect_others(&postgres(&server.url).await).await;
    let event = body(customer("cus_1"));
    wait_until("a 200", async || gateway.post(&event).await.0 == 200).await;

    let trusted = server.order("ctl", &["secure", "self-signed", "clientcert"]).await;
    server.order("stop", &[]).await;
    server.order("start", &[]).await;
    gateway.wait_for_trouble("TLS with PostgreSQL failed").await;
    gateway.project.write("trusted.pem", std::fs::read(trusted).unwrap());
    install(&gateway.project, "client");
    takes_an_event(&gateway).await;
}
