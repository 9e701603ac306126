"""Where the files under test are, and how a tool is run on them."""

import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DEPLOY = ROOT / "deploy"
CHART = DEPLOY / "chart"
CRATE = tomllib.loads((ROOT / "Cargo.toml").read_text())["package"]
TOOLS = Path(sys.executable).parent


def attempt(*command, timeout=150, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


def run(*command, **options):
    """The output of a command that must succeed."""
    done = attempt(*command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_is_the_demo(output):
    for step in ["verified", "hydrated", "delivered", "What next"]:
        assert step in output, output
