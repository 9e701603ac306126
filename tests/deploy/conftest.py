"""Fixtures: containers that are always ended, and a database for each test."""

import os
import shutil
import uuid
from urllib.parse import urlsplit

import pytest
from container import Container
from project import run


@pytest.fixture(scope="session")
def binary(tmp_path_factory):
    """A copy that each container can link to."""
    copy = tmp_path_factory.mktemp("binary") / "thinbridge"
    shutil.copy(os.environ["THINBRIDGE_BINARY"], copy)
    yield copy
    copy.unlink()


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
