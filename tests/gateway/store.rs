//! The SQLite file, retention and `max_size`.

use std::os::unix::fs::PermissionsExt;

use crate::support::*;

#[tokio::test]
async fn only_its_owner_can_read_the_store_and_only_one_process_can_open_it() {
    let gateway = Gateway::start(&plain_config("")).await;
    gateway.accept(&body(customer("cus_1"))).await;
    for file in std::fs::read_dir(gateway.project.path("data")).unwrap() {
        assert_eq!(file.unwrap().metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
    assert_has(
        &gateway.cli(&["run"]).await.failure(1),
        &["data/thinbridge.db", "in use by another thinbridge"],
    );
}

#[tokio::test]
async fn a_newer_or_foreign_file_is_refused_and_left_untouched() {
    let project = Project::new(&plain_config("store: {path: other.db}"));
    for (sql, cause) in [
        (
            "PRAGMA application_id = 0x7468696e; PRAGMA user_version = 99; CREATE TABLE t (x)",
            "newer thinbridge",
        ),
        ("CREATE TABLE accounts (x)", "not a thinbridge store"),
        ("", "not a thinbridge store"),
    ] {
        project
            .write("other.db", if sql.is_empty() { "some text that is no database" } else { "" });
        rusqlite::Connection::open(project.path("other.db")).unwrap().execute_batch(sql).unwrap();
        let before = std::fs::read(project.path("other.db")).unwrap();
        assert_has(&project.run(&["run"]).await.failure(1), &["other.db", cause]);
        assert_eq!(std::fs::read(project.path("other.db")).unwrap(), before);
    }
}

#[tokio::test]
async fn retention_frees_what_has_settled_and_never_what_is_pending_or_dead() {
    let stripe = Simulator::start().await.unwrap();
    stripe.intercept(|call| {
        Some(Reply::error(if call.url.contains("dead") { 403 } else { 503 }, "No."))
    });
    let rules = "rules: [{types: v1.customer.*, to: out}, {types: v1.invoice.*, hydrate: related_object, to: out}]";
    let config = format!(
        "store: {{retention: 1s, max_size: 1MiB}}\n{}{OUT}{rules}",
        source_with_key(&stripe, "")
    );
    let mut gateway = Gateway::start(&config).await;
    let dead = gateway.accept(&body(Happening::new("v1.invoice.paid", "in_dead"))).await;
    let pending = gateway.accept(&body(Happening::new("v1.invoice.paid", "in_pending"))).await;
    let unrouted = body(Happening::new("v1.price.created", "price_1"));
    gateway.accept(&unrouted).await;
    gateway.reload(&config.replace("1s", "1h")).await;
    let large = body(customer("cus_1").with("padding", "x".repeat(1_500_000)));
    gateway.accept(&large).await;

    let (status, reply) = gateway.post(&body(customer("cus_2"))).await;
    assert_eq!((status, reply["error"].as_str()), (503, Some("the store is full")));
    assert_eq!(gateway.wait_for_trouble("max_size").await["blocked"], true);

    gateway.reload(&config).await;
    let kept = async || gateway.api("events").await["events"].take();
    wait_until("the sweep", async || ids(kept().await.as_array().unwrap()) == [&pending, &dead])
        .await;
    assert_eq!(gateway.post(&large).await.1["result"], "duplicate");
    assert_eq!(gateway.post(&unrouted).await.1["result"], "unrouted");
    gateway.signal("TERM").await;
    assert_eq!(gateway.exit_code().await, Some(0));
    assert!(std::fs::metadata(gateway.project.path("data/thinbridge.db")).unwrap().len() < 500_000);
}

#[tokio::test]
async fn a_store_that_is_deleted_while_open_gives_no_200_and_ends_the_gateway() {
    for file in ["data/thinbridge.db", "data/thinbridge.db-wal"] {
        let mut gateway = Gateway::start(&plain_config("")).await;
        std::fs::remove_file(gateway.project.path(file)).unwrap();
        let event = body(customer("cus_1"));
        let request = http()
            .post(gateway.url("main"))
            .header("stripe-signature", sign(SECRET, event.as_bytes()));
        assert!(!request.body(event).send().await.is_ok_and(|reply| reply.status() == 200));
        assert_eq!(gateway.exit_code().await, Some(1));
        assert_has(&gateway.log(), &["deleted or moved"]);
    }
}
