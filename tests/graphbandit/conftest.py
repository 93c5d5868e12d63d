import pytest

from tests.support.servers import command_json, run_command


@pytest.fixture
def command(sqlite_server, tmp_path):
    return lambda *arguments: command_json(*arguments, url=sqlite_server.url, cwd=tmp_path)


@pytest.fixture
def attempt(sqlite_server, tmp_path):
    return lambda *arguments: run_command(*arguments, url=sqlite_server.url, cwd=tmp_path)
