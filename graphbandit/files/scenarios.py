"""A problem to simulate, from a scenario file or from the rates, counts or log that a user has."""

from dataclasses import replace

import numpy as np

from gbcore import Graph, Scenario
from gbcore.compiled import Floats
from graphbandit.files.cells import is_number
from graphbandit.files.documents import document_graph, document_scenario, faults_of
from graphbandit.files.graphs import count_tables, match_graph
from graphbandit.files.headers import Row, heading_key
from graphbandit.files.json_values import read_document
from graphbandit.files.locations import FilePath, Place, listed, shown
from graphbandit.files.logs.columns import DEFAULT_COLUMNS, Columns
from graphbandit.files.logs.ids import Pairs, Users, id_columns, rows_by_user
from graphbandit.files.logs.outcomes import count_columns, number_the_columns
from graphbandit.files.logs.reading import Log, PairCounts
from graphbandit.files.tables import Progress, Table, open_table

RATE_HEADINGS = ("rate", "mean", "ctr", "reward rate", "click rate", "conversion rate")
# A table states no horizon.
ROUNDS_A_PAIR, FEWEST_ROUNDS, MOST_ROUNDS = 100, 10_000, 100_000
FEW_PULLS = 30

# Users, arms, rates `[user][arm]` with NaN where unknown, and each user's traffic if stated.
Rates = tuple[list[str], list[str], Floats, Floats | None]


def read_scenario(
    path: FilePath,
    graph: Graph | None = None,
    columns: Columns = DEFAULT_COLUMNS,
    progress: Progress | None = None,
) -> Scenario:
    """`graph` is matched by name, and replaces a scenario file's own."""
    place = Place(path)
    if document := read_document(path, {"means", "horizon"}):
        scenario = document_scenario(document, place)
        if graph is None:
            return replace(scenario, graph=document_graph(document, place))
        return replace(scenario, graph=match_graph(graph, scenario.graph.users, path))
    with open_table(path, [*columns.headings, *RATE_HEADINGS], progress) as table:
        users, arms, rates, traffic = _rates(table, columns)
    if unknown := [arm for arm, gaps in zip(arms, np.isnan(rates).T, strict=True) if gaps.all()]:
        raise place.error(f"no user has a rate for {listed(unknown)}")
    rates = _filled(rates, np.nanmean(rates, axis=0), "no rate", place)
    graph = Graph.unrelated(users) if graph is None else match_graph(graph, users, path)
    horizon = min(max(ROUNDS_A_PAIR * rates.size, FEWEST_ROUNDS), MOST_ROUNDS)
    with faults_of(place):
        return Scenario(arms, graph, np.ascontiguousarray(rates.T), horizon, traffic)


def read_rates(path: FilePath, columns: Columns = DEFAULT_COLUMNS) -> Rates:
    """Only the rates that the file gives: no gap is filled."""
    if document := read_document(path, {"means", "horizon"}):
        scenario = document_scenario(document, Place(path))
        return list(scenario.graph.users), list(scenario.arms), scenario.means.T, scenario.traffic
    with open_table(path, [*columns.headings, *RATE_HEADINGS]) as table:
        return _rates(table, columns, fill=False)


def _rates(table: Table, columns: Columns, fill: bool = True) -> Rates:
    if not table.first_rows:
        raise table.file_place.error("there are no rows under the header")
    number_the_columns(table, columns)
    has_arm = table.find(columns.arm) is not None
    if (
        has_arm
        and all(table.find(name) is None for name in columns.user)
        and _is_wide(table)
        and not columns.successes
    ):
        arms, users, rates, _ = _wide(table, Users(table, [table.column(columns.arm, "")]), "user")
        return users, arms, rates.T, None
    if has_arm and all(table.find(name) is None for name in columns.user):
        columns = replace(columns, may_lack_user=True)
    if not has_arm and columns.arm == DEFAULT_COLUMNS.arm:
        return _wide(table, Users(table, id_columns(table, columns)), "arm")
    rate = table.find_any(RATE_HEADINGS)
    is_log = table.find(columns.reward) not in (None, rate)
    if rate is None or is_log or count_columns(table, columns):
        return _observed(Log(table, columns).counts(), table.file_place, fill)
    return _long(table, Pairs(table, replace(columns, may_lack_user=False)), rate)


def _is_wide(table: Table) -> bool:
    """With a row for each arm, and none of the headings of a log or of counts."""
    taken = {
        heading_key(name) for name in (*RATE_HEADINGS, "reward", "pulls", "impressions", "trials")
    }
    arms = [row[0] for row in table.first_rows]
    return len(set(arms)) == len(arms) and taken.isdisjoint(map(heading_key, table.header))


def _wide(table: Table, ids: Users, across: str) -> Rates:
    traffic_column = table.find("traffic") if across == "arm" else None
    columns = [at for at in table.columns_beside(ids.columns) if at != traffic_column]
    if not columns:
        raise table.header_place.error(f"there is no column of rates for any {across}")
    headings = list(table.names_across(columns, across))
    cure = "for a log, name its columns with --arm and --reward"
    for column in columns:
        if not any(is_number(row[column]) or not row[column] for row in table.first_rows):
            raise table.error(
                f"this column holds text, not the rates of one {across}; {cure}", column
            )
    names, rates, traffic = [], [], []
    for name, row in rows_by_user(table, ids, cure):
        names.append(name)
        rates.append([_rate(table, row, column) for column in columns])
        if traffic_column is not None:
            traffic.append(_traffic(table, row, traffic_column))
    return names, headings, np.array(rates), np.array(traffic) if traffic else None


def _long(table: Table, pairs: Pairs, rate_column: int) -> Rates:
    traffic_column = table.find("traffic")
    given: dict[tuple[str, str], float] = {}
    traffic: dict[str, float] = {}
    for row in table.rows:
        user, arm = pair = pairs.of(row)
        if pair in given:
            raise table.error(f"{shown(user)} has a rate for {shown(arm)} above", rate_column)
        given[pair] = _rate(table, row, rate_column)
        if traffic_column is not None:
            visits = _traffic(table, row, traffic_column)
            if traffic.setdefault(user, visits) != visits:
                raise table.error(
                    f"the traffic of {shown(user)} is {traffic[user]:g} above; "
                    "give the user's whole traffic in each of its rows",
                    traffic_column,
                )
    users, arms = (list(dict.fromkeys(names)) for names in zip(*given, strict=True))
    rates = np.array([[given.get((user, arm), np.nan) for arm in arms] for user in users])
    return users, arms, rates, np.array(list(traffic.values())) if traffic else None


def _rate(table: Table, row: Row, column: int) -> float:
    return table.share(row[column], column) if row[column].strip() else np.nan


def _traffic(table: Table, row: Row, column: int) -> float:
    visits = table.number(row[column], column)
    if visits < 0:
        raise table.error("traffic cannot be negative", column)
    return visits


def _observed(counts: PairCounts, place: Place, fill: bool) -> Rates:
    users, arms, pulls, successes = count_tables(counts)
    users = [user or "everyone" for user in users]
    tried = pulls.any(axis=0)
    if not tried.any():
        raise place.error("there are no pulls, so there are no rates")
    if not tried.all():
        place.remark(f"never pulled, so left out: {listed(np.array(arms)[~tried].tolist())}")
    arms = [arm for arm, kept in zip(arms, np.ravel(tried), strict=True) if kept]
    pulls, successes = pulls[:, tried], successes[:, tried]
    if (typical := np.median(pulls[pulls > 0])) < FEW_PULLS:
        place.remark(
            f"the typical rate rests on {typical:g} pulls, so users will look more different "
            "than they are; fewer, larger segments give a truer comparison"
        )
    rates = np.where(pulls > 0, successes / np.maximum(pulls, 1), np.nan)
    if fill:
        rates = _filled(rates, successes.sum(axis=0) / pulls.sum(axis=0), "no pulls", place)
    return users, arms, rates, pulls.sum(axis=1).astype(np.float64)


def _filled(rates: Floats, arm_rates: Floats, lack: str, place: Place) -> Floats:
    unknown = np.isnan(rates)
    if unknown.any():
        place.remark(
            f"pairs of user and arm with {lack} ({unknown.sum():,} of {rates.size:,}) "
            "take the arm's rate over the other users"
        )
    return np.where(unknown, arm_rates, rates)
