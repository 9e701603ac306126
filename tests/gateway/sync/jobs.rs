//! A sync outlasts its terminal and its process, keeps to its bounds, and can be ended.

use futures_util::future::join_all;

use super::*;

fn has_begun(job: &Value) -> bool {
    job["events"].as_u64() >= Some(300)
}

#[track_caller]
fn assert_did_not_start_again(stripe: &Simulator) {
    let is_first =
        |call: &&Call| !call.url.contains("created") && !call.url.contains("starting_after");
    assert_eq!(stripe.calls().iter().filter(is_first).count(), 1);
}

#[tokio::test]
async fn it_goes_on_after_kills_from_where_it_was() {
    let (stripe, mut gateway) = with_stripe("", LOAD).await;
    let all = subscriptions(&stripe, 2000, Duration::ZERO);
    stripe.set_latency(Duration::from_millis(200));
    let job = start(&gateway).await;
    for objects in [300, 900] {
        let has_enough = |job: &Value| job["events"].as_u64() >= Some(objects);
        assert_eq!(wait_for_job(&gateway, &job, "progress", has_enough).await["listed"], false);
        gateway.restart().await;
    }
    let done = wait_for_job(&gateway, &job, "the job to end", |job| job["state"] == "done").await;
    assert_eq!((objects_in(&gateway.written("out.jsonl")), &done["events"]), (all, &json!(2000)));
    assert_did_not_start_again(&stripe);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn one_replica_runs_it_and_another_goes_on_when_that_is_killed() {
    let (stripe, broker) = (Simulator::start().await.unwrap(), Broker::http().await);
    let all = subscriptions(&stripe, 1500, Duration::ZERO);
    stripe.set_latency(Duration::from_millis(400));
    stop_midway(&stripe);
    let (store, source) = (postgres_store(&new_database().await), source_with_key(&stripe, ""));
    let config = format!("{store}{source}{}{LOAD}", broker.sink());
    let mut first = Gateway::start(&config).await;
    let job = start(&first).await;
    let second = Gateway::start(&config).await;
    assert_eq!(wait_for_job(&second, &job, "progress", has_begun).await["listed"], false);
    first.kill().await;
    stripe.intercept(|_| None);
    wait_for_job(&second, &job, "the job to end", |job| job["state"] == "done").await;

    let kept = Vec::from_iter(broker.handler().state().kept.iter().map(|own| parse(&own.body)));
    assert_eq!(objects_in(&kept), all);
    assert_did_not_start_again(&stripe);
}

#[tokio::test]
async fn it_waits_for_a_sink_that_is_down_and_a_live_event_does_not_wait_for_it() {
    let (stripe, broker) = (Simulator::start().await.unwrap(), Broker::http().await);
    let all = subscriptions(&stripe, 4500, HOUR);
    broker.handler().answer(|_| 503);
    let gateway =
        Gateway::start(&format!("{}{}{LOAD}", source_with_key(&stripe, ""), broker.sink())).await;
    let job = start(&gateway).await;
    wait_for_job(&gateway, &job, "a backlog", |job| job["pending"].as_u64() > Some(2900)).await;
    let live = gateway.accept(&stripe.emit(customer("cus_1"))).await;
    gateway.wait_for_trouble("503").await;
    let waiting = gateway.api(&job).await;
    assert!(waiting["events"].as_u64() <= Some(3000), "{waiting}");

    broker.handler().answer(|_| 200);
    wait_for_job(&gateway, &job, "the job to end", |job| job["state"] == "done").await;
    let mut kept = Vec::from_iter(broker.handler().state().kept.iter().map(|own| parse(&own.body)));
    let place = ids(&kept).iter().position(|id| *id == live).unwrap();
    kept.remove(place);
    assert!(place < 2000 && objects_in(&kept) == all, "the live event came after {place}");
}

#[tokio::test]
async fn it_leaves_room_in_the_store_for_live_events_and_makes_no_calls_meanwhile() {
    let (stripe, gateway) = with_stripe("", &format!("store: {{max_size: 4MiB}}\n{LOAD}")).await;
    for _ in 0..3000 {
        stripe.emit(subscription(&unique("sub")).setting(json!({"note": "x".repeat(2000)})));
    }
    let job = start(&gateway).await;
    wait_for_job(&gateway, &job, "it to stop", |job| job["waiting_for"].is_string()).await;
    assert_has(&gateway.wait_for_trouble("jobs cancel").await.to_string(), &["`store.max_size`"]);
    // The trouble takes ten seconds. Calls that were waiting their turn are made at the start of those.
    assert!(stripe.calls().last().unwrap().at.elapsed() > Duration::from_secs(2));
    gateway.deliver(&stripe.emit(customer("cus_1"))).await;
}

#[tokio::test]
async fn it_keeps_within_the_rate_limit() {
    let (stripe, gateway) = with_stripe("rate_limit: 5", LOAD).await;
    let all = subscriptions(&stripe, 1500, 10 * HOUR);
    sync(&gateway, "subscription", &[]).await.text();
    assert_eq!(sent_once(&gateway), all);
    // Delays can only spread the calls out.
    let calls = stripe.calls();
    let seconds = (calls[calls.len() - 1].at - calls[0].at).as_secs_f64();
    assert!(calls.len() as f64 <= 5.0 * (seconds + 2.0), "{} calls in {seconds} s", calls.len());
}

#[tokio::test]
async fn one_that_is_held_up_says_why_and_goes_on_by_itself() {
    let (stripe, gateway) = with_stripe("", LOAD).await;
    let all = subscriptions(&stripe, 3, HOUR);
    stripe.intercept(|_| Some(Reply::error(500, "Broken.")));
    let recent = async || {
        sync(&gateway, "subscription", &["--since=1d", "--detach", "--json"]).await.json()["id"]
            .take()
    };
    let id = recent().await;
    assert_eq!(recent().await, id, "the same request started a second job");
    let job = format!("jobs/{}", id.as_str().unwrap());
    assert_has(&gateway.wait_for_trouble("jobs cancel").await.to_string(), &["Broken."]);
    assert_has(&gateway.cli(&["jobs"]).await.text(), &["sync subscription", "running", "Broken."]);
    assert_eq!(
        [gateway.metric("jobs_running").await, gateway.metric("jobs_held_up").await],
        [1.0; 2]
    );

    let config = gateway.project.read("thinbridge.yaml");
    gateway.reload(&config.replace("name: load", "name: renamed")).await;
    let lacks_rule = |job: &Value| job["waiting_for"].to_string().contains("no rule named");
    wait_for_job(&gateway, &job, "it to miss its rule", lacks_rule).await;
    stripe.intercept(|_| None);
    gateway.reload(&config).await;
    wait_for_job(&gateway, &job, "the job to end", |job| job["state"] == "done").await;
    assert_eq!(sent_once(&gateway), all);
    gateway.wait_until_untroubled().await;
}

#[tokio::test]
async fn one_that_is_cancelled_makes_no_more_events_and_both_actions_are_audited() {
    let (stripe, mut gateway) = with_tokens(LOAD).await;
    subscriptions(&stripe, 2000, Duration::ZERO);
    stripe.set_latency(Duration::from_millis(300));
    stop_midway(&stripe);
    let path = start(&gateway).await;
    wait_for_job(&gateway, &path, "progress", has_begun).await;
    let cancelled = gateway.cli(&["jobs", "cancel", &path["jobs/".len()..], "--json"]).await.json();
    assert_eq!([&cancelled["state"], &cancelled["by"]], ["cancelled", "oncall"]);
    gateway.settle().await;
    assert_eq!(cancelled["events"], sent_once(&gateway).len());

    gateway.restart().await;
    assert_eq!(gateway.api(&path).await["events"], cancelled["events"]);
    let audit = gateway.api("audit").await["entries"].take();
    assert_eq!([&audit[0]["action"], &audit[1]["action"]], ["cancel", "sync"]);
    assert_eq!(audit[1]["events"], cancelled["events"]);
    assert_has(&gateway.cli(&["jobs", "cancel", "job_none"]).await.failure(1), &["no such job"]);
}

#[tokio::test]
async fn a_synced_event_is_replayed_through_its_own_rule_with_a_fresh_read() {
    let rules = LOAD.replace("}]", "}, {types: '*', key: other, to: out}]");
    let (stripe, gateway) = with_stripe("", &rules).await;
    stripe.emit(subscription("sub_1"));
    sync(&gateway, "subscription", &[]).await.text();
    stripe.emit(subscription("sub_1").setting(json!({"status": "unpaid"})));
    gateway.cli(&["replay", "--all"]).await.text();
    gateway.settle().await;
    let sent = gateway.written("out.jsonl");
    assert_eq!(
        Vec::from_iter(sent.iter().map(|own| &fetched(own)["status"])),
        ["active", "unpaid"]
    );
}

#[tokio::test]
async fn requests_that_come_together_start_no_sync_twice_and_no_more_than_ten() {
    let (stripe, gateway) = with_stripe("", LOAD).await;
    // So that no job ends.
    stripe.intercept(|_| Some(Reply::error(500, "Broken.")));
    let start = |days: u32| {
        let since = format!("{days}d");
        gateway.act("sync", json!({"kind": "subscription", "rule": "load", "since": since}))
    };

    let alike = join_all([1; 20].map(start)).await;
    assert!(alike.iter().all(|(status, _)| *status == 200), "{alike:?}");
    let jobs = BTreeSet::from_iter(alike.iter().map(|(_, job)| job["id"].as_str()));
    assert_eq!(jobs.len(), 1);

    let different = join_all((2..22).map(start)).await;
    let count = |wanted| different.iter().filter(|(status, _)| *status == wanted).count();
    assert_eq!([count(200), count(409)], [9, 11]);
    assert_eq!(start(1).await.1["id"], alike[0].1["id"]);
}
