"""Creating, reading, tuning and deleting deployments."""

import secrets
from typing import Annotated, Any, Self

from fastapi import Query
from pydantic import ConfigDict, Field, model_validator
from starlette.responses import Response
from typing_extensions import TypedDict

from gbcore import Graph
from gbcore.learning.learner import FeedbackMode
from gbcore.learning.strategies import StrategyName, cannot_use, learns_a_model
from gbcore.names import NameIndex
from gbcore.values import Goal
from service import limits
from service.deployments import changing
from service.http.fields import Arms, DeploymentName, Details, Model, Name, Users, Whom
from service.http.graph_fields import GraphFields
from service.http.route import Call, bulky, new_router
from service.reports import explaining, views
from service.reports.explaining import Explanation
from service.reports.views import Description, Stats, Summary, UnknownUsers
from service.store import building, catalogue, tables
from service.store.engines.database import Database
from service.store.tables import MILLION
from service.writing.arm_ids import stored
from service.writing.job import Job

router = new_router("deployments")


class Tuning(Model):
    strategy: StrategyName = "imed-gs-star"
    feedback: FeedbackMode = "explicit"
    reward_window_seconds: float = Field(3600, gt=0, le=10**9, allow_inf_nan=False)
    unknown_users: UnknownUsers = "reject"
    holdout: float = Field(
        0, ge=0, le=1, allow_inf_nan=False, description="The share of decisions made at random"
    )
    sticky_seconds: float = Field(
        0, ge=0, le=10**9, allow_inf_nan=False, description="A visitor's decision stays so long"
    )
    goal: Goal = Field("rate", description="`value` maximises the mean value of a decision")
    control_arm: Name | None = Field(None, description="The arm to compare the strategy with")
    control_share: float = Field(
        0, ge=0, le=1, allow_inf_nan=False, description="The share of decisions that show it"
    )

    def columns(self, names: set[str]) -> dict[str, Any]:
        columns = self.model_dump(include=names - {"holdout"})
        if "holdout" in names:
            columns["holdout_share"] = round(self.holdout * MILLION)
        if "control_share" in names:
            columns["control_share"] = round(self.control_share * MILLION)
        return columns


def _without_defaults(*names: str) -> ConfigDict:
    """A generated client sends a default that it finds in the schema. No names means all."""

    def strip(schema: dict[str, Any]) -> None:
        for name in names or schema["properties"]:
            schema["properties"][name].pop("default", None)

    return ConfigDict(json_schema_extra=strip)


class SettingChanges(Tuning):
    """A setting that is left out stays as it is."""

    model_config = _without_defaults()


class NewDeployment(Tuning):
    model_config = _without_defaults("strategy", "unknown_users")  # they depend on other fields

    name: DeploymentName = "default"
    arms: Annotated[Arms, Field(min_length=1)]
    users: Users | None = Field(None, description="Without them, visitors are anonymous")
    details: Details = Field({}, description="By arm")
    graph: GraphFields | None = None
    seed: int | None = Field(None, ge=0, le=2**63 - 1, description="Random unless given")

    @model_validator(mode="after")
    def _defaults(self) -> Self:
        given = self.model_fields_set
        needs_pooled = self.users is None or self.has_attributes() or self.goal == "value"
        if "strategy" not in given and needs_pooled:
            self.strategy = "imed-pooled"
        if "unknown_users" not in given and self.users is None:
            self.unknown_users = "anonymous"
        if not self.users and self.unknown_users == "reject":
            raise ValueError(
                'users: list at least one, or set unknown_users to "add" or "anonymous"'
            )
        return self

    def has_attributes(self) -> bool:
        return any(each.attributes for each in self.details.values())


class Listing(TypedDict):
    deployments: list[Summary]


def store_new(database: Database, new: NewDeployment) -> None:
    arms, users = NameIndex("arm", new.arms), new.users or []
    limits.check_size(len(arms), len(NameIndex("user", users)))
    if new.has_attributes() and not learns_a_model(new.strategy):
        raise cannot_use(new.strategy, "attributes")
    changing.require_goal(new.strategy, new.goal)
    details: dict[str, str | None] = dict.fromkeys(arms)
    for arm, given in new.details.items():
        details[arms.names[arms[arm]]] = stored(given.model_dump())
    graph = new.graph.build(users) if new.graph else Graph.unrelated(users)
    settings = new.columns(set(Tuning.model_fields))
    settings["control_arm_id"] = None if new.control_arm is None else arms[new.control_arm]
    changing.check_control(settings)
    settings["seed"] = secrets.randbits(31) if new.seed is None else new.seed
    rows = [(number, arm, 0, 1, details[arm]) for number, arm in enumerate(arms)]
    building.create(database, new.name, settings, graph, {tables.arms: rows})


@router.post("/deployments", status_code=201)
@bulky
async def create_deployment(call: Call, body: NewDeployment) -> Description:
    """Only `arms` is required. The strategy is imed-pooled where the others would not do."""
    await call.registry.chore(store_new, call.registry.database, body)
    return await call.registry.read(body.name, views.describe)


@router.get("/deployments")
async def list_deployments(call: Call) -> Listing:
    heads = await call.registry.query(catalogue.list_heads)
    return {"deployments": [views.summarise(head) for head in heads]}


@router.get("/deployments/{name}")
async def read_deployment(call: Call, name: str) -> Description:
    return await call.registry.read(name, views.describe)


@router.patch("/deployments/{name}")
async def change_settings(call: Call, name: str, body: SettingChanges) -> Description:
    """Changes only the fields that are given. Counts stay."""
    changes = body.columns(body.model_fields_set)
    job = Job(lambda batch: changing.change_settings(batch, changes), reconfigures=True)
    await call.registry.submit(name, job)
    return await call.registry.read(name, views.describe)


@router.delete("/deployments/{name}", status_code=204)
async def delete_deployment(call: Call, name: str) -> Response:
    """Deletes it, with all that it has learnt."""
    await call.registry.query(catalogue.delete, name)
    call.runtime.housekeeping.wake.set()
    return Response(status_code=204)


@router.get("/deployments/{name}/stats")
async def read_stats(call: Call, name: str) -> Stats:
    """`pulls` and `successes` are settled rewards; in clicks mode, provisional zeros too."""
    return await call.registry.read(name, views.stats)


@router.get("/deployments/{name}/explain")
async def explain(call: Call, name: str, query: Annotated[Whom, Query()]) -> Explanation:
    """What is known of each arm for one visitor. It decides nothing."""
    return await call.registry.read(name, lambda batch: explaining.explain(batch, query.visit()))


@router.post("/deployments/{name}/explain")
async def explain_by_post(call: Call, name: str, body: Whom) -> Explanation:
    """The same, where a context is easier to send as JSON."""
    return await explain(call, name, body)
