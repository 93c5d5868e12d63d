"""Graphs and scenarios kept as JSON documents."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gbcore import Graph, InputError, Scenario
from graphbandit.files.cells import checked_id
from graphbandit.files.locations import Place, shown

GRAPH_KINDS = {"matrix", "edges", "features"}


@contextmanager
def faults_of(place: Place) -> Iterator[None]:
    """Puts the file's name before what the library refuses."""
    try:
        yield
    except InputError as error:
        raise place.error(str(error).removeprefix("graph: ").removeprefix("scenario: ")) from None


def document_graph(document: dict[str, Any], place: Place, scale: float | None = None) -> Graph:
    """From `{users, graph}`, or from a graph's own fields with or without `users` beside them."""
    bare = {name: document[name] for name in document.keys() & {*GRAPH_KINDS, "scale"}}
    fields = document.get("graph", bare or None)
    if not isinstance(fields, dict | None):
        raise place.error("`graph` is an object with `matrix`, `edges` or `features`")
    fields = dict(fields or {})
    named: list[str] = []
    if "matrix" in fields:
        _check_numbers(fields["matrix"], "matrix", 2, place)
    if "edges" in fields:
        fields["edges"] = list(_edges(fields["edges"], place))
        named = [user for edge in fields["edges"] for user in edge[:2]]
    if "features" in fields:
        if not isinstance(fields["features"], dict):
            raise place.error("`features` maps each user to a list of numbers")
        named = names_in(list(fields["features"]), "features", place)
        for user in named:
            _check_numbers(fields["features"][user], f"features[{shown(user)}]", 1, place)
        fields["scale"] = fields.get("scale") if scale is None else scale
        if fields["scale"] is not None:
            _check_numbers(fields["scale"], "scale", 0, place)
    elif scale is not None:
        raise place.error("--scale goes with features, but this file holds distances")
    if "users" in document:
        users = names_in(document["users"], "users", place)
    else:
        users = list(dict.fromkeys(named))
    if not users:
        raise place.error("no user is named; list them in the field `users`")
    if len(set(users)) < len(users):
        twice = next(user for at, user in enumerate(users) if user in users[:at])
        raise place.error(f"`users` lists {shown(twice)} twice")
    with faults_of(place):
        return Graph.from_dict(users, fields or None)


def document_scenario(document: dict[str, Any], place: Place) -> Scenario:
    for field in ("arms", "users", "means", "horizon"):
        if field not in document:
            raise place.error(f"the scenario lacks the field `{field}`")
    _check_numbers(document["means"], "means", 2, place)
    _check_numbers(document["horizon"], "horizon", 0, place)
    if document["horizon"] % 1:
        raise place.error("`horizon` is a whole number of rounds")
    if document.get("traffic") is not None:
        _check_numbers(document["traffic"], "traffic", 1, place)
    names = {field: names_in(document[field], field, place) for field in ("arms", "users")}
    with faults_of(place):
        return Scenario.from_dict(document | names | {"graph": None})


def names_in(values: Any, field: str, place: Place) -> list[str]:
    """As in the API, a whole number means its digits."""
    if not isinstance(values, list):
        raise place.error(f"`{field}` is {_shown(values)}, but a list of ids is needed")
    try:
        for value in values:
            if type(value) not in (str, int):
                raise ValueError(f"{_shown(value)} is not an id; write it in quotes")
        return [checked_id(str(value)) for value in values]
    except ValueError as error:
        raise place.error(f"in `{field}`, {error}") from None


def _edges(edges: Any, place: Place) -> Iterator[list[Any]]:
    for position, edge in enumerate(edges if isinstance(edges, list) else [edges]):
        field = f"edges[{position}]"
        if not isinstance(edge, list) or len(edge) != 3:
            raise place.error(f"`{field}` is {_shown(edge)}, but an edge is [user, user, distance]")
        _check_numbers(edge[2], f"{field}[2]", 0, place)
        yield [*names_in(edge[:2], field, place), edge[2]]


def _check_numbers(value: Any, field: str, depth: int, place: Place) -> None:
    """`value` is a number, inside `depth` levels of lists."""
    if depth and isinstance(value, list):
        for position, part in enumerate(value):
            if depth > 1 or type(part) is not float:
                _check_numbers(part, f"{field}[{position}]", depth - 1, place)
    elif depth or not (type(value) is float or (type(value) is int and abs(value) < 1e300)):
        needed = "list" if depth else "number"
        raise place.error(f"`{field}` is {_shown(value)}, but a {needed} is needed")


def _shown(value: Any) -> str:
    return shown(json.dumps(value))[1:-1]
