"""The pages: all deployments, one deployment, and one user."""

import asyncio
import time
from importlib.resources import files
from typing import Annotated, Any

from fastapi import Query
from pydantic import Field
from starlette.responses import FileResponse, Response

from service.dashboard.demo import playing
from service.dashboard.drawing import chart, heat_map, network, shares
from service.dashboard.drawing.heat_map import Outline
from service.dashboard.finding_counts import count_findings
from service.dashboard.paging import PageNumber, Search, page_of
from service.dashboard.rendering import HEADERS, redirect, render
from service.dashboard.sessions import new_page_router
from service.deployments.visits import Visit
from service.http.fields import Name
from service.http.route import Call, open_to
from service.problems import Problem
from service.reports import arms as arm_reports
from service.reports import attributes
from service.reports.diagnostics import Diagnostics, read_diagnostics
from service.reports.explaining import explain
from service.reports.lift import read_lift, read_series
from service.store import catalogue
from service.store.catalogue import Head
from service.store.keys import Role

DEPLOYMENTS_A_PAGE = 20
USERS_A_PAGE = 20
COLUMNS_A_PAGE = 10
ARMS_A_PAGE = 20
STANDINGS_A_PAGE = 8
RANGES = {"Hour": 3600, "Day": 86400, "Week": 7 * 86400, "Month": 30 * 86400, "All": None}
ASSETS = {
    "dashboard.css": "text/css",
    "demo.js": "text/javascript",
    "forms.css": "text/css",
    "forms.js": "text/javascript",
    "icon.svg": "image/svg+xml",
}
CHECKING_SECONDS = 3  # for the diagnostics of a page of deployments

router = new_page_router()


class DeploymentSearch(Search):
    find_arm: str = ""
    arm_page: PageNumber = 1
    rank_page: PageNumber = 1
    seconds: int | None = Field(None, ge=1, le=10**9)


class UserSearch(Search):
    user: Name


@router.get("/")
async def deployments_page(call: Call, query: Annotated[Search, Query()]) -> Response:
    heads = await call.registry.query(catalogue.list_heads)
    page = page_of([head.name for head in heads], query.find, query.page, DEPLOYMENTS_A_PAGE)
    deadline = time.monotonic() + CHECKING_SECONDS
    cards = [card for at in page.positions if (card := await _card(call, heads[at], deadline))]
    values = {"cards": cards, "page": page, "total": len(heads)}
    return render(call, "deployments.html", values)


async def _card(call: Call, head: Head, deadline: float) -> dict[str, Any] | None:
    try:
        return {
            "head": head,
            "lift": await read_lift(call.registry, head.name),
            "world": await playing.playable(call, head.name),
            "warnings": await count_findings(call.registry, head, deadline),
        }
    except Problem as problem:
        if problem.code != "unknown_deployment":
            raise
        return None  # deleted this moment


@router.get("/dashboard/deployments/{name}")
async def deployment_page(
    call: Call, name: str, query: Annotated[DeploymentSearch, Query()]
) -> Response:
    registry = call.registry
    outline = await registry.read(name, heat_map.outline)
    lift, series, diagnostics = await asyncio.gather(
        read_lift(registry, name),
        read_series(registry, name, query.seconds),
        read_diagnostics(registry, name),
    )
    known = await registry.read(name, arm_reports.known)
    standings = await registry.chore(arm_reports.standings, registry.database, known)
    sampled = await registry.chore(arm_reports.shares, registry.database, known.head, query.seconds)
    chosen = await registry.chore(_choose, outline, query, diagnostics)
    users = [outline.graph.users[user] for user in chosen["user_page"].positions]
    arms = [outline.arms[arm] for arm in chosen["arm_page"].positions]
    rows = await registry.read(name, lambda batch: heat_map.rows(batch, users, arms))
    values = {
        "name": name,
        "outline": outline,
        "lift": lift,
        "chart": chart.draw(series),
        "ranges": RANGES,
        "seconds": query.seconds,
        "diagnostics": diagnostics,
        "learnt": await registry.read(name, attributes.report),
        "rows": rows,
        "top_rate": heat_map.top_rate(rows),
        "world": await playing.playable(call, name),
        "standings": standings,
        "standing_page": page_of(
            [it["arm"] for it in standings["arms"]], "", query.rank_page, STANDINGS_A_PAGE
        ),
        "shares": shares.draw(sampled, known.names),
    }
    return render(call, "deployment.html", values | chosen)


def _choose(outline: Outline, query: DeploymentSearch, diagnostics: Diagnostics) -> dict[str, Any]:
    """The work that grows with the number of users."""
    graph = outline.graph
    users = page_of(graph.users, query.find, query.page, USERS_A_PAGE, outline.user_tries)
    arms = page_of(outline.arms, query.find_arm, query.arm_page, COLUMNS_A_PAGE, outline.arm_tries)
    wrong = [contradiction["users"] for contradiction in diagnostics["contradicted"]]
    starts = users.positions
    if not query.find:  # the worst contradiction, or failing all else anyone with a neighbour
        worst = [graph.users.index(one) for one, _ in wrong[:1] if one in graph.users]
        starts = [*worst, *starts, *graph.neighbours[:1].tolist()]
    return {"user_page": users, "arm_page": arms, "network": network.draw(graph, starts, wrong)}


@router.get("/dashboard/deployments/{name}/user")
async def user_page(call: Call, name: str, query: Annotated[UserSearch, Query()]) -> Response:
    user, explanation, graph = await call.registry.read(
        name,
        lambda batch: (
            batch.learner.users[query.user],
            explain(batch, Visit(query.user)),
            batch.learner.graph,
        ),
    )
    arms = sorted(
        explanation["arms"],
        key=lambda arm: (
            arm["retired"],
            -arm.get("expected_value", arm["estimate"]),
            -arm["pulls"],
        ),
    )
    page = page_of([arm["arm"] for arm in arms], query.find, query.page, ARMS_A_PAGE)
    leaders = [arm for arm in arms if arm["leads"]]
    active_arms = sum(not arm["retired"] for arm in arms)
    neighbours, distances = graph.around(user)
    values = {
        "name": name,
        "explanation": explanation,
        "leaders": leaders if heat_map.stands_out(len(leaders), active_arms) else [],
        "arms": [arms[place] for place in page.positions],
        "page": page,
        "neighbours": [
            (graph.users[one], far) for one, far in zip(neighbours, distances, strict=True)
        ],
        "network": await call.registry.chore(network.draw, graph, [user]),
    }
    return render(call, "user.html", values)


@router.get("/dashboard/static/{asset}")
@open_to(Role.ANYONE)
async def static_file(call: Call, asset: str) -> Response:
    if asset not in ASSETS:
        raise Problem(404, "unknown_route", "there is no such file")
    path = str(files(__package__) / "static" / asset)
    headers = HEADERS | {"Cache-Control": "max-age=3600"}
    return FileResponse(path, headers=headers, media_type=ASSETS[asset])


@router.get("/dashboard{rest:path}")
async def other_page(call: Call, rest: str) -> Response:
    if rest in ("", "/", "/deployments", "/sign-in", "/sign-out", "/demo", "/upload"):
        return redirect(call)
    raise Problem(404, "unknown_route", "there is no such page")
