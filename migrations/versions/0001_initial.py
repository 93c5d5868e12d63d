"""The initial schema."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _columns(kind: Any, names: str, *, nullable: bool = False) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=nullable, autoincrement=False) for name in names.split()]


def _create(name: str, key: str, *columns: sa.Column[Any], rowid: bool = False) -> None:
    op.create_table(
        name,
        *_columns(sa.BigInteger, "deployment"),
        *columns,
        sa.PrimaryKeyConstraint("deployment", *key.split()),
        sqlite_with_rowid=rowid,
    )
    if op.get_bind().dialect.name == "postgresql":
        # Statistics of other deployments mislead the planner into reading all of a new one.
        for column in ("deployment", *(each.name for each in columns)):
            op.execute(f"ALTER TABLE {name} ALTER COLUMN {column} SET STATISTICS 0")


def upgrade() -> None:
    op.create_table(
        "deployments",
        *_columns(sa.BigInteger, "key"),
        *_columns(sa.Text, "name", nullable=True),
        *_columns(sa.BigInteger, "sweep_after", nullable=True),
        *_columns(sa.Text, "strategy feedback unknown_users"),
        *_columns(sa.Double, "reward_window_seconds"),
        *_columns(sa.Integer, "holdout_share"),
        *_columns(
            sa.BigInteger,
            "seed created_at epoch version arms_version users_version graph_version next_user_id "
            "arm_count user_count shortened decisions pulls successes pending lp_solves "
            "lp_failures expired_through pruned_through",
        ),
        *_columns(sa.Text, "fit"),
        sa.PrimaryKeyConstraint("key"),
        sa.UniqueConstraint("name"),
    )
    _create(
        "arms",
        "id",
        *_columns(sa.Integer, "id"),
        *_columns(sa.Text, "name"),
        *_columns(sa.SmallInteger, "retired"),
        *_columns(sa.BigInteger, "explorations version"),
    )
    _create(
        "users",
        "id",
        *_columns(sa.Integer, "id"),
        *_columns(sa.Text, "name"),
        *_columns(sa.Integer, "forced_arm tracked_arm", nullable=True),
        *_columns(sa.BigInteger, "version"),
    )
    _create(
        "neighbour_lists",
        "part",
        *_columns(sa.Integer, "part"),
        *_columns(sa.LargeBinary, "user_ids lengths neighbour_ids distances"),
        rowid=True,
    )
    _create(
        "counts",
        "user_id arm_id",
        *_columns(sa.Integer, "user_id arm_id"),
        *_columns(sa.BigInteger, "pulls successes pending version"),
    )
    _create(
        "decisions",
        "number",
        *_columns(sa.BigInteger, "number"),
        *_columns(sa.Text, "token"),
        *_columns(sa.Integer, "user_id arm_id"),
        *_columns(sa.Text, "reason"),
        *_columns(sa.BigInteger, "decided_at"),
        *_columns(sa.Integer, "holdout_share"),
        *_columns(sa.Integer, "choices", nullable=True),
        *_columns(sa.SmallInteger, "status"),
        *_columns(sa.SmallInteger, "reward", nullable=True),
    )
    _create(
        "receipts",
        "digest",
        *_columns(sa.Text, "digest fingerprint answer"),
        *_columns(sa.BigInteger, "expires_at", nullable=True),
    )
    _create(
        "rollups",
        "second holdout_share held_out",
        *_columns(sa.BigInteger, "second"),
        *_columns(sa.Integer, "holdout_share"),
        *_columns(sa.SmallInteger, "held_out"),
        *_columns(sa.BigInteger, "decisions pulls successes"),
    )
    op.create_index("users_by_version", "users", ["deployment", "version"])
    op.create_index("counts_by_version", "counts", ["deployment", "version"])
    op.create_index("receipts_by_expiry", "receipts", ["deployment", "expires_at"])
    op.create_table(
        "keys",
        *_columns(sa.Text, "id digest role label"),
        *_columns(sa.Text, "deployment", nullable=True),
        *_columns(sa.BigInteger, "created_at"),
        *_columns(sa.BigInteger, "revoked_at", nullable=True),
        sa.PrimaryKeyConstraint("id"),
    )
