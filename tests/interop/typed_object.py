"""Runs the manual's example of a typed object on one message, with no network to be had."""

import json
import socket
import sys

given = json.load(sys.stdin)
example = {}
exec(given["example"], example)
socket.socket = None
json.dump(example["handle"](given["body"]), sys.stdout)
