"""Parses a JSON list of events' bodies with Stripe's SDK, and prints their types."""

import json
import sys

import stripe

client = stripe.StripeClient("sk_test_dummy", base_addresses={"api": "http://127.0.0.1:1"})


def parse(body):
    if json.loads(body)["object"] == "event":
        event = stripe.Webhook.construct_event_without_verification(body)
        assert event.data.object.id and event.data.object.object and event.api_version
    else:
        event = client.parse_event_notification_without_verification(body)
    assert event.id and event.created
    return event.type


json.dump([parse(body) for body in json.load(sys.stdin)], sys.stdout)
