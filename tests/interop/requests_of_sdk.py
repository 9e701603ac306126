"""Has Stripe's SDK do all that thinbridge does: requests_of_sdk.py API_BASE WEBHOOK_URL < event."""

import json
import sys
import time

import stripe

stripe.enable_telemetry = False
api, url = sys.argv[1:]
client = stripe.StripeClient(
    "rk_test_dummy", stripe_version="2026-12-16.endive", base_addresses={"api": api}
)

notification = client.parse_event_notification_without_verification(json.load(sys.stdin))
notification.fetch_event()
notification.fetch_related_object()

day = time.strftime("%Y-%m-%d", time.gmtime())
created = {"gte": f"{day}T00:00:00.000Z", "lte": f"{day}T23:59:59.999Z"}
client.v2.core.events.list({"created": created, "limit": 100, "types": [notification.type]})
now = int(time.time())
created = {"gte": now - 3600, "lte": now}
client.v1.events.list({"created": created, "limit": 100, "types": ["invoice.paid"]})

destinations = client.v2.core.event_destinations
destinations.list({"include": ["webhook_endpoint.url"]})
made = destinations.create(
    {
        "name": "thinbridge main",
        "type": "webhook_endpoint",
        "event_payload": "thin",
        "enabled_events": [notification.type],
        "webhook_endpoint": {"url": url},
        "metadata": {"thinbridge_source": "main"},
        "include": ["webhook_endpoint.signing_secret", "webhook_endpoint.url"],
    }
)
destinations.update(
    made.id, {"enabled_events": ["v2.core.account.created"], "include": ["webhook_endpoint.url"]}
)
destinations.disable(made.id)
destinations.enable(made.id)
destinations.ping(made.id)
destinations.delete(made.id)
destinations.create(
    {
        "name": "thinbridge main",
        "type": "amazon_eventbridge",
        "event_payload": "thin",
        "enabled_events": [notification.type],
        "amazon_eventbridge": {"aws_account_id": "123456789012", "aws_region": "eu-west-1"},
        "metadata": {"thinbridge_source": "main"},
    }
)
print("null")
