"""Copies made under traffic are of one moment, and can be served."""

import pytest

from service.problems import SetupError
from service.store.engines.backup import back_up
from tests.support.in_process import in_process, opened
from tests.support.ledger import Ledger
from tests.support.servers import Deployment, command_json, ok


def copy_by_backup(server, folder, _):
    command_json("backup", folder / "copy.db", database=server.database)
    return f"sqlite:///{folder}/copy.db"


def copy_by_pg_dump(server, _, request):
    postgres = request.getfixturevalue("postgres")
    target = postgres.new_database()
    postgres.run("pg_dump", "--format=custom", "--file=backup.dump", server.database)
    postgres.run("pg_restore", "--no-owner", "--single-transaction", "-d", target, "backup.dump")
    return target


def test_a_copy_made_under_traffic_is_whole_and_goes_on_learning(server, tmp_path, request):
    copy = copy_by_backup if server.database.startswith("sqlite") else copy_by_pg_dump
    ledger = Ledger([server])
    with ledger.traffic():
        ledger.wait_for("rewards", 300)
        answered_before = ledger.decisions.copy()
        address = copy(server, tmp_path, request)
    assert ledger.differences() == []
    with in_process(address) as restored:
        for name in ledger.modes:
            shop = Deployment(restored, name)
            decisions = {row["decision_id"] for row in shop.export("decisions")}
            assert decisions >= {key for key, row in answered_before.items() if row[0] == name}
            sums = map(sum, zip((0, 0, 0), *shop.counts().values(), strict=True))
            assert shop.stats("pulls", "successes", "pending") == tuple(sums)
            assert 0 <= shop.stats("decisions")[0] - len(decisions) <= ledger.cancelled.count(name)
            assert ok(shop.feedback(shop.recommend(), 1)) == {"status": "recorded"}


@pytest.mark.parametrize(
    ("source", "target", "cause"),
    [
        ("sqlite:///{}/text", "text", "exists; choose a new file name"),
        ("sqlite:///{}/text", "nowhere/copy", "does not exist"),
        ("sqlite:///{}/text", "copy", "not a database"),
        ("postgresql://127.0.0.1/unused", "copy", "run pg_dump"),
    ],
)
def test_a_backup_that_fails_says_why_and_leaves_no_file(tmp_path, source, target, cause):
    (tmp_path / "text").write_text("not for SQLite " * 100)
    with pytest.raises(SetupError, match=cause), opened(source.format(tmp_path)) as store:
        back_up(store, tmp_path / target)
    assert [path.name for path in tmp_path.iterdir()] == ["text"]
