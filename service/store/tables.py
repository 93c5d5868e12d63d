"""The schema, which only Alembic creates. Times are milliseconds since 1970, in UTC.

Every table of a deployment leads its key with the deployment. A row's `version` is that of the
batch which last changed it, so that a replica can read only what it has missed.
"""

import time
from enum import IntEnum
from typing import Any, NamedTuple

from sqlalchemy import (
    DDL,
    BigInteger,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    SmallInteger,
    Table,
    Text,
    event,
    text,
)

REVISION = "0004"
metadata = MetaData()
MILLION = 1_000_000  # shares are stored in millionths, which survive JSON exactly
CLOCK_SKEW = 60_000  # a time further ahead than this was written by a wrong clock


def now() -> int:
    return time.time_ns() // 1_000_000


def _required(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name in names]


def _from_zero(name: str, kind: Any = BigInteger) -> Column[Any]:
    return Column(name, kind, nullable=False, server_default="0")


def _of_a_deployment(name: str, *columns: Column[Any] | Index) -> Table:
    owner = Column("deployment", BigInteger, primary_key=True)
    return Table(name, metadata, owner, *columns, sqlite_with_rowid=False)


deployments = Table(
    "deployments",
    metadata,
    Column("key", BigInteger, primary_key=True, autoincrement=False),
    Column("name", Text, unique=True),  # null once deleted, and while being built
    Column("sweep_after", BigInteger),  # when the rows of a nameless deployment may go
    *_required(Text, "strategy", "feedback", "unknown_users"),
    *_required(Double, "reward_window_seconds"),
    *_required(Integer, "holdout_share"),
    *_required(BigInteger, "seed", "created_at"),
    *_required(BigInteger, "epoch"),  # drawn anew when cached copies must be read in full
    *_required(BigInteger, "version", "arms_version", "users_version", "graph_version"),
    _from_zero("strategy_version"),  # a pair's `state` from before this is void
    _from_zero("arm_ids_used"),  # at the last purge; an id is never given twice
    *_required(BigInteger, "next_user_id", "arm_count", "user_count", "shortened"),
    *_required(BigInteger, "decisions", "pulls", "successes", "pending"),
    *_required(BigInteger, "lp_solves", "lp_failures"),
    *_required(BigInteger, "expired_through", "pruned_through"),  # decision numbers, exclusive
    Column("waiting_from", BigInteger),  # the oldest decision that may still await its click
    Column("goal", Text, nullable=False, server_default="rate"),
    _from_zero("sticky_seconds", Double),
    _from_zero("value", Double),
    Column("visitor_key", Text, nullable=False, server_default=""),  # keys their digests
    Column("control_arm", Text),
    Column("control_arm_id", Integer),
    _from_zero("control_share", Integer),
    Column("erase_from", BigInteger),  # decisions from this number on may be a removed user's
    _from_zero("withheld"),  # decisions that were served to a browser, and not learnt from
    Column("withheld_at", BigInteger),  # when the latest was
)

arms = _of_a_deployment(
    "arms",
    Column("id", Integer, primary_key=True),
    *_required(Text, "name"),
    *_required(SmallInteger, "retired"),
    *_required(BigInteger, "version"),
    Column("details", Text),  # JSON
)

# The user whose name is empty stands for all anonymous visitors.
users = _of_a_deployment(
    "users",
    Column("id", Integer, primary_key=True),
    *_required(Text, "name"),
    *_required(BigInteger, "version"),
    Index("users_by_version", "deployment", "version"),
)

# Neighbour lists of some thousand users a row, as little-endian arrays: see `graphs.py`.
neighbour_lists = Table(
    "neighbour_lists",
    metadata,
    Column("deployment", BigInteger, primary_key=True),
    Column("part", Integer, primary_key=True),
    *_required(LargeBinary, "user_ids", "lengths", "neighbour_ids", "distances"),
)

counts = _of_a_deployment(
    "counts",
    Column("user_id", Integer, primary_key=True),
    Column("arm_id", Integer, primary_key=True),
    *_required(BigInteger, "pulls", "successes", "pending"),
    _from_zero("waiting"),  # those of the pulls that still await a click
    Column("state", Text),  # the strategy's own numbers, as little-endian doubles in hexadecimal
    *_required(BigInteger, "version"),
)

# The sum of the values of a pair's successes, for reports. The learner has its own summary.
pair_values = _of_a_deployment(
    "pair_values",
    Column("user_id", Integer, primary_key=True),
    Column("arm_id", Integer, primary_key=True),
    *_required(Double, "value"),
)

# The parts that the learner hands over: see `gbcore/saved_state.py`.
learner_state = _of_a_deployment(
    "learner_state",
    Column("scope", Text, primary_key=True),
    Column("owner", Integer, primary_key=True),  # the id of the arm or the user, or 0
    Column("name", Text, primary_key=True),
    *_required(Text, "value"),  # JSON
    *_required(BigInteger, "version"),
)

# PostgreSQL updates a row in place only if no indexed column changes. So there these two tables are
# indexed by `era`, which it computes from `version`, and which changes once in so many batches.
ERA = 16
for _table in (counts, learner_state):
    _name = _table.name
    Index(f"{_name}_by_version", _table.c.deployment, _table.c.version).ddl_if(dialect="sqlite")
    _by_era = DDL(  # type: ignore[no-untyped-call]
        f"ALTER TABLE {_name} ADD era bigint GENERATED ALWAYS AS (version / {ERA}) STORED;"
        f"CREATE INDEX {_name}_by_era ON {_name} (deployment, era)"
    )
    event.listen(_table, "after_create", _by_era.execute_if(dialect="postgresql"))


class Status(IntEnum):
    OPEN = 0
    ASSUMED_ZERO = 1  # made in clicks mode, and counted as a 0 until a reward comes
    EXPIRED = 2
    SETTLED = 3
    CANCELLED = 4


class Origin(IntEnum):
    """Of a decision that a browser key asked for."""

    BROWSER = 1
    WITHHELD = 2  # its reward is in no count and no total


class Record(NamedTuple):
    """A row of `decisions`."""

    number: int
    token: str  # the part of the id that cannot be guessed
    user_id: int
    arm_id: int
    reason: str
    decided_at: int
    holdout_share: int  # of the decisions outside the control
    choices: int | None  # in the holdout: the arm was drawn with probability 1 / choices
    status: int
    reward: int | None
    slot: int | None = None  # from 1, in /rank
    context: str | None = None  # JSON
    value: float | None = None
    visitor: str | None = None  # a keyed digest
    given_at: int | None = None  # when that visitor was last given it
    probability: float | None = None  # that this arm would be shown
    arm_set: int | None = None  # the arms that were eligible
    control: str | None = None  # JSON: the arm, share and bucket under which it is compared
    origin: int | None = None


decisions = _of_a_deployment(
    "decisions",
    Column("number", BigInteger, primary_key=True),
    *_required(Text, "token"),
    *_required(Integer, "user_id", "arm_id"),
    *_required(Text, "reason"),
    *_required(BigInteger, "decided_at"),
    *_required(Integer, "holdout_share"),
    Column("choices", Integer),
    *_required(SmallInteger, "status"),
    Column("reward", SmallInteger),
    Column("slot", Integer),
    Column("context", Text),
    Column("value", Double),
    Column("visitor", Text),
    Column("given_at", BigInteger),
    Column("probability", Double),
    Column("arm_set", BigInteger),
    Column("control", Text),
    Column("origin", SmallInteger),
    # Partial, so that a decision without a visitor does not pay for it.
    Index(
        "decisions_by_visitor",
        "deployment",
        "visitor",
        "given_at",
        sqlite_where=text("visitor IS NOT NULL"),
        postgresql_where=text("visitor IS NOT NULL"),
    ),
)

arm_sets = _of_a_deployment(
    "arm_sets",
    Column("number", BigInteger, primary_key=True),
    *_required(Text, "arm_ids"),  # JSON
    *_required(BigInteger, "kept_until"),  # the number of a decision
    Index("arm_sets_by_expiry", "deployment", "kept_until"),
)

# Fingerprints from before revision 0003 are digests of users' names. Later ones are shorter.
OVER_NAMES = text("length(fingerprint) = 32")

# What must happen only once: an Idempotency-Key, an event_id or an import.
receipts = _of_a_deployment(
    "receipts",
    Column("digest", Text, primary_key=True),
    *_required(Text, "fingerprint", "answer"),
    Column("expires_at", BigInteger),
    Index("receipts_by_expiry", "deployment", "expires_at"),
    Index(
        "receipts_with_names",
        "deployment",
        "digest",
        sqlite_where=OVER_NAMES,
        postgresql_where=OVER_NAMES,
    ),
)

# Totals by the time of the decision, which outlive the decisions.
rollups = _of_a_deployment(
    "rollups",
    Column("second", BigInteger, primary_key=True),
    Column("holdout_share", Integer, primary_key=True),
    Column("held_out", SmallInteger, primary_key=True),  # 1 in the holdout, and 2 in the control
    *_required(BigInteger, "decisions", "pulls", "successes"),
    _from_zero("value", Double),
    _from_zero("squares", Double),  # of each decision's value
)

# Totals of the comparison with a control arm: see `gbcore/insight/control_lift.py`.
control_totals = _of_a_deployment(
    "control_totals",
    Column("arm_id", Integer, primary_key=True),
    Column("share", Integer, primary_key=True),
    Column("is_control", SmallInteger, primary_key=True),
    Column("bucket", SmallInteger, primary_key=True),
    *_required(BigInteger, "decisions", "successes"),
    *_required(Double, "value"),
)

# Totals of the holdout by arm.
holdout_totals = _of_a_deployment(
    "holdout_totals",
    Column("arm_id", Integer, primary_key=True),
    *_required(BigInteger, "decisions", "successes"),
    *_required(Double, "value"),
)

OF_A_DEPLOYMENT = (
    arms,
    users,
    neighbour_lists,
    counts,
    pair_values,
    learner_state,
    decisions,
    arm_sets,
    receipts,
    rollups,
    control_totals,
    holdout_totals,
)

# The statements of a large change, on SQLite: see `staging.py`.
staged_writes = Table(
    "staged_writes",
    metadata,
    Column("deployment", BigInteger, primary_key=True),
    Column("epoch", BigInteger, primary_key=True),
    Column("part", Integer, primary_key=True),
    *_required(BigInteger, "version"),
    *_required(Text, "statement", "parameters"),
)

# It stays empty: the readiness probe inserts a row and deletes it.
write_checks = Table("write_checks", metadata, *_required(LargeBinary, "filler"))

# Sessions of the dashboard that were signed out of before they expired.
ended_sessions = Table(
    "ended_sessions",
    metadata,
    Column("signature", Text, primary_key=True),
    *_required(BigInteger, "expires_at"),
)

keys = Table(
    "keys",
    metadata,
    Column("id", Text, primary_key=True),
    *_required(Text, "digest", "role", "label"),
    Column("deployment", Text),
    *_required(BigInteger, "created_at"),
    Column("revoked_at", BigInteger),
    Column("origins", Text),  # of the pages that use it, with spaces between
)
