"""The Dockerfile, as far as it can be checked without building it."""

import os
import re
import tomllib
from pathlib import Path

from container import UID, libraries, wait_for
from project import DEPLOY, ROOT, TOOLS, run

# Of the libraries in the distroless `cc` image, those that the gateway is meant to use.
BASE_LIBRARIES = r"(ld-linux.*|libc|libm|libgcc_s)\.so\.\d+"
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


def test_the_builder_has_the_rust_that_the_crate_asks_for():
    version = tomllib.loads((ROOT / "Cargo.toml").read_text())["package"]["rust-version"]
    assert f"FROM rust:{version}-" in (DEPLOY / "Dockerfile").read_text()


def test_the_build_context_holds_every_file_that_the_source_includes():
    kept = re.findall(r"^!(.*)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    only_for_tests = set(ROOT.glob("src/mutations/*.rs"))
    for source in set(ROOT.glob("src/**/*.rs")) - only_for_tests:
        outside_tests = source.read_text().split("#[cfg(test)]\nmod tests {")[0]
        for name in re.findall(r'include_(?:str|bytes)!\("(.*?)"\)', outside_tests):
            assert (source.parent / name).resolve().relative_to(ROOT).parts[0] in kept, source


def test_the_base_image_has_every_library_that_the_binary_needs(binary):
    names = [Path(library).name for library in libraries(binary)]
    assert [name for name in names if not re.fullmatch(BASE_LIBRARIES, name)] == []


def test_it_needs_no_root_no_variables_and_no_writable_folder_but_data(container):
    container.env = {}
    # With no variable to name the config, it is looked for in the working directory.
    container.write("/thinbridge.yaml", CONFIG % "{type: stdout}")
    container.mount_volume("/data")
    container.start()
    if os.geteuid() == 0:
        assert f"Uid:\t{UID}\t" in Path(f"/proc/{container.process.pid}/status").read_text()
    event_id = container.send()
    wait_for(lambda: f'"{event_id}"' in container.log.read_text(), "the event on stdout")
    container.stop(within=12)
    assert container.path("/data/thinbridge.db").is_file()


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
    container.send()
