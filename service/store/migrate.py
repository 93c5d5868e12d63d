"""Brings a database to this program's schema, once, however many processes start together."""

from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection

from service.problems import SetupError
from service.store.database import Database

MIGRATION_LOCK = 0x67626D69


def migrate(database: Database) -> str:
    """Returns the revision that the database is now at."""
    config = Config()
    config.set_main_option("script_location", str(files("service.migrations")).replace("%", "%%"))
    scripts = ScriptDirectory.from_config(config)
    head = str(scripts.get_current_head())
    with database.explained():
        with database.snapshot() as connection:
            if _revision(connection, database, scripts) == head:
                return head
        with database.write() as connection:
            if not database.is_sqlite:
                connection.exec_driver_sql(
                    "SET LOCAL lock_timeout = 0; SET LOCAL statement_timeout = 0;"
                    "SET LOCAL idle_in_transaction_session_timeout = '60s';"
                    f"SELECT pg_advisory_xact_lock({MIGRATION_LOCK})"
                )
            _revision(connection, database, scripts)
            config.attributes["connection"] = connection
            command.upgrade(config, head)
    return head


def _revision(connection: Connection, database: Database, scripts: ScriptDirectory) -> str | None:
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision and revision not in {script.revision for script in scripts.walk_revisions()}:
        raise SetupError(
            f"the database {database.label} is at revision {revision}, which is newer than this "
            "program or belongs to another; upgrade graphbandit, or use another database"
        )
    return revision
