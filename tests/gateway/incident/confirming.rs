//! An action changes no more than was counted and confirmed.

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::*;

on_both_stores!(
    what_dies_after_the_count_is_left_alone,
    what_is_delivered_after_the_count_is_not_sent_again,
    a_request_past_its_limit_changes_nothing
);

async fn what_dies_after_the_count_is_left_alone(store: &str) {
    for action in ["discard", "retry", "replay"] {
        let store =
            if store.is_empty() { String::new() } else { postgres_store(&new_database().await) };
        let (broker, gateway) = with_more_about_to_die(&store).await;
        let counted = gateway.act(action, json!({"state": "dead", "dry_run": true})).await.1;
        assert_eq!((&counted["deliveries"], &counted["sinks"]), (&json!(3), &json!({"out": 3})));
        let_them_die(&broker, &gateway).await;

        broker.handler().answer(|_| 200);
        let done =
            gateway.act(action, json!({"state": "dead", "through": counted["through"]})).await.1;
        gateway.settle().await;
        assert_eq!(done["deliveries"], 3, "{action}");
        assert_eq!(count(&gateway, "state=dead&type=v1.invoice.paid").await, 20, "{action}");
        assert_eq!(kept(&broker).len(), if action == "discard" { 0 } else { 3 });
    }
}

async fn what_is_delivered_after_the_count_is_not_sent_again(store: &str) {
    let (_, broker, gateway) = with_handler(&format!("{store}{ALL_TO_OUT}")).await;
    broker.handler().answer(|own| if own.body.contains("invoice") { 503 } else { 200 });
    gateway.burst(&bodies("v1.invoice.paid", 1)).await;
    gateway.burst(&bodies("v1.customer.updated", 3)).await;
    wait_until("3 to be sent", async || count(&gateway, "state=delivered").await == 3).await;
    let counted =
        gateway.act("replay", json!({"all": true, "as_sent": true, "dry_run": true})).await.1;
    broker.handler().answer(|_| 200);
    gateway.settle().await;

    let mut confirmed = json!({"all": true, "as_sent": true, "max_deliveries": 3,
        "through": counted["through"], "as_of": counted["as_of"]});
    assert_eq!(gateway.act("replay", confirmed.clone()).await.1["deliveries"], 3);
    confirmed["rate"] = "100/s".into();
    let job = gateway.act("replay", confirmed).await.1;
    assert_eq!(ended(&gateway, &job).await["state"], "done");
    gateway.settle().await;
    let again = kept(&broker).split_off(4);
    assert!(again.len() == 6 && again.iter().all(|own| own.body.contains("customer.updated")));
}

async fn a_request_past_its_limit_changes_nothing(store: &str) {
    let (_broker, gateway) = with_more_about_to_die(store).await;
    for (action, request) in [
        ("discard", json!({"all": true, "max_deliveries": 22})),
        ("retry", json!({"max_deliveries": 2})),
        ("replay", json!({"all": true, "max_events": 22})),
        ("replay", json!({"all": true, "move": true, "max_deliveries": 22})),
    ] {
        let (status, reply) = gateway.act(action, request).await;
        assert!(
            status == 409 && reply.to_string().contains("than was confirmed"),
            "{action}: {reply}"
        );
    }
    let status = gateway.api("status").await;
    assert_eq!([&status["sinks"][0]["dead"], &status["sinks"][0]["pending"]], [3, 20]);
    assert_eq!(status["store"]["state"], "ok");
    assert_eq!(
        gateway.act("discard", json!({"all": true, "max_deliveries": 23})).await.1["events"],
        23
    );
}

#[tokio::test]
async fn the_commands_question_holds_while_more_die() {
    let (broker, gateway) = with_more_about_to_die("").await;
    let mut terminal = terminal_for(gateway.command(&[]), "discard --state dead").spawn().unwrap();
    let (mut screen, mut said) = (terminal.stdout.take().unwrap(), Vec::new());
    while !String::from_utf8_lossy(&said).contains("Go on?") {
        assert!(screen.read_buf(&mut said).await.unwrap() > 0);
    }
    assert_has(&String::from_utf8_lossy(&said), &["discard 3 deliveries of 3 events (3 to out)"]);
    let_them_die(&broker, &gateway).await;
    terminal.stdin.as_mut().unwrap().write_all(b"y\n").await.unwrap();
    screen.read_to_end(&mut said).await.unwrap();
    assert_has(&String::from_utf8_lossy(&said), &["Discarded 3 deliveries"]);
    assert_eq!(count(&gateway, "state=dead").await, 20);
}
