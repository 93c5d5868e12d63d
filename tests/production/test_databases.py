"""Databases as other people have them: shared, read-only for a while, migrated, or tuned."""

import sqlite3
import stat
from contextlib import closing

import psycopg
import pytest
from sqlalchemy import inspect

from service.problems import SetupError
from service.store.engines.backup import back_up
from service.store.engines.database import Database
from service.store.engines.migrate import migrate
from tests.support.in_process import opened
from tests.support.servers import Server, ok, refusal, run_command, wait_until


def test_writes_resume_after_a_read_only_spell_and_readiness_tells(postgres):
    with Server(postgres.new_database()) as server:
        shop = server.create()
        with postgres.read_only(server.database):
            wait_until(lambda: server.http.get("/deployments").is_success)
            assert refusal(shop.post("/recommend", user="u")) == (503, "database_unavailable")
            wait_until(lambda: "read-only" in server.http.get("/health/ready").text)
        server.wait()
        for _ in range(20):
            shop.recommend()


def test_a_replica_stops_writing_at_a_newer_schema_and_says_why(database):
    with Server(database) as server, opened(database) as store:
        shop = server.create()
        decision = shop.recommend()
        with store.write() as connection:
            connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
        for response in (shop.feedback(decision, 1), server.http.delete(shop.path)):
            assert refusal(response) == (503, "schema_changed")
        assert "revision 9999" in server.http.get("/health/ready").json()["detail"]
        assert "revision 9999" in server.log()
        with store.write(any_revision=True) as connection:
            assert connection.exec_driver_sql("SELECT pulls FROM deployments").scalar() == 0


def test_a_schema_of_our_own_keeps_clear_of_an_applications_tables(postgres):
    address = postgres.new_database()
    with psycopg.connect(address, autocommit=True) as connection:
        connection.execute("CREATE TABLE users (email text)")
        connection.execute("CREATE TABLE alembic_version AS SELECT '0001' AS version_num")
    with pytest.raises(SetupError, match="GRAPHBANDIT_DATABASE_SCHEMA"), opened(address) as store:
        migrate(store)
    settings = {"database": address, "database_schema": "bandit"}
    key = run_command("keys", "create", "--role", "admin", **settings).stdout.strip()
    with Server(address, database_schema="bandit") as server:
        server.http.headers["Authorization"] = f"Bearer {key}"
        shop = server.create()
        ok(shop.feedback(shop.recommend(), 1))
        assert len(shop.export("decisions")) == 1
    with opened(address) as store:
        assert set(inspect(store.engine).get_table_names()) == {"users", "alembic_version"}


def test_naming_a_schema_does_not_hide_the_data_that_is_in_public(postgres):
    with opened(address := postgres.new_database()) as store:
        migrate(store)
    with pytest.raises(SetupError, match="would start empty"), opened(address, "bandit") as store:
        migrate(store)


def test_forgetting_the_schema_does_not_start_a_second_installation(postgres):
    with opened(address := postgres.new_database(), "bandit") as store:
        migrate(store)
    with pytest.raises(SetupError, match="in the schema bandit"), opened(address) as store:
        migrate(store)
    with opened(address, "public") as store:
        migrate(store)
        assert "decisions" in inspect(store.engine).get_table_names()


def test_a_replica_that_froze_in_the_middle_of_a_statement_loses_its_lock(postgres):
    address = postgres.new_database()
    with Server(address) as server, closing(psycopg.connect(address)) as frozen:
        shop = server.create()
        frozen.execute("SET idle_in_transaction_session_timeout = '1s'")
        frozen.execute("SELECT * FROM deployments FOR UPDATE")
        frozen.pgconn.enter_pipeline_mode()
        frozen.pgconn.send_query_params(b"SELECT 1", None)
        frozen.pgconn.flush()
        assert refusal(shop.post("/recommend", user="u")) == (503, "database_unavailable")
        shop.recommend()


def test_timeouts_in_the_url_are_kept(postgres, new_database):
    query = "?connect_timeout=25&keepalives_idle=70&options=-c%20statement_timeout%3D90s"
    with opened(postgres.new_database() + query) as store:
        for transaction in (store.snapshot(), store.write(any_revision=True)):
            with transaction as connection:
                given = connection.connection.driver_connection.info.get_parameters()
                assert (given["connect_timeout"], given["keepalives_idle"]) == ("25", "70")
                assert connection.exec_driver_sql("SHOW statement_timeout").scalar() == "90s"
    with opened(new_database("sqlite") + "?timeout=25") as store, store.snapshot() as connection:
        assert connection.exec_driver_sql("PRAGMA busy_timeout").scalar() == 25_000


@pytest.mark.parametrize("is_new", [True, False])
def test_sqlite_files_are_not_for_everyone(tmp_path, is_new):
    if not is_new:
        (tmp_path / "db").touch(0o644)
    with opened(f"sqlite:///{tmp_path}/db") as store:
        migrate(store)
        modes = [file.stat().st_mode for file in tmp_path.iterdir()]
        back_up(store, tmp_path / "copy")
    assert len(modes) == 3
    assert not any(mode & stat.S_IRWXO for mode in (*modes, (tmp_path / "copy").stat().st_mode))


def test_an_old_sqlite_is_refused_in_one_line(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 31, 1))
    with pytest.raises(SetupError, match=r"needs 3\.35"):
        Database(f"sqlite:///{tmp_path}/db")
