"""A strategy's state moves to a table that fits any strategy.

Decisions gain their slot and their context, and arms their details.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

from service.store import format_1

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    learner_state = op.create_table(
        "learner_state",
        sa.Column("deployment", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("scope", sa.Text, primary_key=True),
        sa.Column("owner", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("value", sa.Text, nullable=False),
        sa.Column("version", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_index("learner_state_by_version", "learner_state", ["deployment", "version"])
    for head in _rows("SELECT key, fit, version FROM deployments"):
        names = learner_state.columns.keys()
        rows = [dict(zip(names, (head.key, *part), strict=True)) for part in _parts(head)]
        op.bulk_insert(learner_state, rows)
    for table, column in (
        ("deployments", "fit"),
        ("arms", "explorations"),
        ("users", "forced_arm"),
        ("users", "tracked_arm"),
    ):
        op.drop_column(table, column)
    for table, column in (
        ("deployments", "strategy_version"),
        ("deployments", "arm_ids_used"),
        ("counts", "waiting"),
    ):
        op.add_column(table, sa.Column(column, sa.BigInteger, nullable=False, server_default="0"))
    op.add_column("deployments", sa.Column("waiting_from", sa.BigInteger))
    op.add_column("counts", sa.Column("state", sa.Text))
    op.add_column("decisions", sa.Column("slot", sa.Integer))
    op.add_column("decisions", sa.Column("context", sa.Text))
    op.add_column("arms", sa.Column("details", sa.Text))
    if op.get_bind().dialect.name == "postgresql":
        # Statistics of other deployments mislead the planner into reading all of a new one.
        added = [("counts", "waiting"), ("counts", "state"), ("decisions", "slot")]
        added += [("decisions", "context"), ("arms", "details")]
        for table, column in added + [("learner_state", each.name) for each in learner_state.c]:
            op.execute(f"ALTER TABLE {table} ALTER COLUMN {column} SET STATISTICS 0")


def _rows(query: str, **values: Any) -> list[Any]:
    return list(op.get_bind().execute(sa.text(query), values))


def _parts(head: Any) -> list[tuple[str, int, str, str, int]]:
    queries = (
        "SELECT id, name, retired, explorations FROM arms WHERE deployment = :key",
        "SELECT id, forced_arm, tracked_arm FROM users WHERE deployment = :key"
        " AND (forced_arm IS NOT NULL OR tracked_arm IS NOT NULL)",
        "SELECT user_id, SUM(pulls + pending) FROM counts WHERE deployment = :key AND arm_id IN"
        " (SELECT id FROM arms WHERE deployment = :key AND retired = 1) GROUP BY user_id",
    )
    arms, queues, tries = (_rows(query, key=head.key) for query in queries)
    return format_1.learner_state(head._asdict(), arms, queues, tries)
