"""imed-pooled stores other parts, which earlier releases would misread.

No table changes. A deployment's parts are converted when it is first used, as an archive's are.
"""

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    pass
