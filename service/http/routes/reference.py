"""The API's reference and its JavaScript client, with nothing loaded from elsewhere."""

from importlib.resources import files
from typing import Any

from starlette.responses import FileResponse, HTMLResponse, Response

from service.http.errors import PROBLEM_SCHEMA
from service.http.route import Call, Route, new_router, open_to
from service.problems import Problem
from service.store.keys import Role

router = new_router("operations")
ASSETS = ("swagger-ui-bundle.js", "swagger-ui.css")
POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'"
)
PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>graphbandit API</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">
<link rel="stylesheet" href="docs/swagger-ui.css"><div id="api"></div>
<script src="docs/swagger-ui-bundle.js"></script><script src="docs/start.js"></script></html>"""
# Every address is relative, so that this works behind a proxy that adds a path prefix.
START = """fetch("openapi.json").then((answer) => answer.json()).then((spec) => {
  spec.servers = [{ url: new URL(".", location).href.slice(0, -1) }];
  SwaggerUIBundle({ spec, dom_id: "#api", validatorUrl: null });
});"""


@router.get("/openapi.json", include_in_schema=False, response_model=None)
@open_to(Role.ANYONE)
async def openapi(call: Call) -> dict[str, Any]:
    schema: dict[str, Any] = call.app.openapi()
    schema["components"]["schemas"]["Problem"] = PROBLEM_SCHEMA
    schema["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for route in call.app.routes:
        if isinstance(route, Route) and route.include_in_schema and route.role != Role.ANYONE:
            for method in route.methods or ():
                schema["paths"][route.path_format][method.lower()]["security"] = [{"key": []}]
    return schema


@router.get("/docs", include_in_schema=False)
@open_to(Role.ANYONE)
async def docs(call: Call) -> Response:
    return HTMLResponse(PAGE, headers={"Content-Security-Policy": POLICY})


@router.get("/graphbandit.js", include_in_schema=False)
@open_to(Role.ANYONE)
async def javascript_client(call: Call) -> Response:
    path = str(files("service.http") / "static" / "graphbandit.js")
    return FileResponse(path, headers={"Cache-Control": "max-age=3600"})


@router.get("/docs/{asset}", include_in_schema=False)
@open_to(Role.ANYONE)
async def docs_asset(call: Call, asset: str) -> Response:
    if asset == "start.js":
        return Response(START, media_type="text/javascript")
    if asset not in ASSETS:
        raise Problem(404, "unknown_route", "there is no such file; see /docs")
    return FileResponse(str(files("fastapi_offline") / "static" / asset))
