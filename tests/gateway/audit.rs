//! The audit log, and the question before a bulk action.

use crate::support::*;

/// Oldest first, each without its position and time.
async fn entries(gateway: &Gateway) -> Vec<Value> {
    let mut all = gateway.cli(&["audit", "--json"]).await.json()["entries"].take();
    let fields = ["actor", "address", "action", "selection", "events", "deliveries"];
    let all = all.as_array_mut().unwrap().iter_mut().rev();
    all.map(|entry| fields.map(|field| entry[field].take()).into()).collect()
}

#[tokio::test]
async fn each_action_is_on_record_once_with_its_counts_and_outlasts_its_events() {
    let (stripe, gateway) = with_tokens(HYDRATE_ALL).await;
    stripe.intercept(|call| call.url.contains("cus_").then(|| Reply::error(403, "No.")));
    let id = gateway.accept(&stripe.emit(customer("cus_1").with("note", "private"))).await;
    for action in
        [&["retry", "--sink", "out"][..], &["discard", "--all", "--dry-run"], &["discard", &id]]
    {
        gateway.wait_for_state(&id, "dead").await;
        gateway.cli(action).await.text();
    }
    gateway.cli(&["erase", "--mentioning", "cus_1"]).await.text();
    stripe.emit(invoice("in_1", json!({})).ago(std::time::Duration::from_secs(60)));
    gateway.cli(&["backfill", "--since", "1h"]).await.text();
    gateway.settle().await;

    let by_oncall = |action, selection, events, deliveries| {
        json!(["oncall", "127.0.0.1", action, selection, events, deliveries])
    };
    let expected = [
        by_oncall("retry", json!({"sink": "out"}), 1, 1),
        by_oncall("discard", json!({"ids": [id]}), 1, 1),
        by_oncall("erase", json!({"mentioning": "cus_1"}), 1, 0),
        by_oncall("backfill", json!({"since": "1h"}), 1, 0),
    ];
    assert_eq!(entries(&gateway).await, expected);
    let logged = gateway
        .log()
        .lines()
        .map(parse)
        .filter(|line| line["message"] == "audit")
        .map(|line| {
            let selection = parse(line["selection"].as_str().unwrap());
            json!([
                line["actor"],
                line["address"],
                line["action"],
                selection,
                line["events"],
                line["deliveries"]
            ])
        })
        .collect::<Vec<_>>();
    assert_eq!(logged, expected);

    let config = gateway.project.read("thinbridge.yaml");
    gateway.reload(&format!("store: {{retention: 1s}}\n{config}")).await;
    wait_until("the sweep", async || gateway.api("events").await["events"] == json!([])).await;
    assert_eq!(entries(&gateway).await[..4], expected);
    let table = gateway.cli(&["audit", "--since", "1h"]).await.text();
    assert_has(&table, &["oncall", "127.0.0.1", "mentioning=cus_1"]);
    assert_has(&gateway.cli(&["audit", "--until", "1h"]).await.text(), &["No action"]);
    let backwards = gateway.cli(&["audit", "--since", "1h", "--until", "2h"]).await;
    assert_has(&backwards.failure(2), &["the range is empty"]);
}

#[tokio::test]
async fn an_action_has_one_entry_for_all_the_steps_that_it_got_through() {
    let gateway = Gateway::start(&plain_config("")).await;
    gateway.burst(&bodies("v1.price.created", 520)).await;
    let (_, first_step) = gateway.act("replay", json!({"all": true})).await;
    assert!(first_step["next"].is_number());
    gateway.cli(&["replay", "--all"]).await.text();
    let replay = |count| json!([null, "127.0.0.1", "replay", {"all": true}, count, count]);
    assert_eq!(entries(&gateway).await, [replay(500), replay(520)]);
}

#[tokio::test]
async fn each_reload_is_on_record_whether_it_is_taken_or_refused() {
    let gateway = Gateway::start(&plain_config("")).await;
    gateway.project.write("thinbridge.yaml", "rules: [whsec_misplaced]");
    wait_until("the first entry", async || entries(&gateway).await.len() == 1).await;
    gateway.reload(&plain_config("")).await;
    wait_until("the second", async || entries(&gateway).await.len() == 2).await;
    gateway.signal("HUP").await;
    wait_until("the third", async || entries(&gateway).await.len() == 3).await;
    let told =
        entries(&gateway).await.into_iter().map(|e| json!([e[2], e[3]["trigger"], e[3]["result"]]));
    assert_eq!(
        told.collect::<Value>(),
        json!([
            ["reload", "file", "refused"],
            ["reload", "file", "loaded"],
            ["reload", "signal", "loaded"]
        ])
    );
}

#[tokio::test]
#[ignore = "needs `script` from util-linux: use tests/run"]
async fn a_terminal_is_shown_the_count_and_asked_and_a_script_is_not() {
    let gateway = Gateway::start_blocked(&plain_config(""), "out.jsonl").await;
    let pending = async || gateway.api("status").await["sinks"][0]["pending"].take();
    gateway.burst(&bodies("v1.price.created", 3)).await;
    for answer in ["n\n", "\n"] {
        assert_has(
            &on_a_terminal(gateway.command(&[]), "discard --sink out", answer).await.failure(1),
            &[
                "This will discard 3 deliveries of 3 events, whether dead or still pending (3 to out). Go on? [y/N]",
                "Nothing has changed",
            ],
        );
    }
    let piped = on_a_terminal(gateway.command(&[]), "discard --sink out | cat", "n\n").await.text();
    assert_has(&piped, &["Go on?"]);
    assert_eq!((pending().await, entries(&gateway).await), (json!(3), Vec::new()));
    let agreed = on_a_terminal(gateway.command(&[]), "discard --sink out", "y\n").await.text();
    assert_has(&agreed, &["Discarded 3 deliveries"]);

    gateway.burst(&bodies("v1.price.created", 1)).await;
    let told = on_a_terminal(gateway.command(&[]), "discard --sink out --yes", "").await.text();
    gateway.burst(&bodies("v1.price.created", 1)).await;
    for said in [told, gateway.cli(&["discard", "--sink", "out"]).await.text()] {
        assert!(said.contains("Discarded 1 delivery") && !said.contains("Go on?"), "{said}");
    }
}
