//! Applying a changed config without a restart.

use std::os::unix::fs::symlink;

use crate::support::*;

#[tokio::test]
async fn a_secret_is_rolled_by_swapping_a_symlink_as_kubernetes_does() {
    let project = Project::new(&plain_config("").replace(SECRET, "'${file:secret}'"));
    let swap = |project: &Project, secret: &str| {
        std::fs::create_dir(project.path(secret)).unwrap();
        project.write(&format!("{secret}/secret"), format!("{secret}\n"));
        symlink(secret, project.path("..next")).unwrap();
        std::fs::rename(project.path("..next"), project.path("..data")).unwrap();
    };
    swap(&project, "whsec_old");
    symlink("..data/secret", project.path("secret")).unwrap();
    let (gateway, event) = (Gateway::start_in(project).await, body(customer("cus_1")));
    assert_eq!(gateway.post(&event).await.0, 400);
    swap(&gateway.project, SECRET);
    wait_until("the new secret", async || gateway.post(&event).await.0 == 200).await;
}

#[tokio::test]
async fn a_bad_file_changes_nothing_and_shows_until_it_is_fixed() {
    let gateway = Gateway::start(&plain_config("")).await;
    gateway.project.write("thinbridge.yaml", plain_config("").replace("to: out", "to: uot"));
    gateway.wait_for_trouble("no sink named `uot`").await;
    assert_eq!(gateway.metric("config_valid").await, 0.0);
    gateway.accept(&body(customer("cus_1"))).await;
    gateway.lines(1).await;
    assert_has(&gateway.cli(&["status"]).await.text(), &["previous config stays in force"]);
    gateway.project.write("thinbridge.yaml", "not: [yaml");
    gateway.cli(&["status"]).await.failure(2);
    gateway.cli(&["status", "--admin", &gateway.admin]).await.text();

    gateway.reload(&plain_config("store: {path: elsewhere.db}")).await;
    assert_eq!(gateway.metric("config_valid").await, 1.0);
    assert_has(
        &gateway.cli(&["status"]).await.text(),
        &["Restart the gateway to apply the new store.path"],
    );
}

#[tokio::test]
async fn pending_deliveries_outlast_their_sink_and_source_and_take_up_new_redactions() {
    let gateway = Gateway::start_blocked(&plain_config(""), "out.jsonl").await;
    let id = gateway.accept(&body(customer("cus_1").with("a", 1).with("b", 2).with("c", 3))).await;

    gateway
        .reload(&format!(
            "{SOURCE}sinks: {{other: {{type: stdout}}}}\nrules: [{{types: '*', to: other}}]"
        ))
        .await;
    assert_eq!(gateway.wait_for_trouble("sink is no longer in the config").await["blocked"], true);
    gateway.unblock("out.jsonl");
    gateway.reload(&plain_config("").replace("main", "renamed")).await;
    assert_eq!(
        gateway.wait_for_trouble("source is no longer in the config").await["blocked"],
        true
    );
    assert_eq!(gateway.metric(r#"pending_deliveries{sink="out"}"#).await, 1.0);
    // An outage that ends must not leave it being put off again and again.
    let attempts = async || gateway.delivery(&id).await["attempts"].as_u64();
    let elsewhere =
        plain_config("").replace("main", "renamed").replace("out.jsonl", "wall/out.jsonl");
    gateway.project.write("wall", "");
    gateway.reload(&elsewhere).await;
    gateway.wait_for_trouble("cannot write").await;
    let before = attempts().await;
    std::fs::remove_file(gateway.project.path("wall")).unwrap();
    wait_until("another attempt", async || attempts().await > before).await;
    gateway.reload(&plain_config("").replace("main", "renamed")).await;
    assert!(attempts().await < Some(20));

    let rules = "rules: [{name: all, types: none, redact: a, to: out}, {name: new, types: '*', redact: b, to: out}]";
    gateway.reload(&format!("{SOURCE}{OUT}{rules}")).await;
    let message = gateway.lines(1).await.remove(0);
    assert_eq!(
        (&message["id"], message.get("a"), message.get("b"), &message["c"]),
        (&json!(id), None, None, &json!(3))
    );
    gateway.wait_until_untroubled().await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn an_unchanged_sink_keeps_its_connection() {
    let url = service("TEST_AMQP_URL");
    let (mut broker, proxy) = (Broker::rabbitmq(&url).await, Proxy::before(&url).await);
    let config = format!("{SOURCE}{}{ALL_TO_OUT}", broker.sink().replace(&url, &proxy.url));
    let gateway = Gateway::start(&config).await;
    for name in ["first", "second"] {
        gateway.reload(&config.replace("name: all", &format!("name: {name}"))).await;
        gateway.accept(&body(customer("cus_1"))).await;
        assert_eq!(broker.settled(&gateway).await.last().unwrap().headers["thinbridge-rule"], name);
    }
    assert_eq!(proxy.connections(), 1);
}

#[tokio::test]
async fn an_inserted_rule_does_not_redact_the_messages_of_the_rule_whose_place_it_took() {
    let (gateway, event) = (
        Gateway::start_blocked(
            &format!("{SOURCE}{OUT}rules: [{{types: '*', to: out}}]"),
            "out.jsonl",
        )
        .await,
        body(customer("cus_1")),
    );
    gateway.accept(&event).await;
    let rules = "rules: [{types: v2.*, redact: related_object, to: out}, {types: '*', to: out}]";
    gateway.reload(&format!("{SOURCE}{OUT}{rules}")).await;
    gateway.unblock("out.jsonl");
    assert_eq!(gateway.lines(1).await, [parse(&event)]);
}

#[tokio::test]
async fn a_backlog_is_moved_off_a_misnamed_target() {
    let cluster = rdkafka::mocking::MockCluster::new(1).unwrap();
    cluster
        .topic_error(
            "evnets",
            rdkafka::types::RDKafkaRespErr::RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART,
        )
        .unwrap();
    let mut broker = Broker::kafka(&cluster.bootstrap_servers(), "events", &[]);
    let config = format!("{SOURCE}{}{ALL_TO_OUT}", broker.sink());
    let gateway = Gateway::start(&config.replace("events", "evnets")).await;
    let id = gateway.accept(&body(customer("cus_1"))).await;
    gateway.reload(&config).await;
    for command in ["replay", "discard"] {
        let said = gateway
            .cli(&[command, "--state", "pending", "--sink", "out", "--target", "evnets"])
            .await;
        assert_has(&said.text(), &["1 delivery"]);
    }
    assert_eq!(received_ids(&broker.settled(&gateway).await), [id]);
}

#[tokio::test]
async fn a_drain_does_not_wait_for_a_removed_sources_deliveries() {
    let config = plain_config("server: {drain_timeout: 10m}");
    let mut gateway = Gateway::start_blocked(&config, "out.jsonl").await;
    gateway.accept(&body(customer("cus_1"))).await;
    gateway.reload(&config.replace("main", "renamed").replace("out.jsonl", "new.jsonl")).await;
    gateway.wait_for_trouble("source is no longer in the config").await;
    gateway.signal("TERM").await;
    assert_eq!(gateway.exit_code().await, Some(0));
}

#[tokio::test]
async fn an_edit_that_names_a_new_file_is_one_reload() {
    let gateway = Gateway::start(&plain_config("")).await;
    gateway.project.write("secret", SECRET);
    gateway.reload(&plain_config("").replace(SECRET, "'${file:secret}'")).await;
    // Nothing announces that no second one is coming. It would take two polls of half a second.
    tokio::time::sleep(std::time::Duration::from_secs(2)).await;
    assert_eq!(gateway.log().matches("config reloaded").count(), 1);
}
