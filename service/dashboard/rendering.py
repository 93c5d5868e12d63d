"""From templates to responses. Everything is escaped, and nothing inline may run."""

import json
import re
import shlex
from collections.abc import Mapping
from http import HTTPStatus
from importlib.metadata import version
from typing import Any
from urllib.parse import quote, urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from starlette.responses import HTMLResponse, RedirectResponse, Response

from service.http.route import Call
from service.problems import Problem
from service.reports.views import timestamp
from service.wording import amount, counted

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def root_of(call: Call) -> str:
    """The way from this page to the first. A proxy may put a prefix in front of every path."""
    return "../" * (call.scope["raw_path"].count(b"/") - 1) or "./"


def redirect(call: Call, page: str = "") -> Response:
    return RedirectResponse(root_of(call) + page, 303)


def deployment_url(name: str) -> str:
    return "dashboard/deployments/" + quote(name, safe="")


def user_url(name: str, user: str) -> str:
    # In the query, since a browser would resolve an id such as ".." in a path.
    return f"{deployment_url(name)}/user?{urlencode({'user': user})}"


def percent(rate: float | None, sign: str = "") -> str:
    """With the digits that tell small click rates apart, and never rounded to 0% or 100%."""
    if rate is None:
        return "\N{EN DASH}"
    if not sign and (0 < rate < 0.0001 or 0.999 < rate < 1):
        return "<0.01%" if rate < 0.5 else ">99.9%"
    size = abs(rate)
    digits = 2 if 0 < size < 0.01 else 1 if 0 < size < 0.1 or 0.99 < size < 1 else 0
    return f"{rate:{sign},.{digits}%}".replace("-", "\N{MINUS SIGN}")


def prose(text: str) -> Markup:
    """A sentence of the service's, with long names cut, and code between backticks set as such."""
    text = re.sub(r"([^\s`]{28})[^\s`]{20,}([^\s`]{12})", "\\1\N{HORIZONTAL ELLIPSIS}\\2", text)
    parts = text.split("`")
    if len(parts) % 2 == 0:
        parts = [text]
    forms = (Markup("{}"), Markup("<code>{}</code>"))
    return Markup().join(forms[place % 2].format(part) for place, part in enumerate(parts))


_templates = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters.update(
    percent=percent,
    amount=amount,
    figure=lambda number, goal: amount(number) if goal == "value" else percent(number),
    counted=counted,
    prose=prose,
    number="{:,}".format,
    shell=shlex.quote,
    json=json.dumps,
    day=lambda milliseconds: timestamp(milliseconds)[:10],
    segment=lambda name: quote(name, safe=""),
)
_templates.globals.update(
    deployment_url=deployment_url, user_url=user_url, version=version("graphbandit")
)


def render(
    call: Call,
    template: str,
    values: Mapping[str, Any],
    status: int = 200,
    problem: Problem | None = None,
) -> Response:
    """With a `problem`, the page is a form that was refused."""
    status = problem.status if problem else status

    def here(**changes: Any) -> str:
        """This page's query, with some parameters changed or, if None, left out."""
        merged = {**call.query_params, **changes}
        return "?" + urlencode({name: value for name, value in merged.items() if value})

    prefix = re.match(r"(/[\w.~-]+)+", call.headers.get("x-forwarded-prefix", ""), re.ASCII)
    is_open = call.runtime.keyring.is_open
    page = _templates.get_template(template).render(
        values,
        here=here,
        problem=problem,
        parameters=call.query_params,
        root=root_of(call),
        origin=str(call.base_url).rstrip("/") + (prefix[0] if prefix else ""),
        is_open=is_open,
        signed_in=bool(call.caller.role) and not is_open and status not in (401, 403),
        status=HTTPStatus(status),
    )
    extra = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}.get(status, {})
    return HTMLResponse(page, status, HEADERS | extra)
