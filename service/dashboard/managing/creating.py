"""Creating a deployment, from a list of arms or from a log.

A log stays in the browser, which sends it for each preview and again to create. So no replica has
to keep it. It is the request's body, and the form is then in the query.
"""

from pathlib import Path
from typing import Any

from pydantic_core import to_json
from starlette.responses import Response

from gbcore import InputError
from service.dashboard.forms import Form, lines, read_form
from service.dashboard.managing.settings import settings_of
from service.dashboard.managing.uploads import FIELDS, read_upload
from service.dashboard.rendering import deployment_url, redirect, render
from service.dashboard.sessions import new_page_router
from service.http.large_bodies import parse_file
from service.http.parsing import validated
from service.http.route import Call
from service.http.routes import deployments, transfer
from service.http.routes.deployments import NewDeployment
from service.http.routes.transfer import Import
from service.problems import Problem

DEFAULTS = {"feedback": "clicks", "goal": "rate", "holdout": "5"}

router = new_page_router()


@router.get("/dashboard/new")
async def new_page(call: Call) -> Response:
    return _page(call, DEFAULTS)


def _page(
    call: Call, form: Form, log: dict[str, Any] | None = None, problem: Problem | None = None
) -> Response:
    return render(call, "new.html", {"form": form, "log": log, "fields": FIELDS}, problem=problem)


def _fields(form: Form) -> dict[str, Any]:
    """With these a snippet works for any visitor, and context can be sent without more ado."""
    if not (name := form.get("name", "").strip()):
        raise Problem(422, "invalid_request", "name: give the deployment one, such as banners")
    return {
        **settings_of(form),
        "name": name,
        "strategy": "imed-pooled",
        "unknown_users": "anonymous",
    }


@router.post("/dashboard/new")
async def create(call: Call) -> Response:
    form = await read_form(call)
    try:
        if not (arms := lines(form.get("arms", ""))):
            raise Problem(422, "invalid_request", "arms: write their names, or choose a log")
        new = validated(NewDeployment, _fields(form) | {"arms": arms})
        await deployments.create_deployment(call, new)
    except (Problem, InputError) as error:
        return _page(call, form, problem=Problem.of(error))
    return redirect(call, f"{deployment_url(new.name)}/connect?done=created")


@router.post("/dashboard/upload")
async def upload(call: Call) -> Response:
    form: Form = {**call.query_params, "columns": call.query_params.getlist("columns")}
    log = None
    try:
        async with read_upload(call, form) as (log, folder):
            if "create" not in form or "error" in log:
                return _page(call, form, log)
            name = await _create_from(call, form, folder)
    except (Problem, InputError) as error:
        return _page(call, form, log, Problem.of(error))
    return redirect(call, f"{deployment_url(name)}/connect?done=created")


async def _create_from(call: Call, form: Form, folder: Path) -> str:
    path, turn = folder / "deployment.json", call.runtime.parsing_turn
    path.write_bytes(to_json(_fields(form))[:-1] + b"," + path.read_bytes()[1:])
    new: Any = await parse_file(NewDeployment, path, turn)
    counts: Any = await parse_file(Import, folder / "counts.json", turn)
    name: str = (await deployments.create_deployment(call, new))["name"]
    try:
        await transfer.import_counts(call, name, counts)
    except (Problem, InputError):
        await deployments.delete_deployment(call, name)  # so that the same form can be sent again
        raise
    return name
