"""A graph from any file that can give one, and back to the fields of the API."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gbcore import Graph
from gbcore.compiled import Ints
from graphbandit.files import distance_tables, feature_tables
from graphbandit.files.cells import is_number
from graphbandit.files.documents import GRAPH_KINDS, document_graph, faults_of
from graphbandit.files.graph_summary import describe
from graphbandit.files.json_values import read_document
from graphbandit.files.locations import FilePath, Place, listed
from graphbandit.files.logs.columns import DEFAULT_COLUMNS, Columns
from graphbandit.files.logs.ids import remark_on_alike
from graphbandit.files.logs.reading import Log, PairCounts
from graphbandit.files.tables import Progress, Table, open_table

__all__ = [
    "count_tables",
    "describe",
    "graph_fields",
    "history_graph",
    "match_graph",
    "read_graph",
    "read_graph_and_rate",
    "require_overlap",
    "reward_rate",
]

EDGE_HEADINGS = ("source", "target", "distance")
KINDS = {"matrix": "a matrix of distances", "edges": "a list of distances", "features": "features"}


def read_graph(
    path: FilePath,
    source: str | None = None,
    columns: Columns = DEFAULT_COLUMNS,
    scale: float | None = None,
    progress: Progress | None = None,
) -> Graph:
    """`source` is "matrix", "edges", "features" or "history"; None lets the file tell."""
    return read_graph_and_rate(path, source, columns, scale, progress)[0]


def read_graph_and_rate(
    path: FilePath,
    source: str | None = None,
    columns: Columns = DEFAULT_COLUMNS,
    scale: float | None = None,
    progress: Progress | None = None,
) -> tuple[Graph, float | None]:
    """The graph, and for `describe` the overall reward rate, if the file is a history."""
    place = Place(path)
    if document := read_document(path, {"graph", "means", *GRAPH_KINDS}):
        return document_graph(document, place, scale), None
    with open_table(path, [*columns.headings, *EDGE_HEADINGS], progress) as table, faults_of(place):
        source = source or _recognised(table, columns)
        if scale is not None and source != "features":
            raise place.error(f"--scale goes with features, not with {source}")
        if not table.first_rows and source != "edges":
            raise place.error("there are no rows under the header")
        if source == "history":
            counts = Log(table, columns).counts()
            return history_graph(counts), reward_rate(counts)
        if source == "features":
            graph = Graph.from_features(*feature_tables.read_features(table, columns), scale)
        elif source == "matrix":
            graph = distance_tables.matrix_graph(table)
        elif not (graph := distance_tables.edge_graph(table)).users:
            raise place.error("there are no rows under the header")
    place.remark(f"read as {KINDS[source]}, of {len(graph.users):,} users")
    remark_on_alike(place, "user", graph.users)
    return graph, None


def _recognised(table: Table, columns: Columns) -> str:
    if columns.arm != DEFAULT_COLUMNS.arm:
        return "history"
    if distance_tables.is_edge_list(table):
        return "edges"
    if distance_tables.is_matrix(table):
        return "matrix"
    if table.find(columns.arm) is not None:
        return "history"
    if feature_tables.is_feature_table(table, columns) and not distance_tables.may_be_a_matrix(
        table
    ):
        return "features"
    if all(map(is_number, table.header)):
        raise table.header_place.error(
            "there is no header; for a log, give the columns' numbers, as in --user 1 --arm 2 "
            "--reward 3, and otherwise say what it holds with --from"
        )
    raise table.header_place.error(
        f"the columns {listed(table.header)} do not tell what the file holds; "
        "say so with --from matrix, edges, features or history"
    )


def count_tables(counts: PairCounts) -> tuple[list[str], list[str], Ints, Ints]:
    """The users and the arms in first-seen order, then pulls and successes `[user][arm]`."""
    users: dict[str, int] = {}
    arms: dict[str, int] = {}
    rows = [users.setdefault(user, len(users)) for user, _ in counts]
    columns = [arms.setdefault(arm, len(arms)) for _, arm in counts]
    tables = np.zeros((2, len(users), len(arms)), np.int64)
    tables[:, rows, columns] = np.fromiter(counts.values(), np.dtype((np.int64, 2))).T
    return list(users), list(arms), tables[0], tables[1]


def history_graph(counts: PairCounts) -> Graph:
    users, _, pulls, successes = count_tables(counts)
    return Graph.from_history(users, pulls, successes)


def reward_rate(counts: PairCounts) -> float | None:
    pulls = sum(pulls for pulls, _ in counts.values())
    return sum(successes for _, successes in counts.values()) / pulls if pulls else None


def require_overlap(graph: Graph, users: Sequence[str], path: FilePath) -> None:
    if users and set(graph.users).isdisjoint(users):
        raise Place(path).error(
            f"none of its users ({listed(list(dict.fromkeys(users)))}) is in the graph, "
            f"which has {listed(list(graph.users))}; ids must match exactly"
        )


def match_graph(graph: Graph, users: Sequence[str], path: FilePath) -> Graph:
    """The graph among the users that `path` names. Says who is in only one of the two."""
    require_overlap(graph, users, path)
    place, known, wanted = Place(path), set(graph.users), set(users)
    if absent := [user for user in users if user not in known]:
        place.remark(f"not in the graph, so without neighbours: {listed(absent)}")
    if spare := [user for user in graph.users if user not in wanted]:
        place.remark(f"only in the graph, so left out: {listed(spare)}")
    return graph.for_users(users)


def graph_fields(graph: Graph) -> dict[str, Any]:
    """The `graph` field of a deployment."""
    return {"edges": [list(edge) for edge in graph.edges()]}
