"""Has Stripe's SDK page through lists as thinbridge does: lists_of_sdk.py API_BASE.

Prints how many subscriptions it finds by default and in all, and how many items the first has.
"""

import json
import sys
import time

import stripe

stripe.enable_telemetry = False
client = stripe.StripeClient(
    "rk_test_dummy", stripe_version="2026-12-16.endive", base_addresses={"api": sys.argv[1]}
)

params = {"created": {"lte": int(time.time())}, "expand": ["data.customer"], "limit": 100}
live = list(client.v1.subscriptions.list(params).auto_paging_iter())
everything = list(client.v1.subscriptions.list({**params, "status": "all"}).auto_paging_iter())
items = everything[-1]["items"]
rest = items.list(limit=100, starting_after=items.data[-1].id)
json.dump([len(live), len(everything), len(items.data) + len(rest.data)], sys.stdout)
