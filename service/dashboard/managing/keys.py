"""Making and revoking a deployment's keys, and the snippets that use them."""

from typing import Any
from urllib.parse import urlsplit

from starlette.responses import Response

from gbcore.insight.attribute_effects import summarise
from service.dashboard.forms import Form, confirmation, read_form
from service.dashboard.rendering import deployment_url, redirect, render
from service.dashboard.sessions import begin_session, new_page_router
from service.http.route import Call
from service.problems import Problem
from service.reports import views
from service.settings import parse_origins
from service.store import keys
from service.store.keys import Role
from service.writing.batch import Batch

ROLES = {"browser": Role.BROWSER, "server": Role.SERVER}
LONGEST_LABEL = 100

router = new_page_router()


@router.get("/dashboard/deployments/{name}/connect")
async def connect_page(call: Call, name: str) -> Response:
    return await _page(call, name, {}, {})


async def _page(
    call: Call, name: str, form: Form, made: dict[str, str], problem: Problem | None = None
) -> Response:
    stored = await call.registry.query(keys.list_keys)
    values = {
        "name": name,
        "form": form,
        "made": made,
        "keys": [key for key in stored if key.deployment == name and not key.revoked_at],
        **await call.registry.read(name, _for_snippets),
    }
    return render(call, "connect.html", values, problem=problem)


def _for_snippets(batch: Batch) -> dict[str, Any]:
    head, users = batch.head, views.named(batch.learner.users.names[:2])
    needs_user = users or head.unknown_users != "anonymous"
    return {
        "summary": views.summarise(head),
        "fallback": next(iter(batch.state.arms.in_use()), "none")
        if not head.control_share
        else head.control_arm,
        "user": (users[0] if users else "new-customers") if needs_user else None,
        "attributes": [it.name for it in summarise(batch.learner).attributes][:12],
    }


@router.post("/dashboard/deployments/{name}/connect")
async def change_keys(call: Call, name: str) -> Response:
    form, registry, here = await read_form(call), call.registry, f"{deployment_url(name)}/connect"
    await registry.read(name, views.stats)  # it must exist
    if key_id := form.get("revoke"):
        effect = "Whatever uses this key is refused from then on. This cannot be undone."
        if asking := confirmation(call, form, f"Revoke the key {key_id}?", effect, here):
            return asking
        if (key_id, name) in {
            (it.id, it.deployment) for it in await registry.query(keys.list_keys)
        }:
            await registry.query(keys.revoke_key, key_id)
        await call.runtime.check_database()
        return redirect(call, f"{here}?done=revoked")
    try:
        role, label, origins = _asked_for(form)
    except Problem as problem:
        return await _page(call, name, form, {}, problem)
    made = {}
    if call.runtime.keyring.is_open:  # the first key closes the service, to its operator too
        _, made["admin"] = await registry.query(keys.create_key, Role.ADMIN, None, "dashboard")
    _, made[form["role"]] = await registry.query(keys.create_key, role, name, label, origins)
    await call.runtime.check_database()
    response = await _page(call, name, {}, made)
    if "admin" in made:
        begin_session(call, response, made["admin"])
    return response


def _asked_for(form: Form) -> tuple[Role, str, list[str]]:
    label, role = form.get("label", "").strip(), ROLES.get(form.get("role", ""))
    if role is None or len(label) > LONGEST_LABEL or not label.isprintable():
        detail = f"choose a kind of key, and a label of at most {LONGEST_LABEL} characters"
        raise Problem(422, "invalid_request", detail)
    if role == Role.SERVER:
        return role, label, []
    try:  # people paste the address of a page
        sites = map(urlsplit, form.get("site", "").replace(",", " ").split())
        origins = parse_origins(" ".join(f"{site.scheme}://{site.netloc}" for site in sites))
    except ValueError:
        origins = []
    if not origins or not all(it.isascii() and it.isprintable() for it in origins):
        detail = "a browser key needs your site's address, such as https://shop.example"
        raise Problem(422, "invalid_request", detail)
    return role, label, origins
