//! The time of day is put back or forward while retries and fetches wait.

use super::*;

/// A gateway whose time of day is off by what the file `offset` says. Its monotonic clock is true.
fn with_settable_clock(config: &str) -> Project {
    let project = Project::new(config);
    project.write("offset", "+0");
    let file = project.path("offset");
    // The loader fills in `$LIB`.
    (project.env("LD_PRELOAD", "/usr/$LIB/faketime/libfaketimeMT.so.1"))
        .env("FAKETIME_TIMESTAMP_FILE", file.to_str().unwrap())
        .env("FAKETIME_NO_CACHE", "1")
        .env("FAKETIME_DONT_FAKE_MONOTONIC", "1")
}

async fn set_clock(gateway: &Gateway, offset: &str) {
    let day = async || gateway.api("status").await["now"].as_str().unwrap()[..10].to_owned();
    let before = day().await;
    gateway.project.write("offset", offset);
    wait_until("the clock to change", async || day().await != before).await;
}

async fn nothing_stalls(store: &str) {
    for restarts in [false, true] {
        let (stripe, broker) = (Simulator::start().await.unwrap(), Broker::http().await);
        let source = source_with_key(&stripe, "");
        let config = format!("{store}{source}{}{HYDRATE_ALL}", broker.sink());
        let mut gateway = Gateway::start_in(with_settable_clock(&config)).await;
        stripe.intercept(|call| call.url.contains("unfetched").then(|| Reply::error(500, "No.")));
        broker.handler().answer(|request| if request.body.contains("unsent") { 500 } else { 200 });
        let mut ids = Vec::new();
        for object in ["cus_unfetched", "cus_unsent"] {
            let id = gateway.accept(&stripe.emit(customer(object))).await;
            let has_failed = async || gateway.delivery(&id).await["last_error"].is_string();
            wait_until("a failure", has_failed).await;
            ids.push(id);
        }
        set_clock(&gateway, "-2d").await;
        if restarts {
            gateway.restart().await;
        }
        stripe.intercept(|_| None);
        broker.handler().answer(|_| 200);
        for id in ids {
            gateway.wait_for_state(&id, "delivered").await;
        }
    }
}

#[tokio::test]
#[ignore = "needs faketime: use tests/run"]
async fn a_step_back_stalls_no_retry_and_no_fetch_in_sqlite() {
    nothing_stalls("").await;
}

#[tokio::test]
#[ignore = "needs faketime and PostgreSQL: use tests/run"]
async fn a_step_back_stalls_no_retry_and_no_fetch_in_postgres() {
    nothing_stalls(&postgres_store(&new_database().await)).await;
}

#[tokio::test]
#[ignore = "needs faketime: use tests/run"]
async fn a_step_forward_does_not_cut_short_the_wait_that_a_handler_asked_for() {
    let broker = Broker::http().await;
    let source = SOURCE.replace("]}", "], tolerance: 3d}");
    let config = format!("{source}{}{ALL_TO_OUT}", broker.sink());
    let gateway = Gateway::start_in(with_settable_clock(&config)).await;
    broker.handler().answer(|request| match request.body.contains("cus_later") {
        true => Answer { header: Some(("retry-after", "600".into())), ..409.into() },
        false => 200.into(),
    });
    let later = gateway.accept(&body(customer("cus_later"))).await;
    wait_until("the wait to begin", async || {
        gateway.delivery(&later).await["waiting_for"] == "retry"
    })
    .await;
    set_clock(&gateway, "+2d").await;
    // The visit that takes this one would take a retry that is due, too.
    gateway.deliver(&body(customer("cus_now"))).await;
    assert_eq!(broker.handler().state().requests.len(), 2);
}
