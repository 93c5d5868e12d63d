"""Whether a deployment earns more than random choice, and what may be wrong with it."""

from typing import Annotated

from fastapi import Query
from pydantic import Field

from service.http.fields import Model
from service.http.route import Call, new_router
from service.reports import arms, attributes, diagnostics, lift
from service.reports.arms import Standings
from service.reports.attributes import AttributeReport
from service.reports.diagnostics import Diagnostics
from service.reports.lift import Lift, Series

router = new_router("insight")


class Period(Model):
    seconds: int | None = Field(None, ge=1, description="How far back; all time unless given")


@router.get("/deployments/{name}/arms")
async def read_arms(call: Call, name: str) -> Standings:
    """Which arm is winning: each arm's share of traffic, rate or value now, interval and trend."""
    return await arms.read_standings(call.registry, name)


@router.get("/deployments/{name}/lift")
async def read_lift(call: Call, name: str) -> Lift:
    """The strategy against the random holdout. The intervals hold however often you look."""
    return await lift.read_lift(call.registry, name)


@router.get("/deployments/{name}/series")
async def read_series(call: Call, name: str, query: Annotated[Period, Query()]) -> Series:
    """Reward rates by the time of the decision, in at most 120 buckets."""
    return await lift.read_series(call.registry, name, query.seconds)


@router.get("/deployments/{name}/attributes")
async def read_attributes(call: Call, name: str) -> AttributeReport:
    """Which attributes of visitors and of arms matter, and which arm leads for which values."""
    return await call.registry.read(name, attributes.report)


@router.get("/deployments/{name}/diagnostics")
async def read_diagnostics(call: Call, name: str) -> Diagnostics:
    """Contradicted distances, suspected lock-in and feedback that looks wrong, each with a fix."""
    return await diagnostics.read_diagnostics(call.registry, name)
