"""Adding, describing, retiring and purging arms."""

import json
from typing import Annotated, Any

from fastapi import Query
from starlette.responses import Response

from gbcore import InputError
from service.dashboard.forms import Form, confirmation, lines, read_form
from service.dashboard.paging import Search, page_of
from service.dashboard.rendering import deployment_url, redirect, render
from service.dashboard.sessions import new_page_router
from service.http.fields import Model, Name
from service.http.parsing import validated
from service.http.route import Call
from service.http.routes.arms_and_users import ArmChanges, change_arms
from service.problems import Problem
from service.store import bulk, tables
from service.writing.batch import Batch

ARMS_A_PAGE = 25
DETAILS = ("attributes", "payload")
EFFECTS = {
    "retire": "It is no longer shown. It keeps its counts, and you can bring it back.",
    "purge": "Its counts are deleted, and late rewards for it are refused. This cannot be undone.",
}

router = new_page_router()


class Which(Model):
    arm: Name


@router.get("/dashboard/deployments/{name}/arms")
async def arms_page(call: Call, name: str, query: Annotated[Search, Query()]) -> Response:
    return await _page(call, name, query, {})


async def _page(
    call: Call, name: str, query: Search, form: Form, problem: Problem | None = None
) -> Response:
    def listed(batch: Batch) -> dict[str, Any]:
        arms = batch.state.arms
        names = arms.in_use() + [arm for arm in arms.ids if arm in arms.retired]
        page = page_of(names, query.find, query.page, ARMS_A_PAGE)
        shown = [names[place] for place in page.positions]
        rows = [(arm, arm in arms.retired, arms.details.get(arm, {})) for arm in shown]
        return {"page": page, "rows": rows, "control": batch.head.control_arm}

    values = {"name": name, "form": form, **await call.registry.read(name, listed)}
    return render(call, "arms.html", values, problem=problem)


@router.post("/dashboard/deployments/{name}/arms")
async def change(call: Call, name: str) -> Response:
    form, here = await read_form(call), f"{deployment_url(name)}/arms"
    action, names = "add", lines(form.get("add", ""))
    # A name goes as JSON, since a browser would rewrite any line break in it.
    for field in form.keys() & {"return", *EFFECTS}:
        action, names = "add" if field == "return" else field, [_parsed(form, field)]
    try:
        if not names:
            raise Problem(422, "invalid_request", "add: write the name of at least one arm")
        changes = validated(ArmChanges, {action: names})
        question = f"{action.capitalize()} {names[0]}?"
        if action in EFFECTS and (
            asking := confirmation(call, form, question, EFFECTS[action], here)
        ):
            return asking
        await change_arms(call, name, changes)
    except (Problem, InputError) as error:
        return await _page(call, name, Search(), form, Problem.of(error))
    return redirect(call, f"{here}?done={action}")


@router.get("/dashboard/deployments/{name}/arm")
async def details_page(call: Call, name: str, query: Annotated[Which, Query()]) -> Response:
    def stored(batch: Batch) -> dict[str, Any]:
        arm_id = batch.state.arms.id_of(query.arm)
        [row] = bulk.fetch_by_id(batch.connection, tables.arms, batch.state.key, [arm_id])
        return dict(json.loads(row[-1] or "{}"))

    details = await call.registry.read(name, stored)
    form = {
        field: json.dumps(value, indent=2, ensure_ascii=False) for field, value in details.items()
    }
    return render(call, "arm.html", {"name": name, "arm": query.arm, "form": form})


@router.post("/dashboard/deployments/{name}/arm")
async def describe(call: Call, name: str, query: Annotated[Which, Query()]) -> Response:
    form = await read_form(call)
    try:
        details = {field: _parsed(form, field) for field in DETAILS}
        await change_arms(call, name, validated(ArmChanges, {"details": {query.arm: details}}))
    except (Problem, InputError) as error:
        values = {"name": name, "arm": query.arm, "form": form}
        return render(call, "arm.html", values, problem=Problem.of(error))
    return redirect(call, f"{deployment_url(name)}/arms?done=saved")


def _parsed(form: Form, field: str) -> Any:
    try:
        return json.loads(form.get(field, "").strip() or "null")
    except (ValueError, RecursionError) as error:
        raise Problem(422, "invalid_json", f"{field}: this is not JSON ({error})") from None
