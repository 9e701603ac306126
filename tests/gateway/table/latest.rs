//! A row for each object.

use std::time::Duration;

use super::*;

const LATEST: &str = "table: objects, mode: latest, create: true";
const NAMES: &str =
    "SELECT concat_ws(' ', object_id, CASE WHEN deleted THEN 'deleted' END, object->>'name')
    FROM objects ORDER BY object_id COLLATE \"C\", kind, account";

async fn with_objects(more: &str, rules: &str) -> (Simulator, Gateway, Client) {
    let (stripe, url) = (Simulator::start().await.unwrap(), new_database().await);
    let config = format!(
        "{}{}{rules}",
        source_with_key(&stripe, ""),
        sink(&url, &format!("{LATEST}, {more}"))
    );
    (stripe, Gateway::start(&config).await, postgres(&url).await)
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn after_a_sync_that_races_with_changes_and_deletions_it_equals_stripe() {
    let rules = "rules: [{name: all, types: v1.customer.*, hydrate: related_object, to: out}]";
    let (stripe, mut gateway, db) = with_objects("", rules).await;
    let id = |n: usize| format!("cus_{n:03}");
    let mut truth = vec!["first".to_owned(); 600];
    for n in 0..truth.len() {
        let age = Duration::from_secs(86_400 * n as u64);
        stripe.emit(customer(&id(n)).ago(age).setting(json!({"name": "first"})));
    }
    stripe.set_latency(Duration::from_millis(300));
    gateway.cli(&["sync", "customer", "--rule", "all", "--detach"]).await.text();

    let (mut luck, mut changes) = (fastrand::Rng::with_seed(1), 0);
    wait_until("the job to end", async || {
        let n = luck.usize(..truth.len());
        if truth[n] != "deleted" {
            (changes, truth[n]) =
                (changes + 1, if changes % 3 == 0 { "deleted".into() } else { unique("name") });
            let event = match &*truth[n] {
                "deleted" => Happening::new("v1.customer.deleted", &id(n)).deleting(),
                name => customer(&id(n)).setting(json!({"name": name})),
            };
            gateway.accept(&stripe.emit(event)).await;
        }
        if changes == 10 {
            gateway.restart().await;
        }
        changes > 20 && gateway.api("jobs").await["jobs"][0]["state"] == "done"
    })
    .await;
    gateway.settle().await;
    let expected =
        Vec::from_iter(truth.iter().enumerate().map(|(n, name)| format!("{} {name}", id(n))));
    assert_eq!(column(&db, NAMES).await, expected);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn an_older_read_neither_replaces_a_row_nor_brings_a_deleted_object_back() {
    let rules = "rules: [{types: '*', refetch: true, keep: [$object.name], to: out}]";
    let (stripe, gateway, db) = with_objects("envelope: cloudevents", rules).await;
    let named =
        |event_type, id, name| Happening::new(event_type, id).setting(json!({"name": name}));
    let send = async |event| {
        let id = gateway.accept(&stripe.emit(event)).await;
        gateway.wait_for_state(&id, "delivered").await;
        id
    };
    let old = [
        send(named("v1.customer.updated", "cus_1", "old")).await,
        send(named("v1.customer.updated", "cus_2", "old")).await,
    ];
    send(named("customer.updated", "cus_1", "new\0")).await;
    send(Happening::new("v1.customer.deleted", "cus_2").deleting()).await;
    send(named("v1.plan.updated", "gold", "plan")).await;
    send(named("v1.product.updated", "gold", "own")).await;
    send(named("v1.product.updated", "gold", "theirs").with("context", "acct_1")).await;
    let expected = ["cus_1 new\u{fffd}", "cus_2 deleted", "gold plan", "gold own", "gold theirs"];

    // They then go in one batch, with two reads of each object.
    gateway.cli(&["pause", "--sink", "out"]).await.text();
    gateway.cli(&["replay", "--as-sent", "--all"]).await.text();
    gateway.cli(&["resume"]).await.text();
    gateway.settle().await;
    gateway.cli(&["replay", "--as-sent", &old[0], &old[1]]).await.text();
    gateway.settle().await;
    assert_eq!(column(&db, NAMES).await, expected);
    assert_eq!(gateway.api("status").await["healthy"], true);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn objects_with_no_id_of_their_own_each_have_one_row_for_both_kinds_of_event() {
    let (stripe, gateway, db) =
        with_objects("", "rules: [{types: '*', refetch: true, to: out}]").await;
    for (event_type, url, object) in [
        (
            "capability.updated",
            "accounts/acct_1/capabilities/transfers",
            json!({"object": "capability", "id": "transfers", "account": "acct_1"}),
        ),
        (
            "capability.updated",
            "accounts/acct_2/capabilities/transfers",
            json!({"object": "capability", "id": "transfers", "account": "acct_2"}),
        ),
        (
            "cash_balance.funds_available",
            "customers/cus_1/cash_balance",
            json!({"object": "cash_balance", "customer": "cus_1"}),
        ),
        (
            "cash_balance.funds_available",
            "customers/cus_2/cash_balance",
            json!({"object": "cash_balance", "customer": "cus_2"}),
        ),
        ("balance.available", "balance", json!({"object": "balance"})),
    ] {
        let url = format!("/v1/{url}");
        stripe.put(false, None, &url, &object.to_string());
        let related = json!({"id": object["id"], "type": object["object"], "url": url});
        for event in [
            json!({"id": unique("evt"), "object": "v2.core.event", "type": format!("v1.{event_type}"), "related_object": related}),
            json!({"id": unique("evt"), "object": "event", "type": event_type, "data": {"object": object}}),
        ] {
            gateway.deliver(&event.to_string()).await;
        }
    }
    assert_eq!(
        column(&db, NAMES).await,
        ["", "acct_1|transfers", "acct_2|transfers", "cus_1", "cus_2"]
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn check_says_that_it_needs_an_object_and_an_event_with_none_is_a_dead_letter() {
    let (stripe, gateway, db) = with_objects("", HYDRATE_ALL).await;
    assert_has(&gateway.cli(&["check", "--strict"]).await.failure(1), &["will be dead letters"]);
    gateway.cli(&["pause", "--sink", "out"]).await.text();
    let unfetched = gateway.accept(&stripe.emit(Happening::new("customer.updated", "cus_1"))).await;
    gateway.accept(&stripe.emit(customer("cus_1").setting(json!({"name": "a"})))).await;
    gateway.cli(&["resume"]).await.text();
    gateway.settle().await;
    let story = gateway.wait_for_state(&unfetched, "dead").await;
    assert_has(&story.to_string(), &["needs a fetched object", "`refetch: true`"]);
    assert_eq!(column(&db, NAMES).await, ["cus_1 a"]);

    let project = Project::new(&format!("{SOURCE}{}{ALL_TO_OUT}", sink("postgres://h/d", LATEST)));
    assert_has(
        &project.run(&["check"]).await.failure(2),
        &[":3: rules[0].to", "this rule fetches none"],
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn the_recipes_five_commands_give_a_live_table_of_subscriptions() {
    let (mut terminal, stripe, url) =
        (Terminal::open().await, Simulator::start().await.unwrap(), new_database().await);
    let recipe = section("docs/recipes.md", "Subscriptions in PostgreSQL");
    let blocks = code_blocks(&recipe);
    terminal.project.write("thinbridge.yaml", &blocks[0].1);
    let api = format!("THINBRIDGE_SOURCES__MAIN__API_BASE={}", stripe.url());
    terminal
        .run(&format!("export {api} STRIPE_API_KEY=rk_test_dummy APP_DATABASE_URL={url}"))
        .await;
    let change = |status| {
        Happening::new("v1.customer.subscription.updated", "sub_1")
            .setting(json!({"status": status}))
    };
    stripe.emit(change("active").ago(Duration::from_secs(86_400)));

    let (commands, mut printed) = (commands(&blocks[1].1), String::new());
    for command in &commands {
        printed = terminal.run(command).await;
        if command.starts_with("thinbridge run") {
            terminal.wait_for("thinbridge status", "healthy").await;
        }
    }
    assert!(
        commands.len() == 5 && printed.contains("sub_1") && printed.contains("active"),
        "{printed}"
    );
    terminal.project.write("event.json", stripe.emit(change("canceled")));
    terminal.run("thinbridge send event.json").await;
    terminal.wait_for(&commands[4], "canceled").await;
}
