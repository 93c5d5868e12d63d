from itertools import combinations

import numpy as np
import pytest

from gbcore import Graph
from service.dashboard.drawing import chart, heat_map, network
from service.dashboard.paging import page_of
from service.dashboard.rendering import percent, prose


def series(buckets):
    nothing = {"pulls": 0, "successes": 0}
    points = [
        {"time": "2026-01-01T00:00:00.000Z", "holdout": nothing}
        | {"strategy": {"pulls": pulls, "successes": successes}}
        for pulls, successes in buckets
    ]
    return {"bucket_seconds": 60, "points": points}


def test_quiet_buckets_are_joined_and_no_pull_is_lost():
    drawn = chart.draw(series([(10, 0), (0, 0), (90, 50), (100, 75), (1, 0)]))
    dots = drawn.lines["strategy"].dots
    assert [(dot.pulls, dot.rate) for dot in dots] == [(100, 0.5), (101, 75 / 101)]
    assert [label for _, label in drawn.rates] == ["0%", "20%", "40%", "60%", "80%"]
    assert dots[0].y == 37.5
    assert chart.draw(series([(0, 0)])) is None


def test_a_line_spans_only_the_time_in_which_its_group_had_pulls():
    drawn = chart.draw(series([(0, 0), (0, 0), (50, 20), (0, 0)]))
    assert {group: line[1:] for group, line in drawn.lines.items()} == {"strategy": (50, 75)}


def test_low_click_rates_fill_the_chart_and_the_heat_map():
    assert chart.draw(series([(10_000, 23)])).rates[-1] == (0, "0.25%")
    cells = [
        heat_map.Cell(1, 1, 0, True, 0.003, False),
        heat_map.Cell(5000, 10, 0, False, 0.002, True),
    ]
    top = heat_map.top_rate([heat_map.Row("u", [], cells)])
    assert [cell.shade(top) for cell in cells] == [heat_map.SHADES / 2, heat_map.SHADES]


@pytest.mark.parametrize("distance", [0, 0.1])
def test_users_who_are_all_alike_are_drawn_apart_and_without_a_hub(distance):
    users = [str(number) for number in range(network.MOST_USERS)]
    graph = Graph.from_edges(users, [(*pair, distance) for pair in combinations(users, 2)])
    nodes, links = network.draw(graph, [])
    assert max(sum(node in link[:2] for link in links) for node in nodes) <= 8
    points = np.array([(node.x, node.y) for node in nodes])
    assert ((points >= 0) & (points <= 100)).all()
    assert (
        min(np.hypot(*(one - other) / network.ROOM) for one, other in combinations(points, 2)) > 0.7
    )


def test_a_large_graph_is_drawn_around_the_user():
    users = [str(number) for number in range(1000)]
    graph = Graph.from_edges(users, [(users[n], users[n + 1], 0.01) for n in range(998)])
    shown = [int(node.user) for node in network.draw(graph, [500]).nodes]
    assert len(shown) == network.MOST_USERS
    assert all(abs(user - 500) <= network.MOST_USERS for user in shown)
    assert network.draw(graph, [999]) is None


def test_the_exact_name_is_found_before_busier_ones():
    names = ["b10", "B11", "b1", "c"]
    assert page_of(names, "b1", 1, 2, np.array([5, 9, 0, 99])).positions == [2, 1]
    assert page_of(names, "b1", 7, 2, np.array([5, 9, 0, 99])).positions == [0]
    assert page_of([], "b1", 1, 2).positions == []


def test_a_rate_is_rounded_neither_to_nothing_nor_to_all():
    rates = (0, 0.00001, 0.0012, 0.034, 0.5, 0.997, 0.99999, 1)
    assert [*map(percent, rates)] == [
        "0%", "<0.01%", "0.12%", "3.4%", "50%", "99.7%", ">99.9%", "100%",
    ]  # fmt: skip


def test_prose_escapes_inside_and_outside_code():
    assert prose("<a> `<b>` c") == "&lt;a&gt; <code>&lt;b&gt;</code> c"
    assert prose("a ` b") == "a ` b"
