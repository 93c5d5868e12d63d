import os
from pathlib import Path

import pytest

from tests.support.postgres import Postgres
from tests.support.servers import Server

pytest_plugins = ["tests.support.browser"]
DATABASES = ("sqlite", "postgresql")
Server.forks = True


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as running:
        yield running


@pytest.fixture(scope="session")
def new_database(request, tmp_path_factory):
    """Makes an empty database of a kind, and returns its URL."""

    def make(kind):
        if kind == "sqlite":
            return f"sqlite:///{tmp_path_factory.mktemp('sqlite')}/test.db"
        return request.getfixturevalue("postgres").new_database()

    return make


@pytest.fixture(params=DATABASES)
def database(request, new_database):
    return new_database(request.param)


@pytest.fixture(scope="session")
def sqlite_server(new_database):
    """Shared, with no key set. Tests keep to deployments of their own."""
    with Server(new_database("sqlite")) as running:
        yield running


@pytest.fixture(scope="session")
def postgresql_server(new_database):
    with Server(new_database("postgresql")) as running:
        yield running


@pytest.fixture(params=DATABASES)
def server(request):
    """The shared server of each database in turn."""
    return request.getfixturevalue(f"{request.param}_server")


@pytest.fixture
def public_data():
    if not (folder := os.environ.get("GRAPHBANDIT_TEST_DATA")):
        pytest.skip("GRAPHBANDIT_TEST_DATA does not name the folder of public logs")
    return Path(folder).resolve()
