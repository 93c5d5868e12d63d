"""Changing a deployment's settings, and deleting it."""

import json
import math
from contextlib import suppress
from typing import Any

from starlette.responses import Response

from gbcore import InputError
from service.dashboard.forms import Form, confirmation, read_form
from service.dashboard.rendering import deployment_url, redirect, render
from service.dashboard.sessions import new_page_router
from service.http.parsing import validated
from service.http.route import Call
from service.http.routes import deployments
from service.http.routes.deployments import SettingChanges
from service.problems import Problem
from service.reports import views
from service.store import keys
from service.wording import counted

PERCENTAGES = ("holdout", "control_share")
NUMBERS = ("reward_window_seconds", "sticky_seconds", *PERCENTAGES)

router = new_page_router()


def settings_of(form: Form) -> dict[str, Any]:
    """The settings that a form has, as the API takes them."""
    given = {name: form[name] or None for name in SettingChanges.model_fields if name in form}
    for name in given.keys() & NUMBERS:
        try:
            number = float(given[name] or 0)
        except ValueError:
            number = math.nan
        if name in PERCENTAGES and not 0 <= number <= 100:
            raise Problem(422, "invalid_request", f"{name}: give a percentage from 0 to 100")
        given[name] = number / 100 if name in PERCENTAGES else number
    return given


@router.get("/dashboard/deployments/{name}/settings")
async def settings_page(call: Call, name: str) -> Response:
    return await _page(call, name, {})


async def _page(call: Call, name: str, form: Form, problem: Problem | None = None) -> Response:
    summary, arms = await call.registry.read(
        name, lambda batch: (views.summarise(batch.head), batch.state.arms.in_use())
    )
    stored: Form = {it: dict(summary)[it] or "" for it in SettingChanges.model_fields}
    for setting in NUMBERS:
        stored[setting] = f"{(stored[setting] or 0) * (100 if setting in PERCENTAGES else 1):.12g}"
    values = {"name": name, "arms": arms, "form": {**stored, "before": json.dumps(stored), **form}}
    return render(call, "settings.html", values, problem=problem)


@router.post("/dashboard/deployments/{name}/settings")
async def change_settings(call: Call, name: str) -> Response:
    """Only what was edited is sent on, so a page that was open for long undoes nothing."""
    form, before = await read_form(call), {}
    with suppress(ValueError, TypeError):
        before = dict(json.loads(form.get("before", "{}")))
    edited = {field: value for field, value in form.items() if value != before.get(field)}
    try:
        changes = validated(SettingChanges, settings_of(edited))
        if "strategy" in edited and (
            asking := confirmation(
                call,
                form,
                f"Change the strategy to {changes.strategy}?",
                "The counts stay. What was learnt from context, and about changing rates, is lost.",
                f"{deployment_url(name)}/settings",
            )
        ):
            return asking
        await deployments.change_settings(call, name, changes)
    except (Problem, InputError) as error:
        return await _page(call, name, form, Problem.of(error))
    return redirect(call, f"{deployment_url(name)}/settings?done=saved")


@router.post("/dashboard/deployments/{name}/delete")
async def delete(call: Call, name: str) -> Response:
    stats = await call.registry.read(name, views.stats)
    effect = (
        f"This deletes {counted(stats['decisions'], 'decision')} and all that was learnt from "
        f"{counted(stats['pulls'], 'pull')}, and revokes its keys. It cannot be undone."
    )
    back = f"{deployment_url(name)}/settings"
    if asking := confirmation(call, await read_form(call), f"Delete {name}?", effect, back):
        return asking
    await deployments.delete_deployment(call, name)
    for key in await call.registry.query(keys.list_keys):
        if key.deployment == name and not key.revoked_at:
            await call.registry.query(keys.revoke_key, key.id)
    return redirect(call, "?done=deleted")
