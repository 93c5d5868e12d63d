"""Import and export. Both go through a temporary file, so a slow caller holds no transaction."""

import tempfile
from typing import IO, Annotated, Any, Self

from fastapi import Query
from pydantic import Field, ValidateAs, model_validator
from starlette.responses import Response

from gbcore.bandit import snapshot
from service import limits
from service.deployments import importing, saved_bandits
from service.deployments.importing import CountTable, Imported
from service.http.fields import Amount, Attributes, DeploymentName, Model, Name, Row, Rows
from service.http.route import Call, bulky, new_router
from service.http.spooling import no_room, spooled_response
from service.reports import exporting, views
from service.reports.views import Description
from service.store import archive
from service.store.engines.database import Database
from service.writing.state import State

router = new_router("import and export")
JSON_LINES = "application/x-ndjson"
LINES: dict[str, Any] = {"content": {JSON_LINES: {"schema": {"type": "string"}}}}
Tally = Annotated[int, Field(ge=0, le=limits.PULLS)]


class Import(Model):
    counts: Annotated[
        CountTable, ValidateAs(Rows[tuple[Name | None, Name, Tally, Tally]], CountTable.of)
    ] = Field(default_factory=lambda: CountTable.of([]), description="user, arm, pulls, successes")
    counts_by_context: list[Row[tuple[Name | None, Name, Tally, Tally, Attributes]]] = Field(
        [], fail_fast=True, max_length=limits.CONTEXT_ROWS, description="The same, and a context"
    )
    values: list[Row[tuple[Name | None, Name, Annotated[Tally, Field(ge=1)], Amount]]] = Field(
        [],
        fail_fast=True,
        max_length=limits.ROWS,
        description="user, arm, some of their successes, and the sum of those successes' values",
    )
    import_id: Name | None = Field(None, description="Without it, equal counts are one import")
    add_missing: bool = Field(False, description="Add the arms and users that are not there")

    @model_validator(mode="after")
    def _joined(self) -> Self:
        if not self.model_fields_set & {"counts", "counts_by_context"}:
            raise ValueError("counts: it is required")
        if self.counts_by_context:
            self.counts = self.counts.with_contexts(self.counts_by_context)
        if self.values:
            self.counts = self.counts.with_values(self.values)
        return self


class Subject(Model):
    what: exporting.Subject = "counts"


class Target(Model):
    deployment: DeploymentName


@router.post("/deployments/{name}/import")
@bulky
async def import_counts(call: Call, name: str, body: Import) -> Imported:
    """Adds counts from elsewhere: all or none, and once however often they are sent."""
    job = importing.import_counts(body.counts, body.import_id, body.add_missing)
    return await call.registry.submit(name, job)


@router.get("/deployments/{name}/export", response_class=Response, responses={200: LINES})
async def export(call: Call, name: str, query: Annotated[Subject, Query()]) -> Response:
    """JSON Lines. `holdout` is the random decisions that have a reward; `deployment` is all."""
    lines = exporting.export(call.registry.database, name, query.what)
    return await spooled_response(call.registry, lines, JSON_LINES)


@router.post("/restore", status_code=201, openapi_extra={"requestBody": LINES})
async def restore(call: Call, query: Annotated[Target, Query()]) -> Description:
    """Makes a deployment from an export of a whole one, or from a file of `Bandit.save`."""
    with tempfile.TemporaryFile() as file:
        try:
            async for chunk in call.stream():
                file.write(chunk)
            file.seek(0)
        except OSError as error:
            raise no_room(error) from None
        database = call.registry.database
        await call.registry.chore(_restore, database, file, query.deployment)
    return await call.registry.read(query.deployment, views.describe)


def _restore(database: Database, file: IO[bytes], name: str) -> None:
    is_bandit = snapshot.START in file.read(len(snapshot.START) + 3)  # after any byte order mark
    file.seek(0)
    if is_bandit:
        saved_bandits.restore(
            database, snapshot.Snapshot.parse(file.read(), "the file"), name, State
        )
    else:
        archive.restore(database, file, name, State)
