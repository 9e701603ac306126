//! The same work in the console, in a real browser.

use super::*;
use crate::support::browser::Browser;

const OPEN: &str = "dialog[open]";

async fn open(gateway: &Gateway, link: &str) -> Browser {
    Browser::signed_in(gateway, OPERATOR, link).await
}

async fn confirm(browser: &Browser, label: &str) {
    let button = "dialog[open] :is(.primary, .danger):enabled";
    browser.wait_for(button, label).await;
    browser.click(button).await;
    browser.wait_for_none(OPEN).await;
}

async fn fill(browser: &Browser, name: &str, text: &str) {
    browser.click(&format!("dialog[open] [name={name}]")).await;
    browser.press(&[text]).await;
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn the_message_is_shown_apart_from_its_inputs_and_an_unrouted_event_says_why() {
    let rules = "rules: [{name: drop, types: v1.price.*, stop: true}, {name: all, types: '*', hydrate: related_object, redact: [], to: out}]";
    let (stripe, _broker, gateway) = with_handler(rules).await;
    gateway.cli(&["pause", "--sink", "out", "--reason", "<b>an upgrade</b>"]).await.text();
    let id = gateway.accept(&stripe.emit(customer("cus_1"))).await;
    edit(&gateway, "redact: []", "redact: [$object.email]").await;
    let browser = open(&gateway, &format!("#/events/{id}")).await;
    browser.wait_for(".held", "by oncall: <b>an upgrade</b>").await;
    browser.wait_for(".message", "would be sent").await;
    browser.wait_for(".delivery dd", "$object.email").await;
    gateway.cli(&["resume"]).await.text();
    let message = browser.wait_for(".message", "The message that was sent").await;
    assert!(message.contains("thinbridge-rule: all") && !message.contains("buyer@"), "{message}");
    assert_has(&browser.wait_for("details", "buyer@").await, &["Input: the fetched object"]);

    let viewer = Browser::signed_in(&gateway, VIEWER, &format!("#/events/{id}")).await;
    viewer.wait_for(".payload", "hidden from viewers").await;
    assert_eq!((viewer.texts("details").await, viewer.errors().await), (vec![], vec![]));
    let dropped = gateway.accept(&body(Happening::new("v1.price.created", "price_1"))).await;
    browser.eval(&format!("location.hash = '#/events/{dropped}'")).await;
    browser.wait_for(".event", "the rule drop matched").await;
    assert_eq!(browser.errors().await, [""; 0]);
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn the_confirmed_count_holds_while_more_die() {
    let (broker, gateway) = with_more_about_to_die("").await;
    let browser = open(&gateway, "#/events?state=dead").await;
    browser.click(".summary [data-key=discard]").await;
    browser.wait_for("dialog[open] .outcome", "3 to out").await;
    let_them_die(&broker, &gateway).await;
    confirm(&browser, "Discard 3 deliveries").await;
    assert_eq!(count(&gateway, "state=dead&type=v1.invoice.paid").await, 20);
    browser.click(".summary [data-key=replay]").await;
    browser.wait_for("dialog[open] .outcome", "20 dead letters stay dead").await;
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn a_dead_letter_is_shown_discarded_and_moved_by_its_own_sink() {
    let handlers = [Broker::http().await, Broker::http().await];
    handlers[0].handler().answer(|_| 413);
    handlers[1].handler().answer(|_| 503);
    let config = format!(
        "{TOKENS}{SOURCE}sinks: {{s413: {{{}}}, s503: {{{}}}, broken: {{type: stdout}}}}
rules: [{{types: '*', to: [s413, s503]}}, {{types: '*', if: event.absent > 1, to: broken}}]",
        handlers[0].settings(),
        handlers[1].settings()
    );
    let gateway = as_operator(&config).await;
    let id = gateway.accept(&body(customer("cus_1"))).await;
    wait_until("one to die", async || count(&gateway, "state=dead&sink=s413").await == 1).await;
    let browser = open(&gateway, &format!("#/events/{id}?state=dead&sink=broken")).await;
    browser.wait_for(".rows .reason", "event.absent").await;
    for sink in ["broken", "s413"] {
        browser.click(".event section > .buttons [data-key=discard]").await;
        browser.wait_for("dialog[open] .outcome", &format!("1 to {sink}.")).await;
        confirm(&browser, "Discard 1 delivery").await;
        browser.wait_for(".event:focus", "discarded").await;
    }
    assert_eq!(count(&gateway, "state=pending&sink=s503").await, 1);

    edit(&gateway, "s503", "renamed").await;
    browser.eval("location.hash = '#/events?state=pending&sink=s503'").await;
    browser.wait_for("select[aria-label=Sink]", "renamed").await;
    browser.click(".summary [data-key=move]").await;
    browser.wait_for("dialog[open] .outcome", "Choose the sink").await;
    browser.click("dialog[open] option[value=renamed]").await;
    browser.wait_for("dialog[open] .outcome", "1 to renamed").await;
    confirm(&browser, "Move 1 delivery").await;
    handlers[1].handler().answer(|_| 200);
    gateway.settle().await;
    assert_eq!(received_ids(&kept(&handlers[1])), [id]);
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn a_typed_type_is_exact_and_a_past_range_is_replayed_as_sent_at_a_rate() {
    let (_, broker, gateway) = with_handler(ALL_TO_OUT).await;
    for event_type in ["account.updated", "account.external_account.updated", "account.updated"] {
        gateway.accept(&body(Happening::new(event_type, "acct_1"))).await;
    }
    gateway.settle().await;
    let long_ago = "UPDATE events SET received_at = unixepoch('2026-03-02 12:00') * 1000 WHERE seq < (SELECT max(seq) FROM events)";
    gateway.store().execute(long_ago, []).unwrap();
    let browser = open(&gateway, "#/events").await;
    browser.press(&["/", "account.updated", Browser::ENTER]).await;
    browser.wait_for(".list .total", "2 events").await;
    browser.click("option[value=range]").await;
    browser.wait_for(".list .total", "1 event").await;
    for (label, time) in [("From", "2026-03-01T00:00"), ("Until", "2026-03-04T00:00")] {
        let set = format!(
            "(input => {{ input.value = '{time}'; input.onchange() }})(document.querySelector('[aria-label={label}]'))"
        );
        browser.eval(&set).await;
        browser
            .wait_for(
                ".summary .chip",
                if label == "From" { "since 2026-0" } else { "until 2026-03" },
            )
            .await;
    }
    browser.eval("document.querySelector('[aria-label=From]').focus()").await;
    browser.press(&["0"]).await;
    assert_has(&browser.texts(".summary .chip").await.concat(), &["since 2026-0"]);
    browser.click(".summary [data-key=replay]").await;
    browser.click("dialog[open] [name=as_sent]").await;
    fill(&browser, "rate", "5/s").await;
    confirm(&browser, "Replay 1 delivery").await;
    browser.wait_for(".job header", "donereplay as sent, at 5/s").await;
    assert_eq!(kept(&broker).split_off(3)[0].body, kept(&broker)[0].body);
    assert_eq!(kept(&broker).len(), 4);
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn a_search_offers_mentions_and_erase_names_what_it_leaves_and_can_discard_it() {
    let (_, broker, gateway) = with_handler(ALL_TO_OUT).await;
    broker.handler().answer(|own| if own.body.contains("invoice") { 413 } else { 200 });
    gateway.accept(&body(customer("cus_1"))).await;
    let dead = gateway
        .accept(&body(Happening::new("invoice.paid", "in_1").setting(json!({"customer": "cus_1"}))))
        .await;
    gateway.settle().await;
    let browser = open(&gateway, "#/events?q=cus_1").await;
    browser.wait_for(".list .total", "1 event").await;
    browser.click("[data-key=mentions]").await;
    browser.wait_for(".list .total", "2 events").await;
    browser.click(".summary [data-key=erase]").await;
    browser.wait_for("dialog[open] .left a", &dead).await;
    browser.click("dialog[open] [name=discard]").await;
    browser.wait_for("dialog[open] strong", "discarding 1 delivery").await;
    confirm(&browser, "Erase 2 events").await;
    assert_eq!(gateway.wait_for_state(&dead, "discarded").await["erased"], true);
    assert_eq!(browser.errors().await, [""; 0]);
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn a_sink_is_paused_after_a_caution_and_resumed_and_a_sync_is_started() {
    let (_stripe, _broker, gateway) =
        with_handler(&format!("server: {{ack: delivered}}\n{ALL_TO_OUT}")).await;
    let browser = open(&gateway, "").await;
    browser.click("[data-key=pause]").await;
    browser.wait_for("dialog[open] .error", "gets a 503").await;
    fill(&browser, "reason", "an upgrade").await;
    fill(&browser, "for", "2h").await;
    confirm(&browser, "Pause").await;
    assert_has(&browser.wait_for(".pause", "an upgrade").await, &["by oncall", "resumes"]);
    browser.click(".pause button").await;
    confirm(&browser, "Resume").await;
    browser.wait_for("h1", "Everything is healthy").await;

    browser.press(&["b"]).await;
    browser.click(".jobs > header button").await;
    fill(&browser, "kind", "customer").await;
    confirm(&browser, "Start").await;
    browser.wait_for(".job header", "donesync customer").await;
    assert_eq!(browser.errors().await, [""; 0]);
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn a_frozen_gateway_is_not_shown_as_healthy_and_stop_waits_for_the_count() {
    let (_, _broker, gateway) = with_handler(ALL_TO_OUT).await;
    gateway.burst(&bodies("v1.invoice.paid", 5)).await;
    let browser = open(&gateway, "#/events").await;
    browser.click(".summary [data-key=replay]").await;
    browser.wait_for("dialog[open] .primary:enabled", "Replay 5").await;
    gateway.signal("STOP").await;
    browser.click("dialog[open] .primary").await;
    browser.press(&[Browser::ENTER]).await;
    browser.wait_for("dialog[open] .outcome", "Stopping").await;
    browser.wait_for("#outage", "answer is late").await;
    assert_eq!(browser.texts("#health").await, ["no status"]);
    gateway.signal("CONT").await;
    browser.wait_for("#toast", "Replayed 5 deliveries").await;
    browser.wait_for("#health", "healthy").await;
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn enter_moves_to_the_event_which_outlasts_a_failed_poll_and_a_removed_token_is_explained() {
    let (_, _broker, mut gateway) = with_handler(ALL_TO_OUT).await;
    gateway.burst(&bodies("v1.invoice.paid", 5)).await;
    let browser = open(&gateway, "#/events").await;
    browser.wait_for(".rows a", "").await;
    browser.press(&["j", Browser::ENTER]).await;
    browser.wait_for(".event:focus", "Deliveries").await;
    browser.press(&[Browser::ESCAPE]).await;
    browser.wait_for(".rows a:focus", "").await;

    let other = open(&gateway, "").await;
    edit(&gateway, OPERATOR, "a-new-token-for-whoever-is-on-call").await;
    other.wait_for(".sign-in .error", "no longer accepts your token").await;
    edit(&gateway, "a-new-token-for-whoever-is-on-call", OPERATOR).await;
    let browser = open(&gateway, "#/events").await;
    browser.click(".rows a").await;
    browser.wait_for(".event", "Deliveries").await;
    gateway.kill().await;
    assert_has(&browser.wait_for(".event", "Not updating").await, &["Deliveries"]);
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn the_overview_scrolls_by_keyboard_fits_a_phone_and_keeps_its_range_over_back() {
    let name = "a_sink_with_a_name_that_is_as_long_as_any_that_a_team_might_give";
    let gateway = as_operator(
        &plain_config(TOKENS)
            .replace("{out:", &format!("{{{name}:"))
            .replace("to: out", &format!("to: {name}")),
    )
    .await;
    let browser = open(&gateway, "").await;
    browser.resize(390, 600).await;
    browser.wait_for(".parts .note", "since this process started").await;
    let overflow = "[...document.querySelectorAll('main, .parts')].map(own => own.scrollWidth - own.clientWidth)";
    assert_eq!(browser.eval(overflow).await, json!([0, 0, 0]));
    browser.press(&[Browser::PAGE_DOWN]).await;
    wait_until("it to scroll", async || {
        browser.eval("document.querySelector('main').scrollTop > 0").await == true
    })
    .await;

    browser.resize(1400, 1000).await;
    browser.click(".charts [data-key=hour]").await;
    browser.wait_for(".charts [aria-pressed=true]", "hour").await;
    browser.press(&["e"]).await;
    browser.wait_for(".rows", "").await;
    browser.eval("history.back()").await;
    browser.wait_for(".charts [aria-pressed=true]", "hour").await;
}
