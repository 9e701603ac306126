"""Verifies requests as a handler would: verify.py SCHEME SECRET < [[body, headers], ...].

Prints each event's id, or null where the signature is refused.
"""

import json
import sys

import stripe
from standardwebhooks import Webhook, WebhookVerificationError

scheme, secret = sys.argv[1:]
client = stripe.StripeClient("sk_test_dummy", base_addresses={"api": "http://127.0.0.1:1"})


def verify(body, headers):
    try:
        if scheme == "standard_webhooks":
            return Webhook(secret).verify(body, headers)["id"]
        is_thin = json.loads(body)["object"] == "v2.core.event"
        parse = client.parse_event_notification if is_thin else client.construct_event
        return parse(body, headers["stripe-signature"], secret).id
    except (stripe.SignatureVerificationError, WebhookVerificationError):
        return None


json.dump([verify(*request) for request in json.load(sys.stdin)], sys.stdout)
