"""Runs the manual's example of keeping current state over some messages, and prints its table."""

import json
import os
import sys
import tempfile

given = json.load(sys.stdin)
with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    example = {}
    exec(given["example"], example)
    for body in given["bodies"]:
        example["keep_current"](body)
    rows = example["db"].execute("SELECT url, object FROM objects")
    json.dump({url: json.loads(text) if text else None for url, text in rows}, sys.stdout)
