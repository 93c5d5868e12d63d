"""The largest things that the service accepts. docs/operations.md states the same figures."""

from service.problems import Problem

BODY_BYTES = 4 * 2**20
BULK_BODY_BYTES = 256 * 2**20  # deployments, graphs, users and imports
BULK_VALUES = 25_000_000
PAYLOAD_BYTES = 8 * 2**10
BATCH = 10_000
ARMS = 10_000  # in use
RETIRED_ARMS = 250_000
USERS = 1_000_000
PAIRS = 50_000_000
MATRIX_USERS = 2_000
ROWS = 5_000_000  # edges, or counts
CONTEXT_ROWS = 1_000_000
FEATURES = 1_024
PULLS = 10**15
WORK_SECONDS = 20  # for the decisions of one request


def check_size(arms: int, users: int) -> None:
    for count, limit, what in (
        (arms, ARMS, "arms"),
        (users, USERS, "users"),
        (arms * users, PAIRS, "arms x users"),
    ):
        if count > limit:
            raise Problem(
                422,
                "limit_exceeded",
                f"{what}: there would be {count:,}, and a deployment holds at most {limit:,}; "
                "group users into segments, or split the deployment",
            )


def room_for_users(arms: int, users: int) -> int:
    return max(min(USERS, PAIRS // max(arms, 1)) - users, 0)


def check_retired(arms: int) -> None:
    if arms > RETIRED_ARMS:
        raise Problem(
            422,
            "limit_exceeded",
            f"retire: that makes {arms:,} retired arms, and a deployment keeps at most "
            f"{RETIRED_ARMS:,}; list old ones under `purge` to forget them",
        )


def too_much_work() -> Problem:
    return Problem(
        422,
        "limit_exceeded",
        f"these decisions take more than {WORK_SECONDS} seconds to make, so none was made; ask for "
        "fewer in each request",
    )
