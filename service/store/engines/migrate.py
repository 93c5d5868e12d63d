"""Brings a database to this program's schema, once, however many processes start together."""

from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, inspect, text

from service.problems import SetupError
from service.store import staging, tables
from service.store.engines import postgresql
from service.store.engines.database import Database

MIGRATION_LOCK = 0x67626D69
OUR_MARK = tables.neighbour_lists.name  # a table of every revision, which no other program has
OWN_SCHEMA = "set GRAPHBANDIT_DATABASE_SCHEMA to a new name, such as graphbandit"
_SCHEMA_BESIDE_PUBLIC = text(
    f"SELECT schemaname FROM pg_tables WHERE tablename = '{OUR_MARK}' AND current_schema = 'public'"
)


def migrate(database: Database) -> str:
    """Returns the revision that the database is now at."""
    config = Config()
    config.set_main_option("script_location", str(files("service.migrations")).replace("%", "%%"))
    scripts = ScriptDirectory.from_config(config)
    if database.file:
        database.file.make_private()
    with database.explained():
        with database.snapshot() as connection:
            _require_recent(connection, database)
            if _revision(connection, database, scripts) == tables.REVISION:
                return tables.REVISION
        with database.write(any_revision=True) as connection:
            if not database.is_sqlite:
                _prepare_postgresql(connection, database)
            _revision(connection, database, scripts)
            if inspect(connection).has_table(tables.staged_writes.name):
                staging.apply_all(connection)  # they are written for the old tables
            config.attributes["connection"] = connection
            command.upgrade(config, tables.REVISION)
    return tables.REVISION


def _require_recent(connection: Connection, database: Database) -> None:
    major, *_ = connection.dialect.server_version_info or (0,)
    if not database.is_sqlite and int(major) < postgresql.OLDEST:
        raise SetupError(
            f"{database.label} is PostgreSQL {major}, and graphbandit needs {postgresql.OLDEST} "
            "or later"
        )


def _prepare_postgresql(connection: Connection, database: Database) -> None:
    connection.exec_driver_sql(
        "SET LOCAL lock_timeout = 0; SET LOCAL statement_timeout = 0;"
        "SET LOCAL idle_in_transaction_session_timeout = '60s';"
        f"SELECT pg_advisory_xact_lock({MIGRATION_LOCK})"
    )
    if database.schema and not inspect(connection).has_schema(database.schema):
        if connection.scalar(text("SELECT to_regclass(:name)"), {"name": f"public.{OUR_MARK}"}):
            raise SetupError(
                f"{database.label} already holds graphbandit's data in the schema public, and "
                f"{database.schema} would start empty; unset GRAPHBANDIT_DATABASE_SCHEMA to go on "
                f"with that data, or run CREATE SCHEMA {database.schema} to start afresh"
            )
        connection.exec_driver_sql(f'CREATE SCHEMA "{database.schema}"')
    if inspect(connection).has_table(OUR_MARK):
        # Every writer reads this table first, so this waits for them, and they for the migration.
        connection.exec_driver_sql("LOCK TABLE alembic_version")
    elif not database.schema and (other := connection.scalar(_SCHEMA_BESIDE_PUBLIC)):
        raise SetupError(
            f"{database.label} holds graphbandit's data in the schema {other}; set "
            f"GRAPHBANDIT_DATABASE_SCHEMA to {other} to use it, or to public to start afresh there"
        )


def _revision(connection: Connection, database: Database, scripts: ScriptDirectory) -> str | None:
    present = set(inspect(connection).get_table_names())
    if OUR_MARK not in present and (
        taken := present & {"alembic_version", *tables.metadata.tables}
    ):
        fix = "give graphbandit a file of its own" if database.is_sqlite else OWN_SCHEMA
        raise SetupError(
            f"the database {database.label} has a table {min(taken)} of another program; {fix}"
        )
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision and revision not in {script.revision for script in scripts.walk_revisions()}:
        raise SetupError(
            f"the database {database.label} is at revision {revision}, which is newer than this "
            "program; upgrade graphbandit, or use another database"
        )
    return revision
