//! The console, in a real browser.

use crate::support::browser::Browser;
use crate::support::*;

const TOKEN: &str = "a-token-for-the-console";

fn page(gateway: &Gateway, link: &str) -> String {
    format!("http://{}/{link}", gateway.admin)
}

#[tokio::test]
async fn every_file_of_the_console_is_served_without_a_token() {
    let gateway = Gateway::start(&plain_config(&format!("admin: {{token: {TOKEN}}}"))).await;
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/src/admin/console");
    for file in std::fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let path = match file.file_name().to_str().unwrap() {
            name if name == "types.js" || name.starts_with('.') => continue,
            "index.html" => "/".to_owned(),
            name => format!("/{name}"),
        };
        let text = std::fs::read_to_string(file.path()).unwrap();
        assert_eq!(gateway.get(&path).await, (200, text), "{path}");
    }
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn an_operator_signs_in_finds_a_dead_letter_and_retries_it() {
    let stripe = Simulator::start().await.unwrap();
    let rules = "rules: [{name: hydrated, types: '*', hydrate: [related_object], to: out}]";
    let config = format!("admin: {{token: {TOKEN}}}\n{}{OUT}{rules}", source_with_key(&stripe, ""));
    let mut gateway = Gateway::start(&config).await;
    gateway.token = Some(TOKEN.into());
    let fine = gateway.accept(&stripe.emit(customer("cus_1"))).await;
    gateway.wait_for_state(&fine, "delivered").await;
    stripe.intercept(|_| Some(Reply::error(403, "This key may not read customers.")));
    let dead = gateway.accept(&stripe.emit(customer("cus_2"))).await;
    gateway.wait_for_state(&dead, "dead").await;

    let browser = Browser::open(&page(&gateway, "")).await;
    browser.wait_for("#token:focus", "").await;
    browser.press(&["wrong", Browser::ENTER]).await;
    browser.wait_for(".sign-in .error", "did not accept").await;
    browser.press(&[TOKEN, Browser::ENTER]).await;
    browser.wait_for("h1", "1 dead letter").await;
    browser.reload().await;

    browser.click(".parts a.alarm").await;
    browser.wait_for(".rows", "cus_2").await;
    assert_eq!(browser.texts(".rows tbody tr").await.len(), 1);
    browser.press(&["j", Browser::ENTER]).await;
    browser.wait_for(".delivery .error", "This key may not read customers.").await;
    assert_eq!(
        browser.eval("location.href").await,
        page(&gateway, &format!("#/events/{dead}?state=dead&sink=out"))
    );

    stripe.intercept(|_| None);
    browser.press(&["r"]).await;
    browser.wait_for("dialog[open] button:enabled", "Retry 1 delivery").await;
    assert_eq!(gateway.api("status").await["sinks"][0]["dead"], 1, "counting changes nothing");
    browser.press(&[Browser::TAB, Browser::ENTER]).await;
    browser.wait_for(".delivery > header .badge", "delivered").await;
    browser.wait_for("#health", "healthy").await;
    assert_eq!(ids(&gateway.lines(2).await), [&fine, &dead]);

    browser.wait_for_none("dialog[open]").await;
    browser.click("#sign-out").await;
    browser.wait_for("h1", "Sign in").await;
    assert_eq!(browser.eval("sessionStorage.length + localStorage.length").await, 0);
    let errors = browser.errors().await;
    assert!(errors.iter().all(|error| error.contains("401 (Unauthorized)")), "{errors:#?}");
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn a_filtered_delivery_shows_each_rule_and_its_condition() {
    let rule = |name| {
        format!(
            "{{name: {name}, types: '*', hydrate: related_object, if: 'object.id == \"{name}\"', to: out}}"
        )
    };
    let (stripe, gateway) =
        with_stripe("", &format!("rules: [{}, {}]", rule("shop"), rule("blog"))).await;
    gateway
        .wait_for_state(&gateway.accept(&stripe.emit(customer("cus_1"))).await, "filtered")
        .await;
    let browser = Browser::open(&page(&gateway, "#/events?state=filtered")).await;
    browser.wait_for(".rows", "cus_1").await;
    browser.press(&["j", Browser::ENTER]).await;
    browser.wait_for(".delivery > header .badge", "filtered").await;
    assert_has(
        &browser.texts(".delivery").await[0],
        &["Shared with", r#"blog: object.id == "blog""#],
    );
    assert!(browser.errors().await.is_empty());
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn an_event_is_shown_as_it_was_sent_and_its_markup_stays_text() {
    let gateway = Gateway::start(&plain_config("")).await;
    let markup = "<img id=planted src=x onerror=alert(1)>";
    let event = format!(
        r#"{{"id":"evt_1","object":"v2.core.event","type":"v1.{markup}","context":"{markup}",
            "related_object":{{"id":"{markup}","type":"customer","url":"/v1/customers/cus_1"}},
            "{markup}":"</pre>{markup}","big":123456789012345678901234567890,"2":1.10,"1":[{{}},"\",]"]}}"#
    );
    gateway.accept(&event).await;
    gateway.settle().await;

    let browser = Browser::open(&page(&gateway, "#/events/evt_1")).await;
    let shown = browser.wait_for(".payload .json", markup).await;
    let squeezed = |text: &str| text.split_whitespace().collect::<String>();
    assert_eq!(squeezed(&shown), squeezed(&event));
    for place in [".rows a", ".rows .mono", ".event h2", ".event dd a", ".delivery dd"] {
        browser.wait_for(place, markup).await;
    }
    browser.click(".event dd a").await;
    browser.wait_for(".summary .chip", markup).await;
    browser.wait_for(".rows a", markup).await;
    assert_eq!(browser.texts("#planted").await, [""; 0]);
    assert_eq!(browser.errors().await, [""; 0]);

    // The policy is in force, and a violation would have been seen above.
    browser.eval("(() => { try { document.body.innerHTML = 'x' } catch {} })()").await;
    assert_has(&browser.errors().await.concat(), &["TrustedHTML"]);
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn a_wrong_secret_shows_and_a_direction_override_is_escaped() {
    let gateway = Gateway::start(&plain_config("")).await;
    for _ in 0..3 {
        gateway.post_signed("main", &sign("whsec_other", b"{}"), "{}").await;
    }
    let browser = Browser::open(&page(&gateway, "")).await;
    browser.wait_for(".trouble", "webhooks are refused").await;
    browser.wait_for("[aria-label=Sources] td", "never").await;

    let id = gateway.accept(&body(customer("cus_\u{202e}1"))).await;
    browser.wait_for("h1", "healthy").await;
    browser.eval(&format!("location.hash = '#/events/{id}'")).await;
    for place in [".rows .mono", ".event dd a", ".payload .json"] {
        browser.wait_for(place, "cus_\\u202e1").await;
    }
    assert!(!browser.texts("body").await.concat().contains('\u{202e}'));
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn a_replay_takes_several_steps_and_leaves_out_what_came_after_the_count() {
    let gateway = Gateway::start(&plain_config("")).await;
    let events: Vec<_> = (0..520).map(|n| body(customer(&format!("cus_{n}")))).collect();
    gateway.burst(&events).await;
    gateway.accept(&body(Happening::new("v1.invoice.paid", "in_1"))).await;

    let browser = Browser::open(&page(&gateway, "")).await;
    browser.wait_for("h1", "healthy").await;
    browser.press(&["/"]).await;
    browser.wait_for("#search:focus", "").await;
    browser.press(&["customer", Browser::ENTER, Browser::ESCAPE]).await;
    browser.wait_for(".summary .chip", "*customer*").await;
    browser.click(".summary [data-key=replay]").await;
    browser.wait_for("dialog[open] strong", "520 deliveries of 520 events").await;

    let late = gateway.accept(&body(customer("cus_late"))).await;
    browser.click("dialog[open] .primary").await;
    browser.wait_for("#toast", "Replayed 520 deliveries").await;
    browser.wait_for_none("dialog[open]").await;
    gateway.settle().await;
    let written = gateway.written("out.jsonl");
    assert_eq!(written.len(), 2 * 520 + 2);
    assert_eq!(ids(&written).iter().filter(|id| **id == late).count(), 1);
    assert_eq!(browser.errors().await, [""; 0]);
}

#[tokio::test]
#[ignore = "needs Chromium: use tests/run"]
async fn the_list_is_live_keeps_the_focus_and_tells_when_the_gateway_is_gone() {
    let mut gateway = Gateway::start(&plain_config("")).await;
    let browser = Browser::open(&page(&gateway, "#/events")).await;
    browser.wait_for(".rows", "No events yet").await;
    browser.press(&["/", "half typed"]).await;
    gateway.accept(&body(customer("cus_1"))).await;
    browser.wait_for(".rows", "cus_1").await;
    assert_eq!(browser.eval("document.activeElement.value").await, "half typed");

    gateway.kill().await;
    browser.wait_for("#outage", "The gateway is unreachable").await;
    browser.wait_for(".list footer", "not updating").await;
}
