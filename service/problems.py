"""Why a request is refused."""

from gbcore import InputError


class Problem(Exception):  # noqa: N818 (RFC 9457's word)
    """`code` is stable; `detail` names the field, the cause and the cure."""

    def __init__(self, status: int, code: str, detail: str) -> None:
        super().__init__(status, code, detail)
        self.status = status
        self.code = code
        self.detail = detail

    @classmethod
    def of(cls, error: "Problem | InputError") -> "Problem":
        if isinstance(error, Problem):
            return error
        return cls(404 if error.code == "unknown_user" else 422, error.code, error.message)


class SetupError(Exception):
    """The service or a command cannot start. The message is for the operator."""


def unknown_deployment(name: str) -> Problem:
    return Problem(
        404,
        "unknown_deployment",
        f"deployment: there is none named {name[:128]!r}; see `graphbandit list`, or "
        "create it with POST /deployments",
    )


def unknown_decision() -> Problem:
    return Problem(
        404,
        "unknown_decision",
        "decision_id: there is no such decision, or its user, arm or deployment was removed; "
        "send the id exactly as it was given",
    )


def database_unavailable() -> Problem:
    return Problem(
        503,
        "database_unavailable",
        "the database is unreachable, locked, read-only or full; send the request again, with "
        "the same Idempotency-Key, decision_id or event_id, and it will count once",
    )


def schema_changed(revision: str) -> Problem:
    return Problem(
        503,
        "schema_changed",
        f"the database has been migrated to revision {revision}, which this replica does not "
        "know, so it has stopped writing; upgrade graphbandit on this replica, and restart it",
    )
