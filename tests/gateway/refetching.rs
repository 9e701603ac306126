//! `refetch` and `complete`.

use crate::support::*;

const REFETCH: &str = "rules: [{types: '*', refetch: true, expand: customer, to: out}]";
const COMPLETE: &str = "rules: [{types: '*', hydrate: related_object, complete: [lines, items, line_items], expand: lines.data.price, to: out}]";

#[tokio::test]
async fn refetch_adds_the_current_object_and_leaves_the_snapshot_as_it_is() {
    let (stripe, gateway) = with_stripe("", REFETCH).await;
    let in_status = |status| {
        let event = Happening::new("invoice.updated", "in_1").with("account", "acct_1");
        stripe.emit(event.setting(json!({"status": status, "customer": "cus_1"})))
    };
    let (snapshot, _) = (in_status("open"), in_status("paid"));
    gateway.accept(&snapshot).await;
    let message = gateway.lines(1).await.remove(0);
    assert_eq!(message["data"], parse(&snapshot)["data"]);
    assert_eq!(
        (&fetched(&message)["status"], &fetched(&message)["customer"]["id"]),
        (&json!("paid"), &json!("cus_1"))
    );
    assert_eq!(stripe.calls()[0].header("stripe-context"), Some("acct_1"));
}

#[tokio::test]
async fn a_snapshot_that_cannot_be_refetched_says_why() {
    let (stripe, gateway) = with_stripe("", REFETCH).await;
    let upcoming = Happening::new("invoice.upcoming", "in_0").setting(json!({"id": null}));
    for (count, event) in (1..).zip([Happening::new("customer.discount.created", "di_1"), upcoming])
    {
        gateway.accept(&body(event)).await;
        let part = &gateway.lines(count).await[count - 1]["hydration"]["related_object"];
        assert_has(&part.to_string(), &[r#""status":"none""#, "no URL is known"]);
    }
    let id = gateway.accept(&body(Happening::new("invoice.paid", ".."))).await;
    assert_has(&gateway.wait_for_state(&id, "dead").await.to_string(), &["unsafe URL"]);
    assert!(stripe.calls().is_empty());

    stripe.intercept(|call| {
        call.url.starts_with("/v1/invoices/").then(|| Reply::error(404, "No such invoice."))
    });
    let deleted = gateway.accept(&stripe.emit(Happening::new("invoice.deleted", "in_1"))).await;
    assert_eq!(gateway.lines(3).await[2]["hydration"]["related_object"]["status"], "not_found");
    assert_eq!(stripe.calls()[1].url, format!("/v1/events/{deleted}"));
}

#[tokio::test]
async fn a_thin_event_and_a_snapshot_share_one_fetch() {
    let (stripe, gateway) = with_stripe("", REFETCH).await;
    let bodies =
        ["v1.invoice.paid", "invoice.paid"].map(|name| stripe.emit(Happening::new(name, "in_1")));
    assert_eq!(hydrate_backlog(&stripe, &gateway, &bodies).await.len(), 1);
    assert!(gateway.lines(2).await.iter().all(|message| fetched(message)["version"] == 2));
}

#[tokio::test]
async fn complete_makes_each_list_whole_with_its_expansions() {
    let (stripe, gateway) = with_stripe("", COMPLETE).await;
    for (count, (event_type, list, length, calls)) in (1..).zip([
        ("v1.invoice.paid", "lines", 235, 4),
        ("v1.invoice.paid", "lines", 10, 1),
        ("v1.customer.subscription.updated", "items", 11, 2),
        ("v1.checkout.session.completed", "line_items", 12, 2),
    ]) {
        let (before, event) = (stripe.calls().len(), Happening::new(event_type, &unique("obj")));
        gateway.accept(&stripe.emit(event.setting(json!({list: items(length)})))).await;
        let message = gateway.lines(count).await.remove(count - 1);
        let data = fetched(&message)[list]["data"].as_array().unwrap();
        assert_eq!(ids(data), ids(items(length).as_array().unwrap()));
        assert_eq!(fetched(&message)[list]["has_more"], false);
        assert!(data.iter().all(|item| item["price"].is_object() == (list == "lines")));
        assert_eq!(stripe.calls().len() - before, calls);
    }
}

#[tokio::test]
async fn a_list_within_another_object_is_expanded_and_made_whole() {
    let subscription = ("v1.customer.subscription.updated", "latest_invoice");
    let intent = ("v1.payment_intent.succeeded", "latest_charge");
    for ((event_type, link), inner_type, list, expand) in [
        (intent, "v1.charge.refunded", "refunds", "latest_charge"),
        (intent, "v1.charge.refunded", "refunds", "[]"),
        (subscription, "v1.invoice.paid", "lines", "[]"),
    ] {
        let rules = format!(
            "rules: [{{types: {event_type}, hydrate: related_object, expand: {expand}, \
             complete: {link}.{list}, to: out}}]"
        );
        let (stripe, gateway) = with_stripe("", &rules).await;
        stripe.emit(Happening::new(inner_type, "inner_1").setting(json!({list: items(12)})));
        let event = Happening::new(event_type, "outer_1").setting(json!({link: "inner_1"}));
        gateway.accept(&stripe.emit(event)).await;
        assert_eq!(fetched(&gateway.lines(1).await[0])[link][list]["data"], items(12), "{rules}");
        assert!(!gateway.log().contains("the config may be wrong"), "{}", gateway.log());
    }
}

#[tokio::test]
async fn a_list_is_never_sent_in_part() {
    let (stripe, gateway) = with_stripe("rate_limit: 22", COMPLETE).await;
    let list = |url: &str, data: Value| json!({"data": data, "has_more": true, "url": url});
    let mut failures = 2;
    stripe.intercept(move |call| match call.path() {
        "/v1/endless" => Some(Reply::new(200, &list("", items(1)).to_string())),
        "/v1/huge" => Some(Reply::new(
            200,
            &list("", json!([{"id": "a", "x": "x".repeat(3 << 20)}])).to_string(),
        )),
        "/v1/invoices/in_flaky/lines" if call.url.contains("il_109") && failures > 0 => {
            failures -= 1;
            Some(Reply::error(500, "Oops."))
        }
        _ => None,
    });
    for (url, data, why) in [
        ("/v1/endless", items(1), "over 50 pages"),
        ("/v1/huge", items(1), "over 4"),
        ("//127.0.0.1:1/v1/lines", items(1), "unsafe URL"),
        ("/v1/gone", items(1), "404"),
        ("/v1/endless", json!([{}]), "no id"),
    ] {
        let object = unique("in");
        stripe.put(
            false,
            None,
            &format!("/v1/invoices/{object}"),
            &json!({"id": object, "lines": list(&format!("{url}?invoice={object}"), data)})
                .to_string(),
        );
        let id = gateway.accept(&stripe.emit(invoice(&object, json!({})))).await;
        assert_has(
            &gateway.wait_for_state(&id, "dead").await.to_string(),
            &["cannot complete `lines`", why],
        );
    }
    gateway.accept(&stripe.emit(invoice("in_flaky", json!({"lines": items(150)})))).await;
    assert_eq!(fetched(&gateway.lines(1).await[0])["lines"]["data"].as_array().unwrap().len(), 150);
}

/// As the API reference shows an invoice's `payments`: with the URL of every invoice's.
fn unscoped(kind: &str, id: &str, list: &str, url: &str) -> Value {
    let first = json!({"object": "list", "data": [{"id": "own_2"}], "has_more": true, "url": url});
    json!({"id": id, "object": kind, list: first})
}

/// Answers any top-level list. By the SDK, only `filter` narrows it to one object's items.
fn serve_items(stripe: &Simulator, filter: &'static str, owner: &'static str) {
    stripe.intercept(move |call| {
        call.query("limit")?;
        let is_narrowed = call.query(filter).is_some_and(|id| id == owner);
        let mut all = vec!["own_1", "own_2", "foreign_1", "own_3"];
        all.retain(|id| !is_narrowed || id.starts_with("own"));
        let after = all.iter().position(|id| call.query("starting_after").as_deref() == Some(id));
        let rest = &all[after.map_or(0, |at| at + 1)..];
        let data = Vec::from_iter(rest.iter().take(2).map(|id| json!({"id": id})));
        Some(Reply::new(200, &json!({"data": data, "has_more": rest.len() > 2}).to_string()))
    });
}

#[tokio::test]
async fn a_list_whose_url_names_no_parent_gets_only_its_parents_items() {
    let rules = "rules: [{types: '*', hydrate: related_object, to: out,
      expand: latest_charge, complete: [payments, latest_charge.refunds]}]";
    let (stripe, gateway) = with_stripe("", rules).await;
    let payments = unscoped("invoice", "in_1", "payments", "/v1/invoice_payments");
    stripe.put(false, None, "/v1/invoices/in_1", &payments.to_string());
    serve_items(&stripe, "invoice", "in_1");
    gateway.accept(&stripe.emit(invoice("in_1", json!({})))).await;
    let whole = json!([{"id": "own_1"}, {"id": "own_2"}, {"id": "own_3"}]);
    assert_eq!(fetched(&gateway.lines(1).await[0])["payments"]["data"], whole);

    let charge = unscoped("charge", "ch_1", "refunds", "/v1/refunds");
    let intent = json!({"id": "pi_1", "object": "payment_intent", "latest_charge": charge});
    stripe.put(false, None, "/v1/payment_intents/pi_1", &intent.to_string());
    serve_items(&stripe, "charge", "ch_1");
    gateway.accept(&stripe.emit(Happening::new("v1.payment_intent.succeeded", "pi_1"))).await;
    assert_eq!(fetched(&gateway.lines(2).await[1])["latest_charge"]["refunds"]["data"], whole);
}

#[tokio::test]
async fn a_list_that_cannot_be_narrowed_to_its_parent_is_not_followed() {
    let rules = "rules: [{types: '*', hydrate: related_object, complete: payments, to: out}]";
    let (stripe, gateway) = with_stripe("", rules).await;
    serve_items(&stripe, "invoice", "in_0");
    for (object, url) in [
        ("in_1", "/v1/payment_records"),
        ("in_2", "/v1/invoice_payments?invoice=in_20"),
        ("in_3", "/v1/invoices/in_30/payments"),
    ] {
        let json = unscoped("invoice", object, "payments", url).to_string();
        stripe.put(false, None, &format!("/v1/invoices/{object}"), &json);
        let id = gateway.accept(&stripe.emit(invoice(object, json!({})))).await;
        gateway.settle().await;
        assert!(stripe.calls().iter().all(|call| call.query("limit").is_none()), "{url}");
        let dead = gateway.wait_for_state(&id, "dead").await.to_string();
        assert_has(&dead, &["cannot complete `payments`", "other objects' items"]);
    }
}
