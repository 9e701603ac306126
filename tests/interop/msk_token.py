"""Has AWS's signer make a token at the moment of ours: msk_token.py REGION TOKEN < credentials.

Prints the parts of both, but for the user agent, which is not signed.
"""

import base64
import json
import os
import sys
from datetime import datetime
from unittest import mock
from urllib.parse import parse_qsl

from aws_msk_iam_sasl_signer import MSKAuthTokenProvider


def parts(token):
    address, query = base64.urlsafe_b64decode(token + "==").decode().split("?")
    fields = dict(parse_qsl(query), address=address, padded="=" in token)
    del fields["User-Agent"]
    return fields


region, ours = sys.argv[1], parts(sys.argv[2])
credentials = json.load(sys.stdin)
os.environ.update(
    AWS_ACCESS_KEY_ID=credentials["AccessKeyId"],
    AWS_SECRET_ACCESS_KEY=credentials["SecretAccessKey"],
    AWS_SESSION_TOKEN=credentials["SessionToken"],
)
signed_at = datetime.fromisoformat(ours["X-Amz-Date"])
with mock.patch("botocore.auth.get_current_datetime", return_value=signed_at):
    theirs, _ = MSKAuthTokenProvider.generate_auth_token(region)
json.dump([ours, parts(theirs)], sys.stdout)
