"""A graph as a request gives it."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, ValidateAs, model_validator

from gbcore import Graph
from service import limits
from service.deployments.graph_input import EdgeTable
from service.http.fields import Model, Name, Rows

Edges = Annotated[EdgeTable, ValidateAs(Rows[tuple[Name, Name, float]], EdgeTable.of)]
Distances = Annotated[list[float], Field(fail_fast=True, max_length=limits.MATRIX_USERS)]
Matrix = Annotated[list[Distances], Field(fail_fast=True, max_length=limits.MATRIX_USERS)]
Vector = Annotated[list[float], Field(fail_fast=True, max_length=limits.FEATURES)]


class GraphFields(Model):
    """Exactly one of `matrix`, `edges` and `features`."""

    matrix: Matrix | None = Field(None, description="Distances, in the order of the users")
    edges: Edges | None = Field(None, description="user, user and distance")
    features: Annotated[dict[Name, Vector], Field(max_length=limits.USERS)] | None = None
    scale: float | None = Field(None, description="With `features`: what stretches the distances")

    def forms(self) -> list[object]:
        return [self.matrix, self.edges, self.features]

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(form is not None for form in self.forms()) != 1:
            raise ValueError("give exactly one of matrix, edges and features")
        if self.scale is not None and self.features is None:
            raise ValueError("`scale` can be used only with `features`")
        return self

    def build(self, users: Sequence[str]) -> Graph:
        """Slow for a large graph, so call it in a thread."""
        if self.edges is not None:
            return self.edges.graph(users)
        given = ((name, getattr(self, name)) for name in ("matrix", "features", "scale"))
        return Graph.from_dict(users, {name: value for name, value in given if value is not None})
