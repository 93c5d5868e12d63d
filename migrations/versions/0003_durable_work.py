"""Erasures and large changes outlive a restart, and browser keys are known by more.

A decision says whether a browser asked for it, and a key names the sites that use it.
"""

import sqlalchemy as sa
from alembic import op

from service.store import format_2

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("deployments", sa.Column("erase_from", sa.BigInteger))
    op.add_column(
        "deployments", sa.Column("withheld", sa.BigInteger, nullable=False, server_default="0")
    )
    op.add_column("deployments", sa.Column("withheld_at", sa.BigInteger))
    op.add_column("decisions", sa.Column("origin", sa.SmallInteger))
    op.add_column("keys", sa.Column("origins", sa.Text))
    op.create_table(
        "staged_writes",
        sa.Column("deployment", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("epoch", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("part", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Column("statement", sa.Text, nullable=False),
        sa.Column("parameters", sa.Text, nullable=False),
    )
    op.create_table("write_checks", sa.Column("filler", sa.LargeBinary, nullable=False))
    op.create_table(
        "ended_sessions",
        sa.Column("signature", sa.Text, primary_key=True),
        sa.Column("expires_at", sa.BigInteger, nullable=False),
    )
    over_names = sa.text("length(fingerprint) = 32")
    op.create_index(
        "receipts_with_names",
        "receipts",
        ["deployment", "digest"],
        sqlite_where=over_names,
        postgresql_where=over_names,
    )
    connection = op.get_bind()
    for key in connection.scalars(sa.text("SELECT key FROM deployments")).all():
        format_2.upgrade(connection, key)
    if connection.dialect.name == "postgresql":
        # Statistics of other deployments mislead the planner into reading all of a new one.
        op.execute("ALTER TABLE decisions ALTER COLUMN origin SET STATISTICS 0")
        for table in ("counts", "learner_state"):
            _index_by_era(table)


def _index_by_era(table: str) -> None:
    """With room left in each page, most updates then touch no index."""
    op.drop_index(f"{table}_by_version")
    op.execute(f"ALTER TABLE {table} SET (fillfactor = 80)")
    op.execute(f"ALTER TABLE {table} ADD era bigint GENERATED ALWAYS AS (version / 16) STORED")
    op.execute(f"ALTER TABLE {table} ALTER COLUMN era SET STATISTICS 0")
    op.create_index(f"{table}_by_era", table, ["deployment", "era"])
