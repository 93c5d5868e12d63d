"""Migrations, and databases that cannot be used."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import event, inspect

from service.problems import SetupError
from service.store import tables
from service.store.engines.migrate import migrate
from tests.support.in_process import opened
from tests.support.postgres import PASSWORD
from tests.support.servers import free_port, run_command


def test_replicas_that_start_together_migrate_once(database):
    together, statements = threading.Barrier(4), []

    def start(_):
        with opened(database) as own:
            event.listen(own.engine, "before_cursor_execute", lambda *a: statements.append(a[2]))
            together.wait()
            return migrate(own)

    with ThreadPoolExecutor(together.parties) as pool:
        assert len(set(pool.map(start, range(together.parties)))) == 1
    assert sum("CREATE TABLE deployments" in statement for statement in statements) == 1


def schema(store):
    """With what Alembic's comparison overlooks: primary keys, order and SQLite's row ids."""
    found = inspect(store.engine)
    return {
        name: (
            {each["name"]: each | {"type": str(each["type"])} for each in found.get_columns(name)},
            {each["name"]: each["column_names"] for each in found.get_indexes(name)},
            found.get_pk_constraint(name)["constrained_columns"],
            store.is_sqlite and found.get_table_options(name),
        )
        for name in found.get_table_names()
        if name != "alembic_version"
    }


def test_the_migrations_make_exactly_the_declared_schema(database, new_database):
    with opened(database) as migrated, opened(new_database(database.partition(":")[0])) as declared:
        migrate(migrated)
        tables.metadata.create_all(declared.engine)
        assert schema(migrated) == schema(declared)
        with migrated.snapshot() as connection:
            differences = compare_metadata(MigrationContext.configure(connection), tables.metadata)
        # Alembic cannot see what is declared for one engine only. `schema` has compared that.
        assert [
            it for it in map(str, differences) if not re.search("'era'|_by_era|_by_version", it)
        ] == []


def test_a_newer_database_is_refused_in_one_line(database):
    with opened(database) as store:
        migrate(store)
        with store.write() as connection:
            connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    done = run_command("serve", "--port", 0, database=database)
    [line] = done.stderr.splitlines()
    assert done.returncode == 1
    assert "revision 9999, which is newer than this program" in line
    assert PASSWORD not in line


@pytest.mark.parametrize(
    "address",
    [
        "postgresql://postgres:hidden@127.0.0.1:{open}/postgres",
        "postgresql://postgres:hidden@127.0.0.1:{closed}/postgres",
        "postgresql://postgres@127.0.0.1:{open}/postgres?password=hidden",
        "postgresql://postgres:hidden@127.0.0.1:{open}/postgres?no_such_option=1",
        "postgresql://postgres:hidden@127.0.0.1:{open}/postgres?port=x",
        "postgresql://postgres:hidden@127.0.0.1:port/postgres",
        "postgresql://postgres:a@127.0.0.1:{closed}/hidden@127.0.0.1:{open}/postgres",
        "postgresql://postgres:a@127.0.0.1:{closed}/hidden?b@127.0.0.1:{open}/postgres",
        "mysql://postgres:hidden@127.0.0.1:{closed}/postgres",
        "host=127.0.0.1 password=hidden",
    ],
)
def test_a_database_that_cannot_be_used_is_one_line_with_no_password(postgres, address):
    address = address.format(open=postgres.port, closed=free_port())
    with pytest.raises(SetupError) as refused, opened(address) as store:
        migrate(store)
    assert "hidden" not in str(refused.value)
    assert "\n" not in str(refused.value)
