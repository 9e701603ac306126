//! `thinbridge destination`.

use std::os::unix::fs::PermissionsExt;

use crate::support::*;

const URL: &str = "https://example.test/webhooks/main";

fn config(stripe: &Simulator, types: &str) -> String {
    format!(
        "{}{OUT}rules: [{{types: [{types}], except: '*.deleted', to: out}}]",
        source_with_key(stripe, "")
    )
}

async fn destination(project: &Project, args: &[&str]) -> Output {
    project.run(&[&["destination"], args].concat()).await
}

/// Makes a destination as somebody else would. Returns its id.
async fn create_other(stripe: &Simulator, types: &[&str]) -> String {
    let body = json!({"name": "theirs", "type": "webhook_endpoint", "event_payload": "thin", "enabled_events": types, "webhook_endpoint": {"url": URL}});
    let request = http()
        .post(format!("{}/v2/core/event_destinations", stripe.url()))
        .bearer_auth("sk_test_other");
    let reply = request
        .header("stripe-version", "x")
        .header("idempotency-key", "k")
        .json(&body)
        .send()
        .await
        .unwrap();
    reply.json::<Value>().await.unwrap()["id"].as_str().unwrap().into()
}

#[tokio::test]
async fn apply_creates_from_the_rules_hands_over_the_secret_and_then_follows_the_rules() {
    let stripe = Simulator::start().await.unwrap();
    create_other(&stripe, &["v1.plan.created"]).await;
    let (theirs, project) =
        (stripe.destinations(), Project::new(&config(&stripe, "v1.price.*, invoice.paid")));
    assert_has(
        &destination(&project, &["plan"]).await.text(),
        &["+ v1.price.created", "would create"],
    );
    assert_has(&destination(&project, &["apply"]).await.failure(2), &["needs --url"]);
    assert_eq!(stripe.destinations(), theirs);

    let said = destination(&project, &["apply", "--url", URL, "--events-from", "@self,@accounts"])
        .await
        .text();
    let made = stripe.destinations().remove(1);
    let secret = made["webhook_endpoint"]["signing_secret"].as_str().unwrap();
    assert_eq!(project.read("main.whsec"), format!("{secret}\n"));
    assert_eq!(
        std::fs::metadata(project.path("main.whsec")).unwrap().permissions().mode() & 0o777,
        0o600
    );
    assert!(!said.contains(secret));
    let types = made["enabled_events"].to_string();
    assert!(
        types.contains("v1.price.updated")
            && !types.contains("deleted")
            && !types.contains("invoice"),
        "{types}"
    );
    assert_eq!(
        destination(&project, &["apply", "--url", URL, "--json"]).await.json()["action"],
        "none"
    );

    project
        .write("thinbridge.yaml", config(&stripe, "v1.price.created, v1.newer.than_the_catalogue"));
    assert_has(
        &destination(&project, &["apply"]).await.text(),
        &["+ v1.newer.than_the_catalogue", "- v1.price.updated"],
    );
    assert_eq!(
        stripe.destinations()[1]["enabled_events"],
        json!(["v1.newer.than_the_catalogue", "v1.price.created"])
    );
    assert_eq!(stripe.destinations()[0], theirs[0]);
}

#[tokio::test]
async fn preview_types_come_only_on_request_and_no_matched_type_is_ever_removed() {
    let stripe = Simulator::start().await.unwrap();
    let preview = include_str!("../../src/stripe/catalogue.tsv")
        .lines()
        .find(|row| row.starts_with("v2.") && row.contains("created\tthin\tpreview"));
    let preview = preview.unwrap().split('\t').next().unwrap();
    let plan = async |types: &str, more: &[&str]| {
        destination(&Project::new(&config(&stripe, types)), &[&["plan", "--json"], more].concat())
            .await
            .json()
    };
    let has_preview = |plan: Value| plan["types"].as_array().unwrap().contains(&json!(preview));
    assert!(!has_preview(plan("v2.*", &[]).await));
    assert!(has_preview(plan("v2.*", &["--preview"]).await));
    assert!(has_preview(plan(preview, &[]).await));

    let id = create_other(&stripe, &[preview, "v2.unheard.of", "v1.plan.created"]).await;
    assert_eq!(plan("v2.*", &["--id", &id]).await["remove"], json!(["v1.plan.created"]));
}

#[tokio::test]
async fn nothing_is_created_when_the_secret_has_nowhere_to_go_or_stripe_would_refuse() {
    let stripe = Simulator::start().await.unwrap();
    let project = Project::new(&config(&stripe, "v1.price.*"));
    project.write("taken", "whsec_precious");
    for file in ["taken", "no/such/folder"] {
        assert_has(
            &destination(&project, &["apply", "--url", URL, "--secret-file", file])
                .await
                .failure(1),
            &["--secret-file"],
        );
    }
    let live = Project::new(&config(&stripe, "v1.price.*").replace("rk_test", "rk_live"));
    assert_has(
        &destination(&live, &["apply", "--url", "http://example.test/"]).await.failure(2),
        &["HTTPS"],
    );
    stripe.intercept(|call| (call.method == "POST").then(|| Reply::error(403, "Read only.")));
    assert_has(
        &destination(&project, &["apply", "--url", URL]).await.failure(1),
        &["write access"],
    );
    assert!(stripe.destinations().is_empty() && !project.path("main.whsec").exists());
    assert_eq!(project.read("taken"), "whsec_precious");
}

#[tokio::test]
async fn the_limit_of_sixteen_is_put_plainly() {
    let stripe = Simulator::start().await.unwrap();
    for _ in 0..16 {
        create_other(&stripe, &["v1.plan.created"]).await;
    }
    let project = Project::new(&config(&stripe, "v1.price.*"));
    assert_has(
        &destination(&project, &["apply", "--url", URL]).await.failure(1),
        &["has 16 destinations"],
    );
    assert_eq!(destination(&project, &["list"]).await.text().matches(URL).count(), 16);
}

#[tokio::test]
async fn a_destination_is_pinged_switched_and_deleted() {
    let stripe = Simulator::start().await.unwrap();
    let gateway = Gateway::start(&config(&stripe, "v1.price.*")).await;
    let run = async |args: &[&str]| gateway.cli(&[&["destination"], args].concat()).await;
    assert_has(&run(&["ping"]).await.failure(2), &["no destination was made"]);
    run(&["apply", "--url", &gateway.url("main")]).await.text();
    assert_has(
        &run(&["ping", "--timeout", "500ms"]).await.failure(1),
        &["has not stored it", "refused signature"],
    );
    gateway.reload(&config(&stripe, "v1.price.*").replace(SECRET, "'${file:main.whsec}'")).await;
    assert_has(&run(&["ping", "--timeout", "60s"]).await.text(), &["came through the gateway"]);

    for (command, status) in [("disable", "disabled"), ("enable", "enabled")] {
        run(&[command]).await.text();
        assert_eq!(stripe.destinations()[0]["status"], status);
    }
    assert_has(&run(&["delete"]).await.failure(1), &["Delete ed_1", "nothing was deleted"]);
    assert_eq!(stripe.destinations().len(), 1);
    finish(gateway.command(&["destination", "delete"]), "y\n").await.text();
    assert!(stripe.destinations().is_empty());
}

#[tokio::test]
async fn a_check_that_may_not_read_destinations_says_so_and_passes() {
    let stripe = Simulator::start().await.unwrap();
    stripe.intercept(|call| call.url.contains("destinations").then(|| Reply::error(403, "No.")));
    let said =
        Project::new(&config(&stripe, "v1.price.*")).run(&["check", "--connect", "--strict"]).await;
    assert_has(&said.text(), &["Event destinations were not checked: Stripe answered 403"]);
}
