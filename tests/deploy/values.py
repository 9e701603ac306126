"""Values for the chart."""

import json
import re

import yaml
from project import ROOT

# The tests start from the values that the docs tell a user to write, in the default shape.
GUIDE = (ROOT / "docs/deploy.md").read_text()
EXAMPLE = yaml.safe_load(re.search(r"```yaml\n(# values\.yaml\n.*?)```", GUIDE, re.DOTALL)[1])
EXAMPLE.pop("shape", None)
SHAPES = {
    "stateless": {},
    "volume": {"shape": "volume"},
    "postgres": {
        "shape": "postgres",
        "secrets": ["thinbridge", "database"],
        "config.store.url": "${file:/secrets/database/url}",
    },
}
VOLUME, POSTGRES = SHAPES["volume"], SHAPES["postgres"]
AUTOSCALING = {"autoscaling.enabled": True}


def values(changes):
    """The example with each dotted path set, as `--set` would."""
    result = json.loads(json.dumps(EXAMPLE))
    for path, value in changes.items():
        *parents, key = path.split(".")
        table = result
        for parent in parents:
            table = table.setdefault(parent, {})
        table[key] = value
    return result
