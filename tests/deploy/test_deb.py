"""The .deb, installed by dpkg in a container that has booted systemd."""

import json
import re

import pytest
from container import wait_for
from project import ROOT, assert_is_the_demo

CONFIG = "/etc/thinbridge/thinbridge.yaml"
VARIABLES = "/etc/thinbridge/thinbridge.env"
STORE = "/var/lib/thinbridge/data/thinbridge.db"
GUIDE = (ROOT / "docs/install.md").read_text()


class Machine:
    def __init__(self, podman, container):
        self.podman, self.exec = podman, ["exec", "--interactive", container, "sh", "-ec"]

    def __call__(self, script, input=""):
        return self.podman(*self.exec, script, input=input).strip()

    def attempt(self, script):
        return self.podman.attempt(*self.exec, script, input="")

    def service(self, name):
        return self(f"systemctl show thinbridge --value --property {name}")

    def report(self, command):
        return json.loads(self(f"thinbridgectl {command} --json"))

    def configure(self):
        self(f"thinbridge init --sink stdout --config {CONFIG}")
        self(f"echo STRIPE_WEBHOOK_SECRET=whsec_test >>{VARIABLES}")

    def start(self):
        self("systemctl enable --now thinbridge")
        self.wait_until_ready()

    def wait_until_ready(self):
        wait_for(lambda: self.attempt("thinbridgectl status").returncode == 0, "the service")

    def expect_in_journal(self, text):
        wait_for(lambda: text in self("journalctl --unit thinbridge"), f"{text} in the journal")


@pytest.fixture(scope="module")
def system(podman):
    return podman.base_image("system", "apt", ["adduser", "ca-certificates", "systemd"])


@pytest.fixture
def machine(podman, system, dist):
    # The unit's sandbox is made of mounts. A container needs these to make any.
    mounting = ["--cap-add=SYS_ADMIN", "--security-opt=apparmor=unconfined"]
    options = ["--network=none", "--systemd=always", *mounting, f"--volume={dist}:/dist:ro"]
    with podman.container(*options, system, "/lib/systemd/systemd") as container:
        machine = Machine(podman, container)
        state = "systemctl is-system-running"
        wait_for(lambda: machine.attempt(state).stdout.strip() in ["running", "degraded"], "boot")
        # systemd does this itself outside a container, and needs it to hand over credentials.
        machine("mount --make-rshared /")
        machine("dpkg --install /dist/*.deb")
        yield machine
        print(machine("journalctl --unit thinbridge"))


def test_it_installs_a_working_program_and_a_sound_unit_that_is_off(machine):
    assert_is_the_demo(machine("runuser -u nobody thinbridge demo"))
    assert machine("dpkg --verify thinbridge") == ""
    assert {
        "/usr/share/bash-completion/completions/thinbridge",
        "/usr/share/doc/thinbridge/LICENSE-APACHE",
        "/usr/share/doc/thinbridge/LICENSE-MIT",
        "/usr/share/fish/vendor_completions.d/thinbridge.fish",
        "/usr/share/man/man1/thinbridge.1.gz",
        "/usr/share/zsh/vendor-completions/_thinbridge",
    } <= set(machine("dpkg --listfiles thinbridge").splitlines())

    assert machine("systemd-analyze verify --man=no thinbridge.service 2>&1") == ""
    rating = machine("systemd-analyze security --offline=true thinbridge.service").splitlines()[-1]
    assert float(re.search(r"\d+\.\d", rating)[0]) <= 1.5, rating

    assert machine.service("ActiveState") == "inactive"
    assert machine.service("UnitFileState") == "disabled"
    assert machine.attempt("systemctl start thinbridge").returncode != 0


def test_the_service_takes_an_event_in_its_sandbox_reloads_and_drains(machine):
    machine.configure()
    machine("thinbridgectl check --connect")
    machine.start()
    machine.expect_in_journal(machine.report("send v1.customer.created")["id"])
    assert machine.report("status")["healthy"]
    assert machine(f"stat --format '%U %a' {STORE} {VARIABLES}") == "thinbridge 600\nroot 600"

    pid = machine.service("MainPID")
    assert machine(f"stat --format %U /proc/{pid}") == "thinbridge"
    assert "Seccomp:\t2" in machine(f"cat /proc/{pid}/status")
    access = f"findmnt --task {pid} --noheadings --output VFS-OPTIONS"
    assert machine(f"{access} /").startswith("ro,")
    assert machine(f"{access} /var/lib/thinbridge").startswith("rw,")

    assert "reload" not in machine("thinbridgectl audit --json")
    machine("systemctl reload thinbridge")
    wait_for(lambda: "reload" in machine("thinbridgectl audit --json"), "the reload")
    assert machine.service("MainPID") == pid

    machine("systemctl stop thinbridge")
    assert (machine.service("Result"), machine.service("ExecMainStatus")) == ("success", "0")


def test_thinbridgectl_has_the_secrets_of_the_service_and_no_more(machine):
    machine.configure()
    machine(f"echo 'admin: {{token: \"${{TOKEN}}\"}}' >>{CONFIG}")
    machine(f"cat >>{VARIABLES}", input='  TOKEN = "a$b&c;d=e" \r\n')
    machine(f"sed -i 's|${{STRIPE_WEBHOOK_SECRET}}|${{file:/etc/thinbridge/secret}}|' {CONFIG}")
    machine("umask 077; echo whsec_test >/etc/thinbridge/secret")

    refused = machine.attempt("thinbridgectl check --connect")
    assert refused.returncode == 2
    assert "/etc/thinbridge/secret" in refused.stdout + refused.stderr
    machine("systemctl start thinbridge")
    wait_for(lambda: machine.service("ActiveState") == "failed", "the service to give up")
    assert machine.service("NRestarts") == "0"

    machine("chmod 640 /etc/thinbridge/secret")
    machine.start()
    machine.expect_in_journal(machine.report("send v1.customer.created")["id"])
    assert "token" in machine.attempt("thinbridge status").stderr


def test_a_secret_can_be_a_systemd_credential_as_the_guide_says(machine):
    [drop_in] = re.findall(r"```ini\n(.*?)```", GUIDE, re.DOTALL)
    [reference] = re.findall(r"`(\$\{file:/run/credentials/.*?)`", GUIDE)
    [source] = re.findall(r"LoadCredential=.*:(.*)", drop_in)
    machine.configure()
    machine(f"sed -i 's|${{STRIPE_WEBHOOK_SECRET}}|{reference}|' {CONFIG}")
    machine(f"install -D -m 600 /dev/stdin {source}", input="whsec_credential")
    override = "/etc/systemd/system/thinbridge.service.d/override.conf"
    machine(f"install -D -m 644 /dev/stdin {override}; systemctl daemon-reload", input=drop_in)
    machine.start()
    machine.expect_in_journal(machine.report("send v1.customer.created")["id"])


def test_an_upgrade_restarts_it_only_if_it_runs_and_a_purge_keeps_the_store(machine):
    machine.configure()
    machine.start()
    event, pid = machine.report("send v1.customer.created")["id"], machine.service("MainPID")
    machine("dpkg --install /dist/*.deb")
    machine.wait_until_ready()
    assert machine.service("MainPID") != pid

    machine("systemctl stop thinbridge; dpkg --install /dist/*.deb")
    assert machine.service("ActiveState") == "inactive"

    machine.start()
    assert "Kept /var/lib/thinbridge" in machine("dpkg --purge thinbridge")
    assert machine.service("ActiveState") == "inactive"
    assert machine("find /etc/systemd /etc/thinbridge -name 'thinbridge.*'") == CONFIG

    machine(f"dpkg --install /dist/*.deb; echo STRIPE_WEBHOOK_SECRET=whsec_test >>{VARIABLES}")
    machine.start()
    assert [each["id"] for each in machine.report("events list")["events"]] == [event]
