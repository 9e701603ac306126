"""Real containers, in storage of the tests' own, on images made without a registry."""

import hashlib
import os
import platform
import tempfile
from contextlib import contextmanager
from pathlib import Path

from project import ROOT, attempt, run

AS_ROOT = ["sudo", "--non-interactive"] if os.geteuid() else []
# Podman's defaults can be above what the machine allows.
LIMITS = ["--ulimit=nofile=4096:4096", "--ulimit=nproc=4096:4096"]


def root_filesystem(variant, packages):
    """A tar of this machine's own distribution, from its own apt sources, kept between runs."""
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    key = hashlib.sha256(repr((release, variant, packages)).encode()).hexdigest()[:12]
    tar = ROOT / f"target/test-tools/root-{key}.tar"
    if not tar.exists():
        query = ["indextargets", "--no-release-info", "--format=$(SOURCESENTRY)"]
        entries = run("apt-get", *query, f"Release: {release}").splitlines()
        sources = sorted({entry.rpartition(":")[0] for entry in entries})
        assert sources, f"apt has no source for {release}. Add one under /etc/apt."
        partial = tar.with_suffix(f".{os.getpid()}.tar")
        options = [f"--variant={variant}", f"--include={','.join(packages)}"]
        run(*AS_ROOT, "mmdebstrap", *options, release, partial, *sources, timeout=900)
        partial.rename(tar)
    return tar


class Podman:
    def __init__(self):
        # Not among pytest's folders: podman allows 50 characters, and what it writes is root's.
        self.folder = Path(tempfile.mkdtemp(prefix="thinbridge-podman.", dir="/tmp"))
        self.cgroup = f"--cgroup-parent=/{self.folder.name}"
        self.command = [
            *AS_ROOT,
            "podman",
            *(f"--{place}={self.folder / place}" for place in ["root", "runroot", "tmpdir"]),
            # None of these needs systemd on the machine, and runc takes any layout of cgroups.
            *["--runtime=runc", "--cgroup-manager=cgroupfs", "--events-backend=none"],
        ]

    def __call__(self, *args, **options):
        return run(*self.command, *args, **options)

    def attempt(self, *args, **options):
        return attempt(*self.command, *args, **options)

    def base_image(self, name, variant, packages):
        self("import", root_filesystem(variant, packages), f"localhost/{name}")
        return f"localhost/{name}"

    @contextmanager
    def container(self, *args):
        """Starts one and gives its id. The timeout ends it even if the tests are killed."""
        common = ["--pull=never", "--timeout=300", "--log-driver=k8s-file", self.cgroup, *LIMITS]
        container = self("create", *common, *args).strip()
        try:
            self("start", container)
            yield container
        finally:
            self("rm", "--force", "--time=0", container)

    def logs(self, container):
        done = self.attempt("logs", container)
        return done.stdout + done.stderr

    def remove_everything(self):
        self("rm", "--all", "--force", "--time=0")
        self("rmi", "--all", "--force")
        # Podman leaves the cgroups that it made above the containers' own.
        for pattern in [self.folder.name, f"*/{self.folder.name}"]:
            for cgroup in Path("/sys/fs/cgroup").glob(pattern):
                attempt(*AS_ROOT, "find", cgroup, "-type", "d", "-delete")
        run(*AS_ROOT, "rm", "-rf", self.folder)
