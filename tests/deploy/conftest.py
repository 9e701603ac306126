"""Fixtures: the binary and its packages, containers that are always ended, and a database."""

import os
import shutil
import uuid
from urllib.parse import urlsplit

import pytest
from container import Container
from podman import Podman
from project import ROOT, run


@pytest.fixture(scope="session")
def binary(tmp_path_factory):
    """A copy that each container can link to, stripped so that it packs quickly."""
    copy = tmp_path_factory.mktemp("binary") / "thinbridge"
    run("strip", "-o", copy, os.environ["THINBRIDGE_BINARY"])
    yield copy
    copy.unlink()


@pytest.fixture(scope="session")
def dist(tmp_path_factory, binary):
    """The folder that scripts/package has filled."""
    folder = tmp_path_factory.mktemp("dist")
    run(ROOT / "scripts/package", "--binary", binary, "--out", folder, "--fast", cwd=folder)
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="session")
def podman():
    podman = Podman()
    yield podman
    podman.remove_everything()


@pytest.fixture
def container(tmp_path, binary):
    container = Container(tmp_path, binary)
    yield container
    container.kill()
    # pytest keeps its folders, and each would hold on to the binary.
    run("chmod", "-R", "u+w", container.root)
    shutil.rmtree(container.root)


@pytest.fixture
def database():
    server, name = os.environ["TEST_POSTGRES_URL"], f"deploy_{uuid.uuid4().hex}"
    run("psql", server, "-c", f"CREATE DATABASE {name}")
    yield urlsplit(server)._replace(path=f"/{name}").geturl()
    run("psql", server, "-c", f"DROP DATABASE {name} WITH (FORCE)")
