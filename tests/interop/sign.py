"""Signs a JSON list of bodies with Stripe's SDK: sign.py SECRET < bodies."""

import json
import sys

from stripe import WebhookSignature

bodies = json.load(sys.stdin)
json.dump([WebhookSignature.generate_signature_header(b, sys.argv[1]) for b in bodies], sys.stdout)
