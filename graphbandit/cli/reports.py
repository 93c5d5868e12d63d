"""`graphbandit stats`, `lift`, `diagnostics` and `explain`."""

import json
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any

import typer

from graphbandit.cli.console import AsJson, counted, remark, report
from graphbandit.cli.service_options import Key, Url, connect
from graphbandit.errors import GraphBanditError
from graphbandit.transport import DEFAULT_URL

MOST_ARMS = 20
Name = Annotated[str | None, typer.Argument(show_default="default", help="The deployment.")]
Deployment = Annotated[
    str | None, typer.Option(metavar="NAME", help="Another way to name the deployment.")
]


def stats(
    name: Name = None,
    deployment: Deployment = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Show a deployment's totals, and which arm is winning."""
    with connect(url, key, _either(name, deployment)) as client:
        totals, standings = client.stats(), client.arms()
    line = (
        f"{counted(totals['decisions'], 'decision')}, {counted(totals['pulls'], 'pull')} and "
        f"{counted(totals['successes'], 'success')}. Awaiting a reward: {totals['pending']:,}."
    )
    line += f" Value: {totals['value']:,.2f}." if totals["value"] else ""
    line += f" Not learnt from: {totals['withheld']:,}." if totals["withheld"] else ""
    figure = _amount if standings["goal"] == "value" else _percent
    rows = [
        (
            it["arm"],
            _percent(it["share"]),
            figure(it["estimate"]),
            f"{figure(it['low'])} to {figure(it['high'])}" if it["estimate"] is not None else "-",
            it["trend"],
        )
        for it in standings["arms"]
    ]
    header = ("arm", "traffic", f"{standings['goal']} now", "95% interval", "trend")
    text = "\n".join([line, standings["summary"], "", _table(header, rows)])
    report(totals | {"arms": standings["arms"]}, text, as_json)


def lift(
    name: Name = None,
    deployment: Deployment = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Say whether a deployment earns more than its control arm, or than random choice."""
    with connect(url, key, _either(name, deployment)) as client:
        found = client.lift()
    control = [found["control"]["summary"]] if found["control"] else []
    holdout = [] if control and found["verdict"] == "no_holdout" else [found["summary"]]
    report(found, _paragraphs([*control, *holdout, *found["caveats"]]), as_json)


def diagnostics(
    name: Name = None,
    deployment: Deployment = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """List what looks wrong in a deployment, each with its fix."""
    with connect(url, key, _either(name, deployment)) as client:
        found = client.diagnostics()
    findings = [f"{it['code']}: {it['message']} Fix: {it['cure']}" for it in found["findings"]]
    report(found, _paragraphs([found["summary"], *findings]), as_json)


def explain(
    name: Name = None,
    deployment: Deployment = None,
    user: Annotated[
        str | None, typer.Option(metavar="NAME", help="The user, usually a segment.")
    ] = None,
    context: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="An attribute of the visitor. Repeat it for each."),
    ] = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Show what is known of each arm for one user or visitor. No decision is made."""
    attributes = dict(map(_attribute, context or ()))
    with connect(url, key, _either(name, deployment)) as client:
        found = client.explain(user, context=attributes or None)
        known = [it["name"] for it in client.attributes()["attributes"]] if attributes else []
    for unknown in [each for each in attributes if each not in known]:
        remark(f"Nothing has been learnt about {unknown!r}, so it is ignored. Check its spelling.")
    arms = sorted(
        found["arms"], key=lambda it: (it["retired"], -it.get("expected_value", it["estimate"]))
    )
    all_tie = len(arms) > 1 and all(it["leads"] or it["retired"] for it in arms)
    rows = [
        (
            it["arm"],
            _percent(it["estimate"]),
            *([_amount(it["expected_value"])] if "expected_value" in it else []),
            f"{it['successes']:,} of {it['pulls']:,}",
            "retired" if it["retired"] else "leads" if it["leads"] and not all_tie else "",
        )
        for it in arms
    ]
    by_value = ["value a pull"] * any("expected_value" in it for it in arms)
    header = (
        "arm",
        "estimated rate",
        *by_value,
        "this user's successes" if user else "successes",
        "",
    )
    report(found, _table(header, rows), as_json)


def _either(name: str | None, deployment: str | None) -> str:
    if name and deployment and name != deployment:
        raise GraphBanditError(f"both {name!r} and {deployment!r} are named; give one deployment")
    return name or deployment or "default"


def _attribute(text: str) -> tuple[str, Any]:
    """A JSON number, boolean or quoted text is that, and anything else is text."""
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise GraphBanditError(f"--context: write NAME=VALUE, as in country=de, and not {text!r}")
    if value in ("True", "False"):
        return name, value == "True"
    with suppress(ValueError):
        return name, json.loads(value, parse_constant=str)
    return name, value or None


def _percent(rate: float | None) -> str:
    return "-" if rate is None else f"{100 * rate:.3g}%"


def _amount(value: float | None) -> str:
    return "-" if value is None else f"{value:,.2f}" if value >= 1 else f"{value:.2g}"


def _paragraphs(texts: Sequence[str]) -> str:
    return "\n\n".join(textwrap.fill(text, 100, break_on_hyphens=False) for text in texts)


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    shown = [header, *rows[:MOST_ARMS]]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in shown]
    more = [f"and {len(rows) - MOST_ARMS:,} more; --json lists all"] * (len(rows) > MOST_ARMS)
    return "\n".join(lines + more)
