"""The Compose trial, with test servers in place of its brokers' images."""

import re
import shutil
import tempfile
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import yaml
from brokers import expect_in_kafka, expect_in_rabbitmq, kafka_address
from project import DEPLOY, ROOT, TOOLS, run

FOLDER = DEPLOY / "compose"
SERVICES = yaml.safe_load((FOLDER / "compose.yaml").read_text())["services"]


@pytest.fixture
def rabbitmq():
    """The address of a node of its own, with the trial's user, exchange and queue."""
    script = ROOT / "tests/services/rabbitmq"
    # The node's account cannot reach pytest's folders.
    with tempfile.TemporaryDirectory(prefix="thinbridge-trial.") as node:
        try:
            url = run(script, "start", node).strip()
            definitions = shutil.copy(FOLDER / "rabbitmq.json", node)
            Path(definitions).chmod(0o644)
            run(script, "ctl", node, "import_definitions", definitions)
            yield f"127.0.0.1:{urlsplit(url).port}"
        finally:
            run(script, "kill", node)


def test_the_file_follows_the_compose_specification():
    schema = ["--builtin-schema", "vendor.compose-spec"]
    run(TOOLS / "check-jsonschema", *schema, FOLDER / "compose.yaml")


def test_what_it_builds_and_mounts_exists():
    build = SERVICES["thinbridge"]["build"]
    assert (FOLDER / build["context"] / build["dockerfile"]).is_file()
    mounts = [mount for service in SERVICES.values() for mount in service.get("volumes", [])]
    assert all((FOLDER / mount.split(":")[0]).is_file() for mount in mounts if mount[0] == ".")


def test_ports_are_published_on_loopback_only():
    assert all(
        port.startswith("127.0.0.1:") for each in SERVICES.values() for port in each["ports"]
    )


def test_an_event_reaches_both_brokers(rabbitmq, container):
    service = SERVICES["thinbridge"]
    listeners = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    container.addresses[re.search(r"kafka:\d+", listeners)[0]] = kafka_address()
    container.addresses["rabbitmq:5672"] = rabbitmq
    for name, value in service["environment"].items():
        container.env[name] = re.sub(r"\$\{\w+:-(.*)\}", r"\1", value)
    for source, target, *_ in (mount.split(":") for mount in service["volumes"]):
        if source.startswith("."):
            container.write(target, (FOLDER / source).read_text())
        else:
            container.mount_volume(target)
    container.start()

    event_id = container.send()
    expect_in_kafka("stripe.events", event_id)
    expect_in_rabbitmq(f"amqp://trial:trial@{rabbitmq}/%2f", "stripe.events", event_id)
    container.stop(within=int(service["stop_grace_period"].removesuffix("s")))
