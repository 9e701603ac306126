"""Parses a JSON list of thin events' bodies with Stripe's SDK, and prints their types."""

import json
import sys

import stripe

client = stripe.StripeClient("sk_test_dummy", base_addresses={"api": "http://127.0.0.1:1"})
parse = client.parse_event_notification_without_verification
json.dump([parse(body).type for body in json.load(sys.stdin)], sys.stdout)
