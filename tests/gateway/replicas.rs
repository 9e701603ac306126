//! Replicas that share PostgreSQL, in good weather.

use std::time::Duration;

use crate::support::*;

async fn pair(config: &str) -> [Gateway; 2] {
    tokio::join!(Gateway::start(config), Gateway::start(config)).into()
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_repeat_is_dropped_wherever_it_lands_and_both_deliver_and_see_the_whole() {
    let url = new_database().await;
    let (pair, database) = (pair(&plain_config(&postgres_store(&url))).await, postgres(&url).await);
    let ([one, two], mut sent) = (&pair, 0);
    wait_until("both replicas to have delivered", async || {
        let bodies = bodies("v1.customer.updated", 50);
        tokio::join!(one.burst(&bodies), two.burst(&bodies));
        sent += bodies.len();
        one.settle().await;
        let claims = "SELECT FROM thinbridge.claims WHERE task LIKE 'deliver%'";
        wait_until("the idle replica to give its claim back", async || {
            database.query(claims, &[]).await.unwrap().is_empty()
        })
        .await;
        pair.iter().all(|replica| !replica.written("out.jsonl").is_empty())
    })
    .await;
    assert_eq!(one.written("out.jsonl").len() + two.written("out.jsonl").len(), sent);
    assert_eq!(one.api("events?limit=1000").await, two.api("events?limit=1000").await);
}

/// Stalls the commit of an event about `cus_slow` at the first gateway, until the second has accepted
/// and delivered another. Returns the records of both, once they are delivered.
async fn overtake(url: &str, slow: &str, [one, two]: [&Gateway; 2]) -> [Value; 2] {
    let database = postgres(url).await;
    let stall = "
        CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS
            'BEGIN PERFORM pg_advisory_xact_lock(7); RETURN NEW; END';
        CREATE TRIGGER stall AFTER INSERT ON thinbridge.queue FOR EACH ROW
            WHEN (NEW.key = 'cus_slow') EXECUTE FUNCTION public.stall();
        SELECT pg_advisory_lock(7)";
    database.batch_execute(stall).await.unwrap();
    // The target's row exists by then, or the second would wait for the first to make it.
    one.accept(&body(customer("cus_first"))).await;
    let overtake = async {
        let waiting = "SELECT FROM pg_locks JOIN pg_database d ON d.oid = database
            WHERE datname = current_database() AND locktype = 'advisory' AND objid = 7 AND NOT granted";
        wait_until("the stall", async || !database.query(waiting, &[]).await.unwrap().is_empty())
            .await;
        let quick = two.accept(&body(customer("cus_quick"))).await;
        let quick = two.wait_for_state(&quick, "delivered").await;
        database.batch_execute("SELECT pg_advisory_unlock(7)").await.unwrap();
        quick
    };
    let (slow, quick) = tokio::join!(one.accept(slow), overtake);
    [two.wait_for_state(&slow, "delivered").await, quick]
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn an_event_that_commits_late_with_an_early_number_is_not_passed_over() {
    let url = new_database().await;
    let [one, two] = pair(&plain_config(&postgres_store(&url))).await;
    let [slow, quick] = overtake(&url, &body(customer("cus_slow")), [&one, &two]).await;
    assert!(slow["seq"].as_i64() < quick["seq"].as_i64());
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_small_event_does_not_wait_for_the_commit_of_a_large_one() {
    let url = new_database().await;
    let gateway = Gateway::start(&plain_config(&postgres_store(&url))).await;
    let mut large = customer("cus_slow").into_json();
    large["padding"] = "x".repeat(50_000).into();
    let [large, small] = overtake(&url, &large.to_string(), [&gateway; 2]).await;
    assert!(large["seq"].as_i64() < small["seq"].as_i64());
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn the_rate_limit_holds_for_all_replicas_together() {
    let stripe = Simulator::start().await.unwrap();
    let (store, source) =
        (postgres_store(&new_database().await), source_with_key(&stripe, "rate_limit: 5"));
    let [one, two] = pair(&format!("{store}{source}{OUT}{HYDRATE_ALL}")).await;
    let emit = |range: std::ops::Range<u32>| {
        Vec::from_iter(range.map(|n| stripe.emit(customer(&format!("cus_{n}")))))
    };
    let (first, second, started) = (emit(0..5), emit(5..10), std::time::Instant::now());
    let backfill = ["backfill", "--since", "1h", "--dry-run"];
    let count = async |replica: &Gateway| {
        for _ in 0..4 {
            replica.cli(&backfill).await.text();
        }
    };
    tokio::join!(one.burst(&first), two.burst(&second), count(&one), count(&two));
    one.settle().await;
    let calls = stripe.calls();
    assert_eq!(calls.len(), 18);
    for (turn, call) in (0..).zip(calls) {
        assert!(call.at >= started + Duration::from_millis(195) * turn, "call {turn} came early");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn ack_delivered_waits_for_whichever_replica_delivers() {
    let settings = format!(
        "server: {{ack: delivered, ack_timeout: 60s}}\n{}",
        postgres_store(&new_database().await)
    );
    let [one, two] = pair(&plain_config(&settings)).await;
    let bodies: Vec<_> = (0..40).map(|_| body(customer("cus_1"))).collect();
    tokio::join!(one.burst(&bodies[..20]), two.burst(&bodies[20..]));
    assert_eq!(one.written("out.jsonl").len() + two.written("out.jsonl").len(), 40);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn tls_is_verified_and_a_wrong_set_up_is_named_without_the_password() {
    let (url, tls) = (new_database().await, service("TEST_TLS_DIR"));
    let check = async |store: String| {
        Project::new(&plain_config(&store)).run(&["check", "--connect"]).await
    };
    let store =
        |more| format!("store: {{type: postgres, url: '{url}?sslmode=verify-full', {more}}}");
    check(store(format!("ca_file: {tls}/ca.pem"))).await.text();
    assert_has(&check(store(String::new())).await.failure(1), &["FAILED store", "certificate"]);

    let mut wrong = url::Url::parse(&url).unwrap();
    wrong.set_password(Some("hunter2")).unwrap();
    let said =
        Project::new(&plain_config(&postgres_store(wrong.as_str()))).run(&["run"]).await.failure(1);
    assert!(said.contains("password authentication failed") && !said.contains("hunter2"), "{said}");

    postgres(&url)
        .await
        .batch_execute("INSERT INTO thinbridge.migrations VALUES (99)")
        .await
        .unwrap();
    assert_has(
        &Project::new(&plain_config(&postgres_store(&url))).run(&["run"]).await.failure(1),
        &["newer thinbridge"],
    );
}
