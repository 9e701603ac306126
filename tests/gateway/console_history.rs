//! The console's roles, timelines, charts and audit log, in a real browser.

use crate::support::browser::Browser;
use crate::support::*;

/// A gateway with one dead letter, whose cause holds markup.
async fn with_dead_letter() -> (Simulator, Gateway, String) {
    let (stripe, gateway) = with_tokens(HYDRATE_ALL).await;
    stripe.intercept(|_| Some(Reply::error(403, "<b id=planted>Not this key.</b>")));
    let id = gateway.accept(&stripe.emit(customer("cus_1").with("note", "private-note"))).await;
    gateway.wait_for_state(&id, "dead").await;
    (stripe, gateway, id)
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn a_viewer_gets_the_causes_and_no_payload_or_button_that_acts() {
    let (_stripe, gateway, id) = with_dead_letter().await;
    let browser = Browser::signed_in(&gateway, VIEWER, &format!("#/events/{id}?q=cus_1")).await;
    browser.wait_for("#caller", "support · viewer").await;
    browser.wait_for(".timeline", "Not this key.").await;
    browser.wait_for(".payload", "hidden from viewers").await;
    assert!(!browser.texts("body").await.concat().contains("private-note"));
    for (key, sign) in [("r", ".timeline"), ("d", ".rows tbody tr"), ("o", ".chart")] {
        browser.press(&[key]).await;
        browser.wait_for(sign, "").await;
        let buttons = browser.texts("button, dialog[open]").await.concat();
        for action in ["Retry", "Replay", "Move", "Discard", "Erase"] {
            assert!(!buttons.contains(action), "{action} is offered: {buttons}");
        }
    }
    assert_eq!(browser.errors().await, [""; 0]);
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn an_operator_moves_and_erases_and_the_timeline_and_audit_log_tell_of_it() {
    let (stripe, gateway, id) = with_dead_letter().await;
    gateway.cli(&["retry"]).await.text();
    gateway.wait_for_state(&id, "dead").await;
    stripe.intercept(|_| None);
    let browser = Browser::signed_in(&gateway, OPERATOR, &format!("#/events/{id}?q=cus_1")).await;
    browser.wait_for(".payload .json", "private-note").await;
    browser.click(".event [data-key=move]").await;
    browser.click("dialog[open] .primary:enabled").await;
    browser.wait_for(".timeline", "Confirmed").await;
    let died = "Became a dead letter";
    assert_eq!(
        browser.texts(".timeline li > span:first-child").await,
        [
            ["Received", died, "Retried by oncall", died, "Superseded by oncall"].as_slice(),
            &["Received", "Replayed by oncall", "Fetched the object", "Confirmed"],
        ]
        .concat()
    );
    browser.wait_for(".timeline p", "<b id=planted>").await;

    browser.wait_for_none("dialog[open]").await;
    browser.click(".summary [data-key=erase]").await;
    browser.wait_for("dialog[open] .danger:enabled", "Erase 1 event").await;
    browser.click("dialog[open] .danger").await;
    browser.wait_for(".payload", "It has been erased").await;
    browser.wait_for_none("dialog[open]").await;
    browser.press(&["a"]).await;
    browser.wait_for(".audit tbody", "mentioning cus_1").await;
    assert_eq!(browser.texts(".audit td:nth-child(4)").await, ["erase", "replay", "retry"]);
    assert_eq!(browser.texts(".audit td:nth-child(2)").await, ["oncall"; 3]);
    assert_eq!(browser.errors().await, [""; 0]);
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn the_charts_open_with_the_last_day() {
    let (_stripe, gateway) = with_tokens(HYDRATE_ALL).await;
    let earlier = "INSERT INTO activity VALUES ((unixepoch() / 60 - ?1) * 60000, ?2, ?2, 0, 0)";
    for minutes_ago_and_count in [[30, 7], [20 * 60, 100], [24 * 60 + 30, 5000]] {
        gateway.store().execute(earlier, minutes_ago_and_count).unwrap();
    }
    let browser = Browser::signed_in(&gateway, VIEWER, "").await;
    browser.wait_for(".legend.accepted", "Accepted 107").await;
    browser.wait_for(".chart g.delivered polyline", "").await;
    browser.click(".charts [data-key=hour]").await;
    browser.wait_for(".legend.accepted", "Accepted 7").await;
    assert_eq!(browser.errors().await, [""; 0]);
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn a_job_shows_its_progress_and_its_cause_and_only_an_operator_can_cancel_it() {
    let (stripe, gateway) = with_tokens("rules: [{name: load, types: '*', to: out}]").await;
    (0..150).for_each(|n| _ = stripe.emit(customer(&format!("cus_{n}"))));
    stripe.intercept(|call| {
        call.query("starting_after").map(|_| Reply::error(500, "<b>Broken.</b>"))
    });
    let browser = Browser::signed_in(&gateway, OPERATOR, "").await;
    browser.press(&["b"]).await;
    browser.wait_for(".jobs", "No jobs").await;
    gateway.cli(&["sync", "customer", "--rule", "load", "--detach"]).await.text();
    browser.wait_for(".job .counts", "Objects100").await;
    browser.wait_for(".job .error", "<b>Broken.</b>").await;

    let viewer = Browser::signed_in(&gateway, VIEWER, "#/jobs").await;
    viewer.wait_for(".job", "by oncall").await;
    assert_eq!(viewer.texts(".job button").await, [""; 0]);

    browser.click(".job button").await;
    browser.click("dialog[open] .danger").await;
    browser.wait_for(".job header", "cancelled").await;
    browser.wait_for_none("dialog[open]").await;
    browser.click(".job .counts a").await;
    browser.wait_for(".rows tbody tr", "thinbridge.object.synced").await;
    assert_eq!(browser.errors().await, [""; 0]);
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn a_key_that_is_not_known_yet_is_shown_with_what_it_waits_for() {
    let rules = "rules: [{types: '*', hydrate: related_object, key: '{object.customer}', order_wait: 1h, to: out}]";
    let (stripe, gateway) = with_tokens(rules).await;
    stripe.intercept(|call| call.url.contains("in_1").then(|| Reply::error(500, "Broken.")));
    gateway.accept(&stripe.emit(invoice("in_1", json!({})))).await;
    let id = gateway.accept(&stripe.emit(invoice("in_2", json!({})))).await;
    let browser = Browser::signed_in(&gateway, OPERATOR, "").await;
    browser
        .wait_for(".note", "1 waiting for an object, and 1 for the fetches of earlier events")
        .await;
    browser.visit(&format!("http://{}/#/events/{id}", gateway.admin)).await;
    browser.wait_for(".event", "not known yet: {object.customer}").await;
    browser.wait_for(".event", "waiting for the fetches of earlier events").await;
    assert_eq!(browser.errors().await, [""; 0]);
}
