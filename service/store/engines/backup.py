"""A copy of a SQLite file that is in use."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from service.problems import SetupError
from service.store.engines.database import Database


def back_up(database: Database, target: Path) -> None:
    """The copy is of one moment, and appears under its name only when it is whole."""
    if not database.is_sqlite:
        raise SetupError("backup copies SQLite files; for PostgreSQL, run pg_dump --format=custom")
    if target.exists():
        raise SetupError(f"{target} exists; choose a new file name")
    if not target.parent.is_dir():
        raise SetupError(f"the folder {target.parent} does not exist")
    with tempfile.TemporaryDirectory(dir=target.parent) as folder, database.explained():
        copy = Path(folder) / target.name
        with closing(sqlite3.connect(database.path)) as source:
            source.execute("VACUUM INTO ?", [str(copy)])
        copy.chmod(0o600)
        with copy.open("rb+") as file:
            os.fsync(file.fileno())
        copy.replace(target)
