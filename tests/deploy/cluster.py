"""A real Kubernetes control plane on loopback, with no nodes, and a stand-in for their kubelets.

Admission, validation and the controllers are real. The stand-in runs each pod that is to end,
such as a hook's, in a container, and marks every other as ready without running it.
"""

import json
import os
import secrets
import shutil
import ssl
import subprocess
import tempfile
import threading
import urllib.error
import urllib.request
from pathlib import Path

from container import Container, free_ports, wait_for
from manifests import decoded, prepare
from project import ROOT, attempt, run

GROUPS = {"deployments": "apis/apps/v1", "statefulsets": "apis/apps/v1", "jobs": "apis/batch/v1"}
# Those for nodes and clouds have nothing to do here.
CONTROLLERS = (
    "deployment,replicaset,statefulset,job,garbagecollector,serviceaccount,horizontalpodautoscaling"
)


class ControlPlane:
    def __init__(self, folder):
        self.folder, self.processes, self.token = folder, [], secrets.token_hex(16)
        self.kubeconfig = folder / "kubeconfig"

    def start(self):
        run(ROOT / "tests/services/certificates", self.folder)
        authority, key = self.folder / "ca.pem", self.folder / "server.key"
        run("openssl", "genrsa", "-out", self.folder / "accounts.key", "2048")
        (self.folder / "tokens").write_text(f"{self.token},admin,1,system:masters\n")
        clients, peers = (f"http://127.0.0.1:{port}" for port in free_ports())
        self.spawn(
            os.environ["ETCD"],
            f"--listen-client-urls={clients}",
            f"--advertise-client-urls={clients}",
            f"--listen-peer-urls={peers}",
            f"--initial-advertise-peer-urls={peers}",
            f"--initial-cluster=default={peers}",
        )
        port = free_ports()[0]
        self.url = f"https://127.0.0.1:{port}"
        self.spawn(
            os.environ["KUBE_APISERVER"],
            f"--etcd-servers={clients}",
            "--bind-address=127.0.0.1",
            "--advertise-address=127.0.0.1",
            f"--secure-port={port}",
            "--endpoint-reconciler-type=none",
            "--service-cluster-ip-range=10.0.0.0/16",
            "--tls-cert-file=server.pem",
            f"--tls-private-key-file={key}",
            "--token-auth-file=tokens",
            "--authorization-mode=RBAC",
            "--service-account-issuer=https://localhost",
            "--service-account-key-file=accounts.key",
            "--service-account-signing-key-file=accounts.key",
        )
        trust = ssl.create_default_context(cafile=authority)
        self.http = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=trust)
        )
        wait_for(self.is_up, "the API server", seconds=180)
        cluster = {"server": self.url, "certificate-authority": str(authority)}
        config = {
            "clusters": [{"name": "own", "cluster": cluster}],
            "users": [{"name": "own", "user": {"token": self.token}}],
            "contexts": [{"name": "own", "context": {"cluster": "own", "user": "own"}}],
            "current-context": "own",
        }
        self.kubeconfig.touch(0o600)
        self.kubeconfig.write_text(json.dumps(config))
        self.spawn(
            Path(os.environ["KUBE_APISERVER"]).with_name("kube-controller-manager"),
            f"--kubeconfig={self.kubeconfig}",
            f"--controllers={CONTROLLERS}",
            "--secure-port=0",
            "--leader-elect=false",
            f"--flex-volume-plugin-dir={self.folder}/plugins",
        )

    def spawn(self, program, *args):
        with (self.folder / f"{Path(program).name}.log").open("w") as log:
            options = {"cwd": self.folder, "env": {}, "stdout": log, "stderr": log}
            self.processes.append(subprocess.Popen([program, *args], **options))

    def is_up(self):
        assert all(each.poll() is None for each in self.processes), f"see the logs in {self.folder}"
        try:
            return self.request("GET", "api/v1/namespaces/default")
        except urllib.error.URLError:
            return False

    def request(self, method, path, body=None):
        kind = "merge-patch+json" if method == "PATCH" else "json"
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": f"application/{kind}"}
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(f"{self.url}/{path}", data, headers, method=method)
        with self.http.open(request, timeout=30) as reply:
            return json.load(reply)

    def stop(self):
        for process in self.processes:
            process.kill()
            process.wait()


class Namespace:
    """One that admits only `restricted` pods, with its kubelets at work until it is closed."""

    def __init__(self, plane, binary):
        self.plane, self.binary, self.name = plane, binary, f"test-{secrets.token_hex(4)}"
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        metadata = {"name": self.name, "labels": labels}
        plane.request("POST", "api/v1/namespaces", {"metadata": metadata})
        wait_for(lambda: self.all("serviceaccounts"), "the controllers", seconds=120)
        self.starts_pods = True
        self.output = []
        self.closed = threading.Event()
        self.kubelet = threading.Thread(target=self.tend_pods)
        self.kubelet.start()

    def request(self, method, path, body=None):
        group = GROUPS.get(path.split("/")[0], "api/v1")
        return self.plane.request(method, f"{group}/namespaces/{self.name}/{path}", body)

    def all(self, kind):
        return {each["metadata"]["name"]: each for each in self.request("GET", kind)["items"]}

    def secrets(self):
        return {name: decoded(each) for name, each in self.all("secrets").items()}

    def attempt_helm(self, *args, values=None):
        command = [os.environ["HELM"], *map(str, args), f"--namespace={self.name}"]
        command += [] if values is None else ["--values=-"]
        env = os.environ | {"KUBECONFIG": str(self.plane.kubeconfig)}
        return attempt(*command, input=json.dumps(values), env=env)

    def helm(self, *args, values=None):
        done = self.attempt_helm(*args, values=values)
        assert done.returncode == 0, done.stderr + "".join(self.output)

    def tend_pods(self):
        while not self.closed.wait(0.1):
            for name, pod in self.all("pods").items():
                if pod["status"]["phase"] != "Pending":
                    continue
                elif pod["spec"]["restartPolicy"] == "Never":
                    status = {"phase": "Succeeded" if self.run_to_its_end(pod) else "Failed"}
                elif self.starts_pods:
                    ready = [{"type": "Ready", "status": "True"}]
                    status = {"phase": "Running", "conditions": ready}
                else:
                    continue
                try:
                    self.request("PATCH", f"pods/{name}/status", {"status": status})
                except urllib.error.HTTPError as error:
                    assert error.code == 404

    def run_to_its_end(self, pod):
        folder = Path(tempfile.mkdtemp(dir=self.plane.folder))
        container, [own] = Container(folder, self.binary), pod["spec"]["containers"]
        prepare(container, pod["spec"], own, {}, self.secrets())
        command, env = container.command(container.args)
        done = attempt(*command, env=env)
        self.output.append(done.stdout + done.stderr)
        shutil.rmtree(folder)
        return done.returncode == 0

    def close(self):
        self.closed.set()
        self.kubelet.join()
        for kind in GROUPS:
            self.request("DELETE", kind)
