"""Reading the dashboard's forms."""

from typing import Any

from starlette.responses import Response

from service import limits
from service.dashboard.rendering import render
from service.http import parsing
from service.http.route import Call

Form = dict[str, Any]


async def read_form(call: Call) -> Form:
    return parsing.parse_query(await parsing.read_body(call, limits.BODY_BYTES), ())


def lines(text: str) -> list[str]:
    """Names, one a line, or with commas between if there is a single line."""
    parts = text.strip().split("\n" if "\n" in text.strip() else ",")
    return [name for name in map(str.strip, parts) if name]


def confirmation(call: Call, form: Form, question: str, effect: str, back: str) -> Response | None:
    """A page that asks before something is destroyed, or None once it has been answered."""
    if form.get("confirmed") == "yes":
        return None
    values = {"form": form, "question": question, "effect": effect, "back": back}
    return render(call, "confirm.html", values)
