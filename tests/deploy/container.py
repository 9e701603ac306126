"""A stand-in for a container of the image, made from the Dockerfile's last stage.

The binary runs in a chroot that holds only itself, its libraries and what is mounted, as the
image's user and with only the image's and the manifest's variables. Paths are therefore the real
ones. Addresses are not: listeners move to free loopback ports, and brokers to the test servers.
"""

import json
import os
import re
import shutil
import socket
import ssl
import subprocess
import time
import urllib.error
import urllib.request
from pathlib import Path

from project import DEPLOY, run

LAST_STAGE = (DEPLOY / "Dockerfile").read_text().split("\nFROM ")[-1]
IMAGE = dict(re.findall(r"^([A-Z]+) (.*)$", LAST_STAGE, re.MULTILINE))
ENTRYPOINT = json.loads(IMAGE["ENTRYPOINT"])
UID, GID = map(int, IMAGE["USER"].split(":"))
# Like a kubelet's probe, this checks no certificate.
ANY_CERTIFICATE = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
ANY_CERTIFICATE.check_hostname, ANY_CERTIFICATE.verify_mode = False, ssl.CERT_NONE
HTTP = urllib.request.build_opener(
    urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=ANY_CERTIFICATE)
)


def libraries(binary):
    return re.findall(r"(/\S+) \(0x", run("ldd", binary))


def wait_for(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.05)
    return result


def free_ports():
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return a.getsockname()[1], b.getsockname()[1]


class Container:
    def __init__(self, folder, binary):
        self.root, self.log = folder / "root", folder / "log"
        self.args = json.loads(IMAGE["CMD"])
        self.env = dict(re.findall(r"^ENV (\w+)=(.*)$", LAST_STAGE, re.MULTILINE))
        self.ports = dict(zip(map(int, IMAGE["EXPOSE"].split()), free_ports(), strict=True))
        self.addresses = {f"0.0.0.0:{port}": f"127.0.0.1:{to}" for port, to in self.ports.items()}
        self.scheme = "http"
        self.writable = []
        self.process = None
        os.link(binary, self.place(ENTRYPOINT[0]))
        for library in libraries(binary):
            shutil.copy(library, self.place(library))
        # No name that a test forgot to map may be looked up outside.
        self.write("/etc/nsswitch.conf", "hosts: files\n")
        self.write("/etc/hosts", "127.0.0.1 localhost\n")

    def path(self, inside):
        return self.root / Path(inside).relative_to("/")

    def place(self, inside):
        self.path(inside).parent.mkdir(parents=True, exist_ok=True)
        return self.path(inside)

    def localize(self, text):
        for address, local in self.addresses.items():
            text = text.replace(address, local)
        assert "0.0.0.0" not in text, "a listener on a port that the image does not expose"
        return text

    def write(self, inside, text):
        self.place(inside).write_text(self.localize(text))

    def mount_volume(self, inside):
        self.path(inside).mkdir(parents=True)
        self.writable.append(self.path(inside))
        if os.geteuid() == 0:
            os.chown(self.path(inside), UID, GID)

    def command(self, args):
        """The command line and the variables that run the entry point with these arguments."""
        assert IMAGE["WORKDIR"] == "/", "where chroot starts a command"
        if os.geteuid() == 0:
            enter = [shutil.which("chroot"), f"--userspec={UID}:{GID}", "--groups=", self.root]
        else:
            user = [f"--map-user={UID}", f"--map-group={GID}"]
            enter = [shutil.which("unshare"), *user, f"--root={self.root}"]
        env = {name: self.localize(value) for name, value in self.env.items()}
        return [*enter, *ENTRYPOINT, *args], env

    def start(self):
        for path in [self.root, *self.root.rglob("*")]:
            if not any(path.is_relative_to(volume) for volume in self.writable):
                path.chmod(0o555)
        command, env = self.command(self.args)
        with self.log.open("a") as log:
            self.process = subprocess.Popen(command, env=env, stdout=log, stderr=log)
        wait_for(self.is_ready, "the gateway to be ready")

    def is_ready(self):
        assert self.process.poll() is None, self.log.read_text()
        try:
            return self.get(9090, "/readyz")[0] == 200
        except urllib.error.URLError:
            return False

    def get(self, port, path):
        url = f"{self.scheme}://127.0.0.1:{self.ports[port]}{path}"
        try:
            with HTTP.open(url, timeout=10) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, ""

    def exec(self, *args):
        """Runs a command as `kubectl exec` would, and returns its JSON report."""
        command, env = self.command([*args, "--json"])
        return json.loads(run(*command, env=env))

    def send(self):
        return self.exec("send", "v1.customer.created")["id"]

    def stop(self, within):
        self.process.terminate()
        assert self.process.wait(within) == 0, self.log.read_text()

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()
