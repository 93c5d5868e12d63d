"""A strategy's state moves to a table that fits any strategy.

Decisions gain their slot, context, value, visitor and probability, arms their details, and
deployments a goal and a control.
"""

import secrets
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
    _add_visitors()
    new_tables = [learner_state, _add_values(), _add_probabilities(), *_add_control()]
    if op.get_bind().dialect.name == "postgresql":
        # Statistics of other deployments mislead the planner into reading all of a new one.
        added = [("counts", "waiting"), ("counts", "state"), ("decisions", "slot")]
        added += [("decisions", name) for name in ("context", "value", "visitor", "given_at")]
        added += [("decisions", name) for name in ("probability", "arm_set", "control")]
        added += [("arms", "details"), ("rollups", "value"), ("rollups", "squares")]
        added += [(new.name, each.name) for new in new_tables for each in new.c]
        for table, column in added:
            op.execute(f"ALTER TABLE {table} ALTER COLUMN {column} SET STATISTICS 0")


def _add_visitors() -> None:
    op.add_column("deployments", _with_default("sticky_seconds", sa.Double, "0"))
    op.add_column("deployments", _with_default("visitor_key", sa.Text, ""))
    keying = sa.text("UPDATE deployments SET visitor_key = :secret WHERE key = :key")
    for head in _rows("SELECT key FROM deployments"):
        op.get_bind().execute(keying, {"secret": secrets.token_hex(16), "key": head.key})
    op.add_column("decisions", sa.Column("visitor", sa.Text))
    op.add_column("decisions", sa.Column("given_at", sa.BigInteger))
    known = sa.text("visitor IS NOT NULL")
    op.create_index(
        "decisions_by_visitor",
        "decisions",
        ["deployment", "visitor", "given_at"],
        sqlite_where=known,
        postgresql_where=known,
    )


def _add_values() -> sa.Table:
    op.add_column("deployments", _with_default("goal", sa.Text, "rate"))
    op.add_column("decisions", sa.Column("value", sa.Double))
    for table, column in (("deployments", "value"), ("rollups", "value"), ("rollups", "squares")):
        op.add_column(table, _with_default(column, sa.Double, "0"))
    return _create("pair_values", {"user_id": sa.Integer, "arm_id": sa.Integer}, value=sa.Double)


def _add_probabilities() -> sa.Table:
    op.add_column("decisions", sa.Column("probability", sa.Double))
    op.add_column("decisions", sa.Column("arm_set", sa.BigInteger))
    table = _create(
        "arm_sets", {"number": sa.BigInteger}, arm_ids=sa.Text, kept_until=sa.BigInteger
    )
    op.create_index("arm_sets_by_expiry", "arm_sets", ["deployment", "kept_until"])
    return table


def _add_control() -> list[sa.Table]:
    op.add_column("deployments", sa.Column("control_arm", sa.Text))
    op.add_column("deployments", sa.Column("control_arm_id", sa.Integer))
    op.add_column("deployments", _with_default("control_share", sa.Integer, "0"))
    op.add_column("decisions", sa.Column("control", sa.Text))
    totals = {"decisions": sa.BigInteger, "successes": sa.BigInteger, "value": sa.Double}
    cell = {"share": sa.Integer, "is_control": sa.SmallInteger, "bucket": sa.SmallInteger}
    return [
        _create("control_totals", {"arm_id": sa.Integer} | cell, **totals),
        _create("holdout_totals", {"arm_id": sa.Integer}, **totals),
    ]


def _create(name: str, key: dict[str, Any], **others: Any) -> sa.Table:
    keys = {"deployment": sa.BigInteger} | key
    return op.create_table(
        name,
        *(sa.Column(*each, primary_key=True, autoincrement=False) for each in keys.items()),
        *(sa.Column(*each, nullable=False) for each in others.items()),
        sqlite_with_rowid=False,
    )


def _with_default(name: str, kind: Any, default: str) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, server_default=default)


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
