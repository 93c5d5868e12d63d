"""The ASGI application of one process."""

import gc
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from starlette.exceptions import HTTPException

from service import compiling, dashboard
from service.http.errors import no_such_route
from service.http.middleware import Middleware
from service.http.routes import (
    arms_and_users,
    decisions,
    deployments,
    feedback,
    openfeature,
    probes,
    reference,
    reports,
    transfer,
)
from service.http.runtime import Runtime
from service.settings import Settings
from service.writing import priority

# The busiest come first, since routes are tried in order.
ROUTERS = (
    decisions,
    feedback,
    openfeature,
    deployments,
    arms_and_users,
    reports,
    transfer,
    probes,
    reference,
)


def create_app(settings: Settings | None = None) -> FastAPI:
    """The database must be migrated. Workers call this with no argument."""
    runtime = Runtime(settings or Settings.load())

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        priority.end()
        gc.set_threshold(20_000)  # a batch keeps thousands of objects alive, for milliseconds
        with compiling.in_background():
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
    app.add_middleware(Middleware, runtime=runtime, routes=app.routes)
    return app
