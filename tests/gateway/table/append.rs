//! An inbox.

use super::*;

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_row_has_the_documented_columns_and_what_jsonb_refuses_is_replaced() {
    let (gateway, db) = with_inbox(&new_database().await).await;
    let event = customer("cus_1").with("id", "evt_1").with("context", "acct_1").with("note", "?");
    let awkward = body(event).replace(r#""?""#, r#""a\u0000b\\u0000\ud800'); --""#);
    assert_eq!(gateway.post(&awkward).await.0, 200);
    gateway.settle().await;
    gateway.cli(&["replay", "evt_1"]).await.text();
    gateway.settle().await;
    let rows = "SELECT concat_ws(' ', event_id, type, source, livemode, account, rule, key, replay,
        length(delivery_id), body->>'note') FROM stripe_events ORDER BY seq";
    let row = |replay| {
        format!(
            "evt_1 v1.customer.updated main f acct_1 all cus_1 {replay} 32 a\u{fffd}b\\u0000\u{fffd}'); --"
        )
    };
    assert_eq!(column(&db, rows).await, ["f", "t"].map(row));
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_row_that_the_table_refuses_is_one_dead_letter_that_quotes_no_value() {
    let (gateway, db) = with_inbox(&new_database().await).await;
    let strict = "ALTER TABLE stripe_events ADD CONSTRAINT no_vips CHECK (body->>'note' <> '7'),
        ADD amount int GENERATED ALWAYS AS ((body->>'note')::int) STORED,
        ADD given text GENERATED ALWAYS AS (nullif(coalesce(body->>'note', ''), '0')) STORED NOT NULL";
    db.batch_execute(strict).await.unwrap();
    gateway.cli(&["pause", "--sink", "out"]).await.text();
    let mut ids = Vec::new();
    for note in ["1", "2", "7", "3", "private", "0", "4"] {
        ids.push(gateway.accept(&body(customer("cus_1").with("note", note))).await);
    }
    gateway.burst(&bodies("v1.invoice.paid", 50)).await;
    gateway.cli(&["resume"]).await.text();
    gateway.settle().await;

    let notes = "SELECT amount::text FROM stripe_events WHERE key = 'cus_1' ORDER BY seq";
    assert_eq!(column(&db, notes).await, ["1", "2", "3", "4"]);
    assert_eq!(column(&db, "SELECT count(*)::text FROM stripe_events").await, ["54"]);
    for (at, expected) in
        [(2, "no_vips"), (4, "invalid input syntax for type integer (22P02)"), (5, "not-null")]
    {
        let story = gateway.wait_for_state(&ids[at], "dead").await;
        assert_has(story["deliveries"][0]["last_error"].as_str().unwrap(), &[expected]);
    }
    assert!(!gateway.log().contains("private"));
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn the_manuals_consumer_does_not_skip_a_row_that_commits_late() {
    let url = new_database().await;
    let ((first, db), (second, _)) = tokio::join!(with_inbox(&url), with_inbox(&url));
    // It has its `seq`, and then its commit waits for this test.
    let slow_commit = "SELECT pg_advisory_lock(7);
        CREATE FUNCTION linger() RETURNS trigger LANGUAGE plpgsql SET lock_timeout = 0
            AS 'BEGIN PERFORM pg_advisory_xact_lock(7); RETURN NULL; END';
        CREATE CONSTRAINT TRIGGER linger AFTER INSERT ON stripe_events INITIALLY DEFERRED
            FOR EACH ROW WHEN (NEW.key = 'cus_late') EXECUTE FUNCTION linger()";
    db.batch_execute(slow_commit).await.unwrap();
    let waiting = "SELECT pid::text FROM pg_locks JOIN pg_database d ON d.oid = database
        WHERE NOT granted AND datname = current_database()";
    let late = first.accept(&body(customer("cus_late"))).await;
    wait_until("the commit to wait", async || column(&db, waiting).await.len() == 1).await;
    let prompt = second.accept(&body(customer("cus_prompt"))).await;

    let page = repository_file("docs/table.md");
    let query = code_blocks(&page).into_iter().find(|own| own.0 == "sql").unwrap().1;
    let query = format!("SELECT seq, body->>'id' FROM ({query}) polled");
    let (mut position, mut seen) = (0i64, Vec::<String>::new());
    let mut poll = async || {
        for row in db.query(&query, &[&position]).await.unwrap() {
            position = row.get(0);
            seen.push(row.get(1));
        }
        seen.clone()
    };
    wait_until("the second to write or wait", async || {
        column(&db, waiting).await.len() + poll().await.len() > 1
    })
    .await;
    db.batch_execute("SELECT pg_advisory_unlock(7)").await.unwrap();
    tokio::join!(first.settle(), second.settle());
    assert_eq!(poll().await, [late, prompt]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_backlog_goes_in_batches_whose_commits_wait_for_the_disk() {
    let url = new_database().await;
    let unsafe_default =
        format!("ALTER DATABASE {} SET synchronous_commit = off", url.rsplit('/').next().unwrap());
    postgres(&url).await.batch_execute(&unsafe_default).await.unwrap();
    let (gateway, db) = with_inbox(&url).await;
    let noted =
        "ALTER TABLE stripe_events ADD sync text DEFAULT current_setting('synchronous_commit')";
    db.batch_execute(noted).await.unwrap();
    gateway.cli(&["pause", "--sink", "out"]).await.text();
    gateway.burst(&bodies("v1.invoice.paid", 600)).await;
    gateway.cli(&["resume"]).await.text();
    gateway.settle().await;
    let commits = column(&db, "SELECT min(sync) FROM stripe_events GROUP BY xmin::text").await;
    assert!(commits.len() < 30 && commits.iter().all(|own| own == "on"), "{commits:?}");
}
