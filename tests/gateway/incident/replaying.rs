//! `replay --rule`, `--as-sent` and `--rate`.

use std::time::Instant;

use super::*;

on_both_stores!(
    as_sent_repeats_each_message_once_with_no_fetch_and_no_condition,
    a_rule_limits_a_replay_and_the_other_selections,
    a_paced_replay_is_a_job_that_outlasts_a_kill_and_repeats_no_step,
);

const OPEN_ONES: &str = "rules: [{name: open, types: '*', hydrate: [event, related_object], if: object.status == 'open',
    key: '{object.customer}', redact: [], to: out}]";

async fn with_open_invoices(store: &str) -> (Simulator, Broker, Gateway) {
    let (stripe, broker, gateway) = with_handler(&format!("{store}{OPEN_ONES}")).await;
    let change = |n: usize, status| {
        stripe.emit(invoice(&format!("in_{n}"), json!({"status": status, "customer": "cus_1"})))
    };
    for n in 0..6 {
        gateway.accept(&change(n, "open")).await;
    }
    gateway.settle().await;
    (0..4).for_each(|n| _ = change(n, "paid"));
    (stripe, broker, gateway)
}

async fn as_sent_repeats_each_message_once_with_no_fetch_and_no_condition(store: &str) {
    let (stripe, broker, gateway) = with_open_invoices(store).await;
    let (calls, first) = (stripe.calls().len(), kept(&broker));
    edit(&gateway, "secret: ", "envelope: cloudevents, secret: ").await;
    for round in 1..3 {
        let said = gateway.cli(&["replay", "--as-sent", "--since", "1h"]).await.text();
        assert_has(&said, &["Replayed 6 deliveries of 6 events."]);
        gateway.settle().await;
        let again = &kept(&broker)[6 * round..];
        assert_eq!(again.len(), 6);
        for (new, old) in again.iter().zip(&first) {
            let version = "thinbridge-object-version";
            assert_eq!((&new.body, &new.headers[version]), (&old.body, &old.headers[version]));
            assert_eq!(new.headers["thinbridge-replay"], "true");
        }
    }
    assert_eq!(stripe.calls().len(), calls);

    edit(&gateway, "redact: []", "redact: [$object.email]").await;
    broker.handler().answer(|_| 413);
    let id = id_of(&first[0].body);
    gateway.cli(&["replay", "--as-sent", &id]).await.text();
    gateway.wait_for_state(&id, "dead").await;
    broker.handler().answer(|_| 200);
    gateway.cli(&["retry"]).await.text();
    let story = gateway.wait_for_state(&id, "delivered").await;
    assert_eq!(
        kept(&broker)[18].body,
        first[0].body.replace(r#""email":"buyer@example.com","#, "")
    );
    assert_eq!(
        [&story["deliveries"][3]["key"], &story["deliveries"][3]["as_sent"]],
        [&json!("cus_1"), &json!(true)]
    );
}

#[tokio::test]
async fn a_replay_does_not_claim_what_a_condition_has_yet_to_decide() {
    let (_stripe, broker, gateway) = with_open_invoices("").await;
    let said = gateway.cli(&["replay", "--all"]).await.text();
    assert_has(
        &said,
        &["Queued 6 deliveries", "For 6 deliveries, a rule's `if` decides afresh", "--as-sent"],
    );
    gateway.settle().await;
    assert!(!said.contains("Replayed") && kept(&broker).len() == 6 + 2, "{said}");
}

#[tokio::test]
async fn a_replay_of_dead_letters_says_that_they_stay_dead() {
    let (broker, gateway) = with_more_about_to_die("").await;
    broker.handler().answer(|_| 200);
    for pace in [&[][..], &["--rate", "50/s"]] {
        let said = gateway.cli(&[&["replay", "--state", "dead"], pace].concat()).await.text();
        assert_has(&said, &["still have 3 dead letters", "--move"]);
    }
}

#[tokio::test]
async fn a_rule_whose_condition_is_false_neither_selects_nor_replays_a_shared_delivery() {
    let rule = |name, condition| {
        format!(
            "  - {{name: {name}, types: '*', hydrate: related_object, if: \"{condition}\", to: out}}\n"
        )
    };
    let [private, rest, any] = [
        rule("private", "object.tier == 'private'"),
        rule("rest", "object.tier != 'private'"),
        rule("any", "has(object.tier)"),
    ];
    let (stripe, broker, gateway) = with_handler(&format!("rules:\n{private}{rest}{any}")).await;
    for (id, tier) in [("cus_1", "private"), ("cus_2", "public"), ("cus_3", "public")] {
        gateway.accept(&stripe.emit(customer(id).setting(json!({"tier": tier})))).await;
    }
    gateway.settle().await;
    for (name, expected) in [("private", 1), ("rest", 2), ("any", 3)] {
        assert_eq!(count(&gateway, &format!("rule={name}")).await, expected, "{name}");
    }

    edit(&gateway, r#"if: "object.tier == 'private'", "#, "").await;
    assert_has(&gateway.cli(&["replay", "--rule", "rest"]).await.text(), &["Queued 3"]);
    gateway.settle().await;
    let again = kept(&broker).split_off(3);
    assert!(again.len() == 2 && again.iter().all(|own| own.headers["thinbridge-rule"] == "rest"));
}

#[tokio::test]
async fn nothing_is_queued_as_sent_for_a_sink_that_has_left_and_a_slow_replay_starts_at_once() {
    let (_, broker, gateway) = with_handler(ALL_TO_OUT).await;
    let id = gateway.accept(&body(customer("cus_1"))).await;
    gateway.settle().await;
    let config = gateway.project.read("thinbridge.yaml");
    gateway.reload(&config.replace("{out:", "{new:").replace("to: out", "to: new")).await;
    for pace in [&[][..], &["--rate", "50/s"]] {
        let said = gateway.cli(&[&["replay", "--as-sent", &id], pace].concat()).await.failure(1);
        assert_has(&said, &["a sink that has left the config: 1 event"]);
    }
    assert_eq!(count(&gateway, "state=pending").await, 0);
    gateway.cli(&["replay", "--all", "--rate", "1/h"]).await.text();
    assert_eq!(kept(&broker).len(), 2);
}

async fn a_rule_limits_a_replay_and_the_other_selections(store: &str) {
    let rules = "rules:
      - {name: first, types: v1.customer.*, to: out}
      - {name: shared, types: v1.customer.created, to: out}
      - {name: other, types: v1.invoice.*, to: out}";
    let (_, broker, gateway) = with_handler(&format!("{store}{rules}")).await;
    let types =
        ["v1.customer.created", "v1.customer.updated", "v1.invoice.paid", "v1.price.created"];
    gateway.burst(&types.map(|name| bodies(name, 1).remove(0))).await;
    gateway.settle().await;
    edit(&gateway, "rules:\n", "rules:\n      - {name: new, types: v1.price.*, to: out}\n").await;
    assert_eq!([count(&gateway, "rule=first").await, count(&gateway, "rule=shared").await], [2, 1]);

    for (args, expected) in [("shared", types[0]), ("other --as-sent", types[2]), ("new", types[3])]
    {
        let before = kept(&broker).len();
        gateway
            .cli(&Vec::from_iter(["replay", "--rule"].into_iter().chain(args.split(' '))))
            .await
            .text();
        gateway.settle().await;
        let again = kept(&broker).split_off(before);
        assert_eq!(
            Vec::from_iter(again.iter().map(|own| &own.headers["stripe-event-type"])),
            [expected]
        );
    }
    assert_has(
        &gateway.cli(&["discard", "--rule", "frist"]).await.failure(2),
        &["Did you mean `first`?"],
    );
}

async fn a_paced_replay_is_a_job_that_outlasts_a_kill_and_repeats_no_step(store: &str) {
    let (_, broker, mut gateway) = with_handler(&format!("{store}{ALL_TO_OUT}")).await;
    gateway.burst(&bodies("v1.invoice.paid", 60)).await;
    gateway.settle().await;
    let started = Instant::now();
    let job = gateway
        .cli(&["replay", "--all", "--as-sent", "--rate", "20/s", "--detach", "--json"])
        .await
        .json();
    let path = format!("jobs/{}", job["id"].as_str().unwrap());
    gateway.accept(&body(customer("cus_later"))).await;
    // A slow machine can only make it later.
    let is_within_the_rate = || {
        kept(&broker).len().saturating_sub(61) as f64
            <= 1.0 + 20.0 * started.elapsed().as_secs_f64()
    };
    wait_until("some progress", async || {
        assert!(is_within_the_rate());
        gateway.api(&path).await["events"].as_u64() >= Some(20)
    })
    .await;
    assert_has(&gateway.cli(&["jobs"]).await.text(), &["replay as sent at 20/s"]);
    gateway.restart().await;
    let done = ended(&gateway, &job).await;

    assert_eq!(
        [&done["events"], &done["deliveries"], &gateway.api("audit").await["entries"][0]["events"]],
        [60; 3]
    );
    let replayed =
        kept(&broker).into_iter().filter(|own| own.headers.contains_key("thinbridge-replay"));
    assert_eq!(std::collections::BTreeSet::from_iter(replayed.map(|own| own.body)).len(), 60);
    assert!(started.elapsed().as_secs_f64() >= 2.9);
}

#[tokio::test]
async fn a_paced_replay_waits_for_its_sink_goes_slower_than_one_a_second_and_keeps_to_its_limit() {
    let (_, broker, gateway) = with_handler(ALL_TO_OUT).await;
    gateway.burst(&bodies("v1.invoice.paid", 3)).await;
    gateway.settle().await;
    gateway.cli(&["pause", "--sink", "out"]).await.text();
    let job =
        gateway.act("replay", json!({"all": true, "rate": "50/m", "max_deliveries": 2})).await.1;
    let path = format!("jobs/{}", job["id"].as_str().unwrap());
    wait_until("its first delivery", async || gateway.api(&path).await["pending"] == 1).await;
    assert_has(&gateway.cli(&["jobs"]).await.text(), &["is waiting: the sink `out` is paused"]);
    gateway.cli(&["resume"]).await.text();
    let ended = ended(&gateway, &job).await;
    assert_eq!((&ended["state"], gateway.metric("jobs_failed").await), (&json!("failed"), 1.0));
    assert!(
        kept(&broker).len() == 3 + 2 && ended.to_string().contains("than was confirmed"),
        "{ended}"
    );
    for rate in ["20", "0/s", "1.5/s", "5/d"] {
        assert_has(
            &gateway.cli(&["replay", "--all", "--rate", rate]).await.failure(2),
            &["`20/s`"],
        );
    }
}

#[tokio::test]
async fn a_removed_sink_is_no_longer_blocked_once_its_deliveries_have_moved() {
    let (_, broker, gateway) = with_handler(ALL_TO_OUT).await;
    gateway.cli(&["pause", "--sink", "out"]).await.text();
    gateway.accept(&body(customer("cus_1"))).await;
    let renamed = gateway
        .project
        .read("thinbridge.yaml")
        .replace("{out:", "{new:")
        .replace("to: out", "to: new");
    gateway.reload(&renamed).await;
    gateway.cli(&["resume", "--sink", "out"]).await.text();
    gateway.wait_for_trouble("sink out").await;
    gateway.cli(&["replay", "--move", "--sink", "out", "--to", "new"]).await.text();
    assert_eq!(gateway.api("status").await["troubles"], json!([]));
    gateway.settle().await;
    assert_eq!(kept(&broker).len(), 1);
}
