"""The ASGI application of one process."""

import gc
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from starlette.exceptions import HTTPException

from gbcore.learning.warm_up import warm_up
from service import dashboard
from service.http import (
    changes,
    decisions,
    deployments,
    feedback,
    insight,
    openfeature,
    probes,
    reference,
    transfer,
)
from service.http.errors import no_such_route
from service.http.gate import Gate
from service.http.runtime import Runtime
from service.settings import Settings

# A request changes threads a dozen times, and each change waits this long for a busy deployment.
SWITCH_SECONDS = 0.0002

# The busiest come first, since routes are tried in order.
ROUTERS = (
    decisions,
    feedback,
    openfeature,
    deployments,
    changes,
    insight,
    transfer,
    probes,
    reference,
)


def create_app(settings: Settings | None = None) -> FastAPI:
    """The database must be migrated. Workers call this with no argument."""
    runtime = Runtime(settings or Settings.load())

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        warm_up()
        sys.setswitchinterval(SWITCH_SECONDS)
        gc.freeze()  # or every full collection would walk SciPy and Numba, in some request's time
        async with runtime.running():
            yield

    app = FastAPI(
        title="graphbandit",
        version=version("graphbandit"),
        lifespan=lifespan,
        routes=[
            route for module in (*ROUTERS, *dashboard.ROUTERS) for route in module.router.routes
        ],
        openapi_url=None,
        redirect_slashes=False,
        exception_handlers={HTTPException: no_such_route},
    )
    app.add_middleware(Gate, runtime=runtime)
    return app
