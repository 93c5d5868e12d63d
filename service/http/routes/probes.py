"""Health probes and Prometheus."""

from typing import Literal

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.responses import PlainTextResponse
from typing_extensions import TypedDict

from service import compiling, metrics
from service.http.route import Call, new_router, open_to
from service.problems import Problem
from service.store import catalogue
from service.store.engines.database import FAILURES
from service.store.keys import Role

router = new_router("operations")


class Health(TypedDict):
    status: Literal["ok"]


@router.head("/health/live", include_in_schema=False)
@router.get("/health/live")
@open_to(Role.ANYONE)
async def live(call: Call) -> Health:
    """The process answers."""
    return {"status": "ok"}


@router.head("/health/ready", include_in_schema=False)
@router.get("/health/ready")
@open_to(Role.ANYONE)
async def ready(call: Call) -> Health:
    """The process is warm, and can write to its database."""
    if not await call.runtime.check_database():
        call.runtime.database.require_our_revision()
        raise Problem(503, "database_unavailable", "the database does not answer; see the log")
    if not await call.runtime.check_writing():
        raise Problem(
            503, "database_unavailable", "the database is read-only, locked or full; see the log"
        )
    if not compiling.is_done.is_set():
        raise Problem(503, "starting", "the strategies are being compiled, so answers are slow")
    return {"status": "ok"}


@router.get("/metrics", response_class=PlainTextResponse)
async def read_metrics(call: Call) -> PlainTextResponse:
    """Prometheus metrics, summed over this replica's workers."""
    try:
        heads = await call.registry.query(catalogue.list_heads)
    except (Problem, *FAILURES):  # the rest matters most while the database is away
        heads = None
    text = metrics.exposition(None if heads is None else {it.name: it.pending for it in heads})
    return PlainTextResponse(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)
