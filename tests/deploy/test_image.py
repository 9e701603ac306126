"""The image, built from the Dockerfile's own last stage and run by podman."""

import json
import shutil
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest
from container import HTTP, free_ports, wait_for
from handler import slow_handler
from project import DEPLOY, ROOT, assert_is_the_demo

LOCKED_DOWN = [
    "--read-only",
    # Unlike Docker and Kubernetes, podman would otherwise mount a writable /tmp and /run.
    "--read-only-tmpfs=false",
    "--cap-drop=all",
    "--security-opt=no-new-privileges",
]
CONFIG = """
server: {listen: "127.0.0.1:%d", drain_timeout: "${DRAIN:-60s}"}
admin: {listen: "127.0.0.1:%d"}
sources: {main: {secrets: whsec_test}}
sinks: {app: {type: http, url: "http://127.0.0.1:%d", timeout: 60s}}
rules: [{name: everything, types: "*", to: app}]
"""


@pytest.fixture(scope="module")
def image(podman, binary, tmp_path_factory):
    """On a base that has, like distroless `cc`, glibc and libgcc and no shell."""
    base = podman.base_image("glibc", "extract", ["base-files", "libc6", "libgcc-s1"])
    context = tmp_path_factory.mktemp("context")
    for file in [ROOT / ".dockerignore", *ROOT.glob("LICENSE-*")]:
        shutil.copy(file, context)
    (context / "dist").mkdir()
    shutil.copy(binary, context / "dist")
    arguments = ["--build-arg=BINARY=prebuilt", f"--build-arg=BASE={base}"]
    options = ["--pull-never", "--network=none", "--file", DEPLOY / "Dockerfile"]
    podman("build", *options, *arguments, "--tag=localhost/thinbridge", context)
    shutil.rmtree(context)
    return "localhost/thinbridge"


class Gateway:
    """One container after another, on the same config and volume."""

    def __init__(self, podman, image, handler, config):
        self.podman, self.image, self.handler = podman, image, handler
        webhooks, self.admin = free_ports()
        config.write_text(CONFIG % (webhooks, self.admin, handler.server_port))
        config.chmod(0o644)
        self.mounts = [
            f"--volume={config}:/etc/thinbridge/thinbridge.yaml:ro",
            f"--volume={uuid.uuid4().hex}:/data",
        ]

    @contextmanager
    def running(self, *options):
        # The handler is on this machine's loopback.
        options = ["--network=host", *LOCKED_DOWN, *self.mounts, *options]
        with self.podman.container(*options, self.image) as self.id:
            try:
                wait_for(lambda: self.readiness() == 200, "the gateway to be ready")
                yield
            finally:
                print(self.podman.logs(self.id))

    def readiness(self):
        try:
            with HTTP.open(f"http://127.0.0.1:{self.admin}/readyz", timeout=10) as reply:
                return reply.status
        except OSError as error:
            return getattr(error, "code", None)

    def exec(self, *args):
        return json.loads(self.podman("exec", self.id, "thinbridge", *args, "--json"))

    def send(self):
        """Returns once the handler has the event, whether or not it has answered."""
        event = self.exec("send", "v1.customer.created")["id"]
        wait_for(lambda: event in self.handler.received, "the event at the handler")
        return event

    def delivered(self):
        return [each["id"] for each in self.exec("events", "list", "--state=delivered")["events"]]

    def terminate(self):
        self.podman("kill", "--signal=TERM", self.id)

    def exit_status(self):
        return int(self.podman("wait", self.id))


@pytest.fixture
def gateway(podman, image, tmp_path):
    with slow_handler() as handler:
        yield Gateway(podman, image, handler, tmp_path / "thinbridge.yaml")


def test_an_event_passes_through_it_read_only_and_not_as_root(gateway, podman):
    gateway.handler.released.set()
    with gateway.running():
        process = Path("/proc", podman("inspect", "--format={{.State.Pid}}", gateway.id).strip())
        assert "Uid:\t65532\t65532\t" in (process / "status").read_text()
        mounts = [line.split() for line in (process / "mounts").read_text().splitlines()]
        access = {place: options[:2] for _, place, _, options, *_ in mounts}
        assert (access["/"], access["/data"], access.get("/tmp")) == ("ro", "rw", None)

        event = gateway.send()
        assert wait_for(gateway.delivered, "the confirm") == [event]


def test_sigterm_waits_for_a_delivery_in_flight(gateway):
    with gateway.running():
        event = gateway.send()
        gateway.terminate()
        wait_for(lambda: gateway.readiness() == 503, "the drain to begin")
        assert gateway.delivered() == []
        gateway.handler.released.set()
        assert gateway.exit_status() == 0
    with gateway.running():
        assert gateway.delivered() == [event]
    # Had the first container not recorded the answer, the second would have posted it again.
    assert gateway.handler.received == [event]


def test_what_the_drain_cannot_deliver_is_kept_for_the_next_container(gateway):
    with gateway.running("--env=DRAIN=1s"):
        event = gateway.send()
        gateway.terminate()
        assert gateway.exit_status() == 0
    gateway.handler.released.set()
    with gateway.running():
        assert wait_for(gateway.delivered, "the confirm") == [event]
    assert gateway.handler.received == [event, event]


def test_the_demo_needs_only_a_tmp(podman, image):
    with podman.container("--network=none", *LOCKED_DOWN, "--tmpfs=/tmp", image, "demo") as demo:
        assert int(podman("wait", demo)) == 0, podman.logs(demo)
        assert_is_the_demo(podman.logs(demo))
