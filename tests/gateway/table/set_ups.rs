//! Tables, users and servers that are wrong, or out of the ordinary.

use super::*;

async fn check(url: &str, more: &str) -> Output {
    let project = Project::new(&format!("{SOURCE}{}{ALL_TO_OUT}", sink(url, more)));
    project.run(&["check", "--connect", "--strict"]).await
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn what_is_missing_blocks_and_is_named_and_delivery_resumes_by_itself() {
    let (owner, user) = (new_database().await, unique("user"));
    let (db, mut url) = (postgres(&owner).await, url::Url::parse(&owner).unwrap());
    db.batch_execute(&format!("CREATE USER {user} PASSWORD 'hunter2'")).await.unwrap();
    url.set_username(&user).and(url.set_password(Some("hunter2"))).unwrap();
    assert_has(
        &check(url.as_str(), "table: t, create: true").await.failure(1),
        &["cannot create the table"],
    );
    let said = check(url.as_str(), "table: t").await.failure(1);
    let definition = &said[said.find("CREATE TABLE").unwrap()..=said.find(';').unwrap()];

    let gateway = gateway_to(&sink(url.as_str(), "table: t")).await;
    let (grant, mut sent) =
        (format!(r#"GRANT SELECT, INSERT, UPDATE (delivery_id) ON "t" TO "{user}";"#), Vec::new());
    for (harm, named, cure) in [
        ("", r#"relation \"t\" does not exist"#, &*format!("{definition} {grant}")),
        (&*format!("REVOKE INSERT ON t FROM {user}"), &grant.replace('"', r#"\""#), &grant),
        (
            "ALTER TABLE t RENAME body TO other",
            r#"column \"body\""#,
            "ALTER TABLE t RENAME other TO body",
        ),
        (
            "ALTER TABLE t DROP CONSTRAINT t_delivery_id_key",
            "unique index",
            "CREATE UNIQUE INDEX ON t (delivery_id)",
        ),
        (
            "ALTER TABLE t ADD own int NOT NULL DEFAULT 0; ALTER TABLE t ALTER own DROP DEFAULT",
            r#"column \"own\""#,
            "ALTER TABLE t DROP own",
        ),
        (
            "ALTER TABLE t ALTER seq SET INCREMENT 1000; UPDATE t SET seq = DEFAULT;
             ALTER TABLE t ALTER seq SET INCREMENT 1 RESTART",
            "is behind",
            "ALTER TABLE t ALTER seq RESTART 100000",
        ),
        (
            "ALTER TABLE t ALTER seq SET INCREMENT 1 SET MAXVALUE 100000",
            "MAXVALUE",
            "ALTER TABLE t ALTER seq SET NO MAXVALUE",
        ),
    ] {
        db.batch_execute(harm).await.unwrap();
        sent.push(gateway.accept(&body(customer("cus_1"))).await);
        assert_eq!(gateway.wait_for_trouble(named).await["blocked"], true, "{harm}");
        db.batch_execute(cure).await.unwrap();
        gateway.settle().await;
        gateway.wait_until_untroubled().await;
    }
    assert_eq!(column(&db, "SELECT event_id FROM t ORDER BY seq").await, sent);

    db.batch_execute(&format!("REVOKE CONNECT ON DATABASE {} FROM PUBLIC", &url.path()[1..]))
        .await
        .unwrap();
    assert_has(&check(url.as_str(), "table: t").await.failure(1), &["Grant this user CONNECT"]);
    url.set_password(None).unwrap();
    assert_has(&check(url.as_str(), "table: t").await.failure(1), &["Correct the sink's `url`"]);
    url.set_password(Some("hunter2x")).unwrap();
    let said = check(url.as_str(), "table: t").await.failure(1) + &gateway.log();
    assert!(said.contains("password authentication failed") && !said.contains("hunter2"), "{said}");
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_name_is_quoted_and_a_table_that_can_lose_or_skip_rows_is_warned_of() {
    let url = new_database().await;
    let db = postgres(&url).await;
    db.batch_execute(r#"CREATE SCHEMA "My App""#).await.unwrap();
    let (name, quoted) =
        (r#"My App.a"; DROP '\ :table $1"#, r#""My App"."a""; DROP '\ :table $1""#);
    let settings = format!("table: {}, create: true", json!(name));
    let gateway = gateway_to(&sink(&url, &settings)).await;
    let id = gateway.accept(&body(customer("cus_1"))).await;
    gateway.settle().await;
    assert_eq!(column(&db, &format!("SELECT event_id FROM {quoted}")).await, [id]);

    let said = check(&url, &settings).await.text();
    assert!(!said.contains("not tried"), "{said}");
    db.batch_execute(&format!("DELETE FROM {quoted}; ALTER TABLE {quoted} SET UNLOGGED, ALTER seq SET CACHE 20, ADD own int NOT NULL"))
        .await
        .unwrap();
    assert_has(
        &check(&url, &settings).await.failure(1),
        &["is unlogged", "can skip rows", "does not fill"],
    );
    let latest = format!(
        "{}{}{HYDRATE_ALL}",
        source_with_key(&Simulator::start().await.unwrap(), ""),
        sink(&url, &format!("{settings}, mode: latest"))
    );
    assert_has(
        &Project::new(&latest).run(&["check", "--connect"]).await.failure(1),
        &["`table` and `mode`"],
    );
    assert_has(&check(&url, "table: a.b, create: true").await.failure(1), &["`CREATE SCHEMA`"]);

    for (more, expected) in [
        ("table: a.b.c", "not a table's name"),
        (&format!("table: {}", "a".repeat(64)), "up to 63 bytes"),
        ("table: 'of_{type}'", "cannot hold placeholders"),
        ("table: a, mode: lates", "Did you mean `latest`?"),
    ] {
        assert_has(&check(&url, more).await.failure(2), &[expected]);
    }
    assert_has(&check("mysql://h", "table: a").await.failure(2), &["not a PostgreSQL URL"]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn tls_is_checked_as_the_stores_is() {
    let url = new_database().await + "?sslmode=require";
    assert_has(&check(&url, "table: t").await.failure(1), &["Name its authority in `ca_file`"]);
    check(&url, &format!("table: t, create: true, ca_file: {}", tls_file("ca.pem"))).await.text();
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_locked_table_and_a_connection_that_goes_silent_are_waited_out() {
    let url = new_database().await;
    let (proxy, db) = (Proxy::before(&url).await, postgres(&url).await);
    let (gateway, _) = with_inbox(&proxy.url).await;
    db.batch_execute("BEGIN; LOCK stripe_events").await.unwrap();
    let first = gateway.accept(&body(customer("cus_1"))).await;
    gateway.wait_for_trouble("locked for 5 seconds").await;
    db.batch_execute("COMMIT").await.unwrap();
    gateway.settle().await;

    proxy.set(Link::BlackHole);
    let second = gateway.accept(&body(customer("cus_1"))).await;
    gateway.wait_for_trouble("answer").await;
    proxy.set(Link::Open);
    gateway.settle().await;
    assert_eq!(
        column(&db, "SELECT event_id FROM stripe_events ORDER BY seq").await,
        [first, second]
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn with_several_hosts_it_follows_a_failover() {
    let primary = OwnServer::start("postgres").await;
    check(&primary.url, "table: t, create: true").await.text();
    let standby = primary.standby().await;
    assert_has(&check(&standby.url, "table: t").await.failure(1), &["read-only", "name all hosts"]);

    let host = |url: &str| url.rsplit_once('@').unwrap().1.split('/').next().unwrap().to_owned();
    let both = primary
        .url
        .replace(&host(&primary.url), &[host(&standby.url), host(&primary.url)].join(","));
    let gateway = gateway_to(&sink(&both, "table: t")).await;
    let (first, db) =
        (gateway.accept(&body(customer("cus_1"))).await, postgres(&standby.url).await);
    let held = async || column(&db, "SELECT event_id FROM t ORDER BY seq").await;
    wait_until("the standby to have it", async || held().await.len() == 1).await;
    primary.order("kill", &[]).await;
    let second = gateway.accept(&body(customer("cus_1"))).await;
    db.batch_execute("SELECT pg_promote()").await.unwrap();
    gateway.settle().await;
    assert_eq!(held().await, [first, second]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_duplicate_is_not_confirmed_while_its_row_has_not_reached_a_synchronous_standby() {
    let server = OwnServer::start("postgres").await;
    let (gateway, db) = with_inbox(&server.url).await;
    let wait_for_standby = async |name: &str| {
        db.batch_execute(&format!("ALTER SYSTEM SET synchronous_standby_names = '{name}'"))
            .await
            .unwrap();
        db.batch_execute("SELECT pg_reload_conf()").await.unwrap();
    };
    wait_for_standby("absent").await;
    wait_until("the setting", async || {
        column(&db, "SHOW synchronous_standby_names").await == ["absent"]
    })
    .await;
    // Commits wait only once the checkpointer has read the setting too.
    db.batch_execute("CHECKPOINT").await.unwrap();
    let id = gateway.accept(&body(customer("cus_1"))).await;
    let end = "SELECT pg_terminate_backend(pid, 5000)::text FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
    // The first commit takes effect here alone. The second finds its row, and has to wait too.
    for _ in 0..2 {
        wait_until("a commit to wait", async || !column(&db, end).await.is_empty()).await;
    }
    gateway.wait_for_state(&id, "pending").await;
    wait_for_standby("").await;
    gateway.settle().await;
    assert_eq!(column(&db, "SELECT event_id FROM stripe_events").await, [id]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn check_says_when_it_has_created_a_table_and_still_passes() {
    let url = new_database().await;
    for is_new in [true, false] {
        let said = check(&url, "table: t, create: true").await;
        assert_eq!((said.code, said.stderr.contains("created a table")), (0, is_new));
    }
}
