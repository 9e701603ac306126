//! Personal data leaves the store: on request, and when it expires.

use std::time::Duration;

use crate::support::*;

/// Whether any byte of SQLite's files still spells this.
fn is_on_disk(gateway: &Gateway, text: &str) -> bool {
    std::fs::read_dir(gateway.project.path("data")).unwrap().any(|file| {
        let bytes = std::fs::read(file.unwrap().path()).unwrap_or_default();
        String::from_utf8_lossy(&bytes).contains(text)
    })
}

async fn is_in_postgres(url: &str, text: &str) -> bool {
    let all = "SELECT strpos(string_agg(query_to_xml(format('TABLE thinbridge.%I', tablename), \
               false, false, '')::text, ''), $1) > 0 FROM pg_tables WHERE schemaname = 'thinbridge'";
    postgres(url).await.query_one(all, &[&text]).await.unwrap().get(0)
}

async fn erase(gateway: &Gateway, more: &[&str]) -> Output {
    gateway.cli(&[&["erase", "--mentioning", "cus_1"], more].concat()).await
}

/// `is_stored` looks at the store itself.
async fn every_mention_goes(store: &str, is_stored: impl AsyncFn(&Gateway, &str) -> bool) {
    let rules = "rules: [{types: v1.*, hydrate: related_object, to: out}, \
                 {types: charge.*, key: '{event.data.object.email}', to: out}]";
    let (stripe, gateway) = with_tokens(&format!("{store}{rules}")).await;
    let mut refusal = Some(Reply::error(403, "It belongs to cus_1, error@gone.test."));
    stripe.intercept(move |call| refusal.take_if(|_| call.url.contains("in_refused")));
    let of = |customer, email| json!({"customer": customer, "email": email});
    let hers = [
        customer("cus_1").setting(json!({"email": "object@gone.test"})),
        invoice("in_1", of("cus_1", "part@gone.test")),
        Happening::new("charge.succeeded", "ch_1").setting(of("cus_1", "body@gone.test")),
        Happening::new("invoice.paid", "in_unrouted").setting(of("cus_1", "unrouted@gone.test")),
        invoice("in_refused", json!({})),
    ]
    .map(|event| stripe.emit(event.ago(Duration::from_secs(60))));
    gateway.burst(&hers).await;
    let other = gateway.accept(&stripe.emit(invoice("in_2", of("cus_12", "a@stays.test")))).await;
    gateway.settle().await;
    // Only its timeline now mentions her.
    gateway.cli(&["retry"]).await.text();
    gateway.settle().await;
    let sent = gateway.lines(5).await.len();

    assert_has(&erase(&gateway, &["--dry-run"]).await.text(), &["Would erase 5 events"]);
    for place in ["object", "part", "body", "unrouted", "error"] {
        assert!(is_stored(&gateway, &format!("{place}@gone.test")).await, "{place}");
    }
    assert_has(&erase(&gateway, &[]).await.text(), &["Erased 5 events"]);
    wait_until("it to leave the store", async || !is_stored(&gateway, "gone.test").await).await;
    assert_has(&gateway.cli(&["events", "show", &other, "--json"]).await.text(), &["a@stays.test"]);
    let story = gateway.cli(&["events", "show", &id_of(&hers[0])]).await.text();
    assert_has(&story, &["delivered", "erased by oncall", "The payload has been erased"]);
    assert!(!story.contains("cus_1"), "{story}");

    for event in &hers {
        assert_eq!(gateway.post(event).await.1["result"], "duplicate");
    }
    assert_eq!(gateway.cli(&["backfill", "--since", "1h", "--json"]).await.json()["stored"], 0);
    assert_eq!(gateway.cli(&["replay", "--all", "--json"]).await.json()["events"], 1);
    gateway.settle().await;
    assert_eq!(ids(&gateway.written("out.jsonl")[sent..]), [&other]);
    assert!(!is_stored(&gateway, "gone.test").await);
    assert_has(&erase(&gateway, &[]).await.text(), &["No stored event mentions cus_1"]);
}

#[tokio::test]
async fn every_mention_goes_from_sqlites_files_and_nothing_brings_it_back() {
    every_mention_goes("", async |gateway, text| is_on_disk(gateway, text)).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn every_mention_goes_from_postgres_and_nothing_brings_it_back() {
    let url = new_database().await;
    every_mention_goes(&postgres_store(&url), async |_, text| is_in_postgres(&url, text).await)
        .await;
}

#[tokio::test]
async fn unsent_deliveries_are_spared_unless_they_are_given_up() {
    let gateway = Gateway::start_blocked(&plain_config(""), "out.jsonl").await;
    let hers = gateway.accept(&body(customer("cus_1").with("note", "a@gone.test"))).await;
    let behind = gateway.accept(&body(customer("cus_12"))).await;
    assert_has(&erase(&gateway, &[]).await.failure(1), &["Spared 1 event", &hers, "--discard"]);
    assert_has(&gateway.api(&format!("events/{hers}")).await.to_string(), &["a@gone.test"]);

    assert_has(&erase(&gateway, &["--discard"]).await.text(), &["discarding 1 unsent delivery"]);
    assert_eq!(gateway.wait_for_state(&hers, "discarded").await["erased"], true);
    wait_until("it to leave the files", async || !is_on_disk(&gateway, "gone.test")).await;
    gateway.unblock("out.jsonl");
    gateway.settle().await;
    assert_eq!(ids(&gateway.lines(1).await), [&behind]);
}

#[tokio::test]
async fn what_is_not_one_id_is_refused_and_kept_out_of_the_audit_log() {
    let gateway = Gateway::start(&plain_config("")).await;
    for text in ["", "id", "api_version", "cus_", "cus_%", "a@b.test", "cus_1 cus_2"] {
        let said = gateway.cli(&["erase", "--mentioning", text]).await.failure(2);
        assert_has(&said, &["one whole Stripe id"]);
    }
    assert_eq!(gateway.act("erase", json!({"mentioning": "cus_1", "dryrun": true})).await.0, 400);
    assert_eq!(gateway.api("audit").await["entries"], json!([]));
}

#[tokio::test]
async fn an_erasure_that_a_crash_has_cut_short_is_finished_by_running_it_again() {
    let mut gateway =
        Gateway::start(&format!("{SOURCE}{OUT}rules: [{{types: v2.*, to: out}}]")).await;
    let event = |n| match n % 100 {
        0 => body(customer("cus_1").with("note", "a@gone.test")),
        _ => body(customer("cus_2")),
    };
    gateway.burst(&Vec::from_iter((0..2150).map(event))).await;
    let (_, step) = gateway.act("erase", json!({"mentioning": "cus_1"})).await;
    assert!(step["next"].is_number(), "{step}");
    gateway.restart().await;
    let rest = erase(&gateway, &["--json"]).await.json()["events"].as_u64().unwrap();
    assert!(rest > 0 && rest + step["events"].as_u64().unwrap() == 22);
    wait_until("it to leave the files", async || !is_on_disk(&gateway, "gone.test")).await;
}

#[tokio::test]
async fn what_expires_leaves_both_files_though_its_neighbours_stay() {
    let sinks = "sinks: {out: {type: file, path: out.jsonl}, stuck: {type: file, path: folder}}\n";
    let rules = "rules: [{types: v1.customer.*, hydrate: related_object, key: '{event.note}', to: out}, \
                 {types: v1.price.*, to: stuck}]";
    let stripe = Simulator::start().await.unwrap();
    let config = format!("{}{sinks}{rules}", source_with_key(&stripe, ""));
    let (gateway, mut random) =
        (Gateway::start_blocked(&config, "folder").await, fastrand::Rng::with_seed(1));
    // Sizes on both sides of a page, so that rows share pages, move between them and overflow.
    let events = (0..400).map(|n| {
        let text = format!("{n}@gone.test ").repeat(1 << random.u8(..10));
        match random.u8(..4) {
            0 => body(Happening::new("v1.price.created", "price_1").with("note", "a@stays.test")),
            _ => stripe.emit(
                customer(&format!("cus_gone{}", n % 9))
                    .with("note", &*text)
                    .setting(json!({"email": text})),
            ),
        }
    });
    gateway.burst(&Vec::from_iter(events)).await;
    assert!(is_on_disk(&gateway, "gone.test") && is_on_disk(&gateway, "cus_gone"));

    gateway.reload(&format!("store: {{retention: 1s}}\n{config}")).await;
    let customers = async || gateway.api("events?type=v1.customer.*").await["events"].take();
    wait_until("the sweep", async || customers().await == json!([])).await;
    let is_left = || is_on_disk(&gateway, "gone.") || is_on_disk(&gateway, "cus_gone");
    wait_until("it to leave the files", async || !is_left()).await;
    assert!(is_on_disk(&gateway, "a@stays.test"));
}

#[tokio::test]
#[ignore = "needs Redis: use tests/run"]
async fn a_targets_name_leaves_the_files_with_its_last_event() {
    let (url, prefix) = (service("TEST_REDIS_URL"), unique("stream"));
    let sink = format!(
        "sinks: {{out: {{type: redis, url: '{url}', stream: '{prefix}.{{event.note}}'}}}}\n"
    );
    let gateway =
        Gateway::start(&format!("store: {{retention: 1s}}\n{SOURCE}{sink}{ALL_TO_OUT}")).await;
    gateway.accept(&body(customer("cus_1").with("note", "gone.test"))).await;
    wait_until("it to leave the files", async || !is_on_disk(&gateway, "gone.test")).await;
}

#[tokio::test]
async fn events_that_have_yet_to_be_fetched_are_pointed_out() {
    let (stripe, gateway) = with_stripe("", HYDRATE_ALL).await;
    stripe.intercept(|_| Some(Reply::error(503, "Not now.")));
    gateway.accept(&stripe.emit(invoice("in_1", json!({"customer": "cus_1"})))).await;
    assert_has(&erase(&gateway, &[]).await.text(), &["Still to be fetched: 1 event"]);
    stripe.intercept(|_| None);
    gateway.settle().await;
    let report = erase(&gateway, &["--json"]).await.json();
    assert_eq!([&report["events"], &report["unfetched"]], [1, 0]);
}

#[tokio::test]
async fn of_what_is_given_up_only_the_requests_under_way_still_arrive() {
    let broker = Broker::http().await;
    broker.handler().answer(|_| Answer::slow(Duration::from_secs(5)));
    let sink = broker.sink_with("concurrency: 1");
    let gateway = gateway_to(&sink).await;
    let hers = |n| body(invoice(&format!("in_{n}"), json!({})).with("note", "cus_1"));
    gateway.burst(&Vec::from_iter((0..6).map(hers))).await;
    let requests = || broker.handler().state().requests.len();
    wait_until("the second request", async || requests() >= 2).await;
    erase(&gateway, &["--discard"]).await.text();
    let under_way = requests();
    broker.handler().answer(|_| 200);
    gateway.deliver(&body(customer("cus_2"))).await;
    assert_eq!(requests(), under_way + 1);
}
