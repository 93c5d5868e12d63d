"""The databases and archives that each revision has left in tests/data/stored."""

import gzip
import json

from tests.support.in_process import opened
from tests.support.servers import ROOT

STORED = ROOT / "tests" / "data" / "stored"
REVISIONS = sorted(path.parent.name for path in STORED.glob("*/expected.json.gz"))


def read(revision, name):
    return gzip.decompress((STORED / revision / f"{name}.gz").read_bytes())


def load(revision, address, postgres):
    """Fills an empty database, and returns what is expected of it."""
    if address.startswith("sqlite"):
        with opened(address) as store:
            store.path.write_bytes(read(revision, "database.sqlite"))
    else:
        script = read(revision, "postgresql.sql").decode()
        postgres.run("psql", "-X", "-v", "ON_ERROR_STOP=1", address, input=script, encoding="utf-8")
    return json.loads(read(revision, "expected.json"))[address.partition(":")[0]]
