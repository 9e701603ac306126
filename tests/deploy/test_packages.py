"""scripts/package, and its tarball and wheel installed outside the checkout."""

import base64
import csv
import hashlib
import json
import os
import platform
import sys
import zipfile
from pathlib import Path

import pytest
from project import CRATE, ROOT, TOOLS, assert_is_the_demo, attempt, run

SCRIPT = ROOT / "scripts/package"
# It answers every command with a version. Its start-up code needs glibc 2.34, and nothing later.
STUB = '#include <stdio.h>\nint main(void) { puts("thinbridge %s"); }'


@pytest.fixture
def newcomer(tmp_path):
    """Options that run a command in an empty home, with no variable of ours and no index."""
    env = {"HOME": str(tmp_path), "PATH": "/usr/bin:/bin", "AWS_EC2_METADATA_DISABLED": "true"}
    env |= {"PIP_NO_INDEX": "1", "UV_OFFLINE": "1", "UV_PYTHON": sys.executable}
    yield {"cwd": tmp_path, "env": env}
    # pytest keeps its folders, and each would hold on to the binary.
    run("find", tmp_path, "-size", "+1M", "-delete")


def stub(folder, *flags, version=CRATE["version"]):
    run("cc", "-o", folder / "thinbridge", "-x", "c", "-", *flags, input=STUB % version)
    return folder / "thinbridge"


def test_the_checksums_cover_every_package(dist):
    checked = run("sha256sum", "--check", "--strict", "SHA256SUMS", cwd=dist).splitlines()
    packages = [file for file in dist.iterdir() if file.name != "SHA256SUMS"]
    assert sorted(checked) == sorted(f"{file.name}: OK" for file in packages)
    assert sorted(file.suffix for file in packages) == [".deb", ".gz", ".whl"]


def test_the_tarball_unpacks_into_a_prefix(dist, newcomer, tmp_path):
    options = ["--strip-components=1", "--no-overwrite-dir"]
    run("tar", "-xzf", *dist.glob("*.tar.gz"), *options, **newcomer)
    assert_is_the_demo(run("bin/thinbridge", "demo", **newcomer))
    assert "SIGHUP" in (tmp_path / "share/man/man1/thinbridge-run.1").read_text()
    load = "source share/bash-completion/completions/thinbridge && complete -p thinbridge"
    assert "-F _thinbridge" in run("bash", "-c", load, **newcomer)
    licences = (tmp_path / "share/doc/thinbridge").iterdir()
    assert sorted(file.name for file in licences) == ["LICENSE-APACHE", "LICENSE-MIT"]


def test_uvx_runs_the_wheel(dist, newcomer):
    found = ["--no-index", "--find-links", dist]
    assert_is_the_demo(run(TOOLS / "uvx", *found, "thinbridge", "demo", **newcomer))


def test_pipx_installs_the_wheel(dist, newcomer, tmp_path):
    run(TOOLS / "pipx", "install", *dist.glob("*.whl"), **newcomer)
    assert_is_the_demo(run(".local/bin/thinbridge", "demo", **newcomer))
    assert (tmp_path / ".local/share/man/man1/thinbridge.1").is_file()


def test_the_wheels_record_matches_its_files(dist):
    """Neither installer checks it, but an index may."""
    info = f"thinbridge-{CRATE['version']}.dist-info"
    with zipfile.ZipFile(*dist.glob("*.whl")) as wheel:
        *rows, itself = csv.reader(wheel.read(f"{info}/RECORD").decode().splitlines())
        assert [row[0] for row in [*rows, itself]] == wheel.namelist()
        for path, digest, size in rows:
            content = wheel.read(path)
            expected = base64.urlsafe_b64decode(digest.removeprefix("sha256=") + "=")
            assert (hashlib.sha256(content).digest(), len(content)) == (expected, int(size))
        assert {f"{info}/licenses/LICENSE-{name}" for name in ["APACHE", "MIT"]} <= {
            row[0] for row in rows
        }


@pytest.mark.parametrize(("flags", "minor"), [([], 34), (["-Wl,-z,pack-relative-relocs"], 36)])
def test_the_packages_ask_for_the_glibc_that_the_binary_needs(flags, minor, tmp_path):
    run(SCRIPT, "--binary", stub(tmp_path, *flags), "--out", tmp_path)
    [wheel], [deb] = tmp_path.glob("*.whl"), tmp_path.glob("*.deb")
    assert wheel.name.endswith(f"-manylinux_2_{minor}_{platform.machine()}.whl")
    assert f"libc6 (>= 2.{minor})" in run("dpkg-deb", "--field", deb, "Depends")
    assert run("dpkg-deb", "--field", deb, "Architecture") == run("dpkg", "--print-architecture")


def test_without_a_binary_it_has_cargo_build_a_release_for_old_systems(tmp_path):
    message = json.dumps({"executable": str(stub(tmp_path))})
    cargo = tmp_path / "cargo"
    cargo.write_text(f"#!/bin/sh\necho \"$THINBRIDGE_OLD_GLIBC $*\" >$0.log\necho '{message}'\n")
    cargo.chmod(0o755)
    env = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    run(SCRIPT, "--out", tmp_path / "out", env=env)
    assert (tmp_path / "cargo.log").read_text().startswith("1 build --release --locked")
    assert len(list((tmp_path / "out").iterdir())) == 4


def for_another_processor(folder):
    binary = stub(folder)
    with binary.open("r+b") as elf:
        elf.seek(18)
        elf.write((243).to_bytes(2, "little"))
    return binary


REFUSED = {
    "is not a file": lambda folder: folder / "missing",
    "a Linux executable": lambda folder: Path(__file__),
    "is for RISC-V": for_another_processor,
    "needs libstdc++.so.6": lambda folder: stub(folder, "-Wl,--no-as-needed", "-lstdc++"),
    "does not use glibc": lambda folder: stub(folder, "-static"),
    "the version in Cargo.toml": lambda folder: stub(folder, version="0.0.1"),
}


@pytest.mark.parametrize("reason", REFUSED)
def test_a_binary_that_the_packages_would_misdescribe_is_refused(reason, tmp_path):
    done = attempt(SCRIPT, "--binary", REFUSED[reason](tmp_path), "--out", tmp_path / "out")
    assert done.returncode == 1
    assert reason in done.stderr.splitlines()[-1]
    assert not (tmp_path / "out").exists()
