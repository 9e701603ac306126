"""What a run of the image does not show about the Dockerfile."""

import os
import re
from pathlib import Path

import yaml
from project import CRATE, DEPLOY, ROOT, TOOLS, run

CA_ROOTS = "/etc/ssl/certs/ca-certificates.crt"
CONFIG = """
server: {listen: "0.0.0.0:8080"}
admin: {listen: "0.0.0.0:9090", token: test}
sources: {main: {secrets: whsec_test}}
rules: [{name: everything, types: "*", to: out}]
sinks:
  out: %s
"""


def test_hadolint_finds_nothing():
    run(TOOLS / "hadolint", "--failure-threshold", "style", DEPLOY / "Dockerfile")


def test_the_builder_and_the_workflow_have_the_rust_that_the_crate_asks_for():
    workflow = yaml.safe_load((ROOT / ".github/workflows/ci.yml").read_text())
    assert workflow["env"]["RUSTUP_TOOLCHAIN"] == CRATE["rust-version"]
    assert f"FROM rust:{CRATE['rust-version']}-" in (DEPLOY / "Dockerfile").read_text()


def test_the_build_context_holds_every_file_that_the_source_includes():
    kept = re.findall(r"^!(.*)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    only_for_tests = set(ROOT.glob("src/mutations/*.rs"))
    for source in set(ROOT.glob("src/**/*.rs")) - only_for_tests:
        outside_tests = source.read_text().split("#[cfg(test)]\nmod tests {")[0]
        for name in re.findall(r'include_(?:str|bytes)!\("(.*?)"\)', outside_tests):
            included = (source.parent / name).resolve()
            assert any(included.is_relative_to(ROOT / path) for path in kept), source


def test_kafka_trusts_the_ca_roots_of_the_image(container):
    """The vendored OpenSSL was not built to look where Debian keeps them."""
    container.write(CA_ROOTS, Path(os.environ["TEST_TLS_DIR"], "ca.pem").read_text())
    container.env["THINBRIDGE_SERVER__ACK"] = "delivered"
    brokers = os.environ["TEST_KAFKA_TLS_BROKERS"]
    properties = "{security.protocol: ssl}"
    sink = f'{{type: kafka, brokers: "{brokers}", topic: tls, properties: {properties}}}'
    container.write("/etc/thinbridge/thinbridge.yaml", CONFIG % sink)
    container.mount_volume("/data")
    container.start()
    event = container.send()
    [delivered] = container.exec("events", "list", "--state=delivered")["events"]
    assert delivered["id"] == event
