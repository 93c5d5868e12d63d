"""Changing the arms, the users and the graph of a live deployment."""

import itertools
from collections.abc import Sequence
from typing import Self

from pydantic import Field, model_validator
from pydantic_core import to_json
from starlette.responses import Response
from typing_extensions import TypedDict

from gbcore import Graph
from gbcore.graph.neighbours import Edge
from gbcore.names import ANONYMOUS, NameIndex
from service import limits
from service.deployments import arms, changing, visitors
from service.deployments.graph_input import EdgeTable
from service.http.fields import Arms, Details, Model, Users
from service.http.graph_fields import Edges, GraphFields
from service.http.route import Call, bulky, new_router
from service.problems import Problem
from service.reports import views
from service.reports.views import Description
from service.store import sweeping
from service.writing.batch import Batch
from service.writing.job import Job

router = new_router("live changes")
ATTEMPTS = 5


def _refuse_overlap(one: Sequence[str], other: Sequence[str], fields: str) -> None:
    if both := set(one) & set(other):
        raise ValueError(f"{min(both)!r} is in both {fields}; list it in one")


class ArmChanges(Model):
    add: Arms = Field([], description="A retired arm comes back with its counts")
    retire: Arms = Field([])
    purge: Arms = Field([], description="Retired arms to forget for good, with their counts")
    details: Details = Field({}, description="By arm. A field that is given replaces the old one.")

    @model_validator(mode="after")
    def _apart(self) -> Self:
        _refuse_overlap(self.add, self.retire, "add and retire")
        _refuse_overlap(self.add, self.purge, "add and purge")
        return self


class UserChanges(Model):
    add: Users = Field([])
    remove: Users = Field([], description="All that is stored of them is erased")
    edges: Edges | None = Field(None, description="user, user and distance")

    @model_validator(mode="after")
    def _apart(self) -> Self:
        _refuse_overlap(self.add, self.remove, "add and remove")
        _refuse_overlap(self.edges.names if self.edges else [], self.remove, "edges and remove")
        return self


class NewGraph(GraphFields):
    """A graph, bare or under `graph` as `graphbandit graph` prints it."""

    users: Users | None = Field(None, description="The order of a matrix, if not the deployment's")
    graph: GraphFields | None = None

    def forms(self) -> list[object]:
        return [*super().forms(), self.graph]

    def build_for(self, known: Sequence[str]) -> Graph:
        known_users = NameIndex("user", known)
        for user in self.users or ():
            if user not in known_users:
                raise Problem(
                    422, "invalid_graph", f"users: {user!r} is not in the deployment; add it first"
                )
        return (self.graph or self).build(known if self.users is None else self.users)


class StoredGraph(TypedDict):
    users: list[str]
    edges: list[Edge]


@router.patch("/deployments/{name}/arms")
async def change_arms(call: Call, name: str, body: ArmChanges) -> Description:
    """A retired arm is never served, but feedback for it still counts until it is purged."""
    details = {arm: given.model_dump(exclude_unset=True) for arm, given in body.details.items()}
    job = Job(
        lambda batch: arms.change_arms(batch, body.add, body.retire, body.purge, details),
        reconfigures=True,
    )
    await call.registry.submit(name, job)
    return await call.registry.read(name, views.describe)


@router.patch("/deployments/{name}/users")
@bulky
async def change_users(call: Call, name: str, body: UserChanges) -> Description:
    """Adds users, sets the distances in `edges`, and removes users: all of it or none."""
    registry = call.registry
    for _ in range(ATTEMPTS):
        # Closing a large graph is slow, so it is done outside the lock, on the graph as it was.
        before, mark = await registry.read(name, lambda batch: (batch.learner.graph, _mark(batch)))
        graph = (
            await registry.chore(_extended, before, body.add, body.edges) if body.edges else None
        )
        job = _user_changes(body, graph, mark)
        if await registry.submit(name, job):
            if body.remove:
                await registry.chore(
                    sweeping.in_steps, sweeping.erase_step, registry.database, name
                )
            return await registry.read(name, views.describe)
    raise Problem(503, "overloaded", "others are changing this graph just now; try again")


@router.delete("/deployments/{name}/visitors/{visitor:path}", status_code=204)
async def erase_visitor(call: Call, name: str, visitor: str) -> Response:
    """Unlinks a person from all that is stored. Their decisions still count."""
    if not visitor:
        raise Problem(422, "invalid_request", "visitor: give the id at the end of the path")
    await call.registry.submit(name, visitors.erase(visitor))
    if file := call.registry.database.file:
        file.log_holds_erased = True  # for housekeeping, since erasures may come in thousands
    return Response(status_code=204)


def _mark(batch: Batch) -> tuple[int, int]:
    return batch.head.epoch, batch.head.graph_version


def _extended(graph: Graph, added: Sequence[str], edges: EdgeTable) -> Graph:
    known = set(graph.users)
    new = [user for user in dict.fromkeys(added) if user not in known]
    limits.check_size(1, len(known - {ANONYMOUS}) + len(new))
    return graph.with_users(new).with_edges(edges)


def _user_changes(body: UserChanges, graph: Graph | None, mark: tuple[int, int]) -> Job[bool]:
    """Does nothing, and answers False, if the graph has changed since `mark`."""

    def run(batch: Batch) -> bool:
        if graph and _mark(batch) != mark:
            return False
        leaving = [batch.learner.users[user] for user in body.remove]
        batch.expect_rows(len(body.add) + len(leaving) * (len(batch.learner.arms) + 1))
        changing.add_users(batch, body.add)
        if graph:
            changing.replace_graph(batch, graph)
        if leaving:
            changing.remove_users(batch, leaving)
        return True

    return Job(run, reconfigures=True)


@router.get("/deployments/{name}/graph", response_model=StoredGraph)
async def read_graph(call: Call, name: str) -> Response:
    """Every stored pair nearer than 1, once, after closing under shortest paths."""
    graph = await call.registry.read(name, lambda batch: batch.learner.graph)
    return Response(await call.registry.chore(_graph_json, graph), media_type="application/json")


def _graph_json(graph: Graph) -> bytes:
    """In parts, since one call for millions of edges would hold the interpreter lock too long."""
    edges = graph.edges()
    parts = iter(lambda: to_json(list(itertools.islice(edges, 10_000)))[1:-1], b"")
    return b'{"users":%b,"edges":[%b]}' % (to_json(views.named(graph.users)), b",".join(parts))


@router.put("/deployments/{name}/graph")
@bulky
async def replace_graph(call: Call, name: str, body: NewGraph) -> Description:
    """Counts stay. Users whom the new graph leaves out have no neighbours."""
    users = await call.registry.read(name, lambda batch: views.named(batch.learner.users.names))
    graph = await call.registry.chore(body.build_for, users)
    job = Job(lambda batch: changing.replace_graph(batch, graph), reconfigures=True)
    await call.registry.submit(name, job)
    return await call.registry.read(name, views.describe)
