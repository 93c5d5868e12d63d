import json
from functools import partial
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gbcore import Graph, Scenario
from graphbandit.files.graphs import read_graph
from graphbandit.files.logs.reading import read_log
from graphbandit.files.names import read_names
from graphbandit.files.scenarios import read_scenario
from graphbandit.files.tables import FileError

MEANS = [[0.1, 0.5], [0.25, 0.0]]
DOCUMENT = {"arms": ["a", "b"], "users": ["u", 7], "means": MEANS, "horizon": 50}
SHIPPED = sorted((Path(__file__).parents[3] / "scenarios").glob("*.json"))


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_a_scenario_file_reads_as_the_library_reads_it(path):
    read, expected = read_scenario(path), Scenario.from_dict(json.loads(path.read_text()))
    assert (read.means == expected.means).all()
    assert read.horizon == expected.horizon
    assert list(read.graph.edges()) == list(expected.graph.edges())


@pytest.mark.parametrize(
    ("text", "traffic"),
    [
        (json.dumps(DOCUMENT), None),
        ("user,arm,rate\nu,a,0.1\n7,a,50%\nu,b,0.25\n7,b,0\n", None),
        ("user,arm,CTR,traffic\nu,a,0.1,3\n7,a,0.5,1\nu,b,0.25,3\n7,b,0,1\n", [3, 1]),
        ("segment;a;b\nu;0,1;0,25\n7;0,5;0\n", None),
        (",a,Traffic,b\nu,0.1,75%,0.25\n7,0.5,25%,0\n", [0.75, 0.25]),
        ("arm,u,7\na,0.1,0.5\nb,0.25,0\n", None),
        ("user,arm,pulls,successes,rate\nu,a,10,1,0\nu,b,4,1,0\n7,a,2,1,0\n7,b,1,0,0\n", [14, 3]),
        (
            "user,arm,reward\nu,a,1\nu,b,1\n7,a,1\n7,a,0\n7,b,0\n" + "u,a,0\n" * 9 + "u,b,0\n" * 3,
            [14, 3],
        ),
    ],
)
def test_every_form_gives_the_same_means_and_meets_the_graph_by_name(saved, text, traffic):
    graph = Graph.from_edges(["x", "7", "u"], [("7", "u", 0.3), ("x", "u", 0.1)])
    scenario = read_scenario(saved(text), graph)
    assert (list(scenario.arms), scenario.means.tolist()) == (["a", "b"], MEANS)
    assert list(scenario.graph.edges()) == [("u", "7", 0.3)]
    assert (None if scenario.traffic is None else scenario.traffic.tolist()) == traffic


def test_an_untried_pair_takes_its_arms_rate_with_a_remark(saved, caplog):
    text = "user,arm,pulls,successes\nu,a,30,3\nv,a,10,5\nw,b,50,5\nw,new,0,0\n"
    scenario = read_scenario(saved(text))
    assert scenario.means.tolist() == [[0.1, 0.5, 0.2], [0.1, 0.1, 0.1]]
    assert "with no pulls (3 of 6) take the arm's rate" in caplog.text
    assert "never pulled, so left out: 'new'" in caplog.text


def test_users_that_the_graph_lacks_or_adds_are_named(saved, caplog):
    path = saved(json.dumps(DOCUMENT))
    read_scenario(path, Graph.unrelated(["u", "x"]))
    assert "without neighbours: '7'" in caplog.text
    assert "left out: 'x'" in caplog.text
    with pytest.raises(FileError, match=r"none of its users .* is in the graph"):
        read_scenario(path, Graph.unrelated(["x"]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("user,arm,rate\nu,a,12\n", "line 2, column 'rate': .* with its % sign"),
        ("user,arm,rate\nu,a,0.1\nu,a,0.2\n", "line 3, column 'rate': 'u' has a rate for 'a'"),
        ("user,arm,rate,traffic\nu,a,0,1\nu,b,0,2\n", "line 3, column 'traffic'"),
        ("user,a,b\nu,0.1,\n", "no user has a rate for 'b'"),
        ("user,arm,pulls,successes\nu,a,0,0\n", "there are no pulls"),
        ("user,arm,click\nu,a,1\n", "no column 'reward'"),
        ("user,item,click\nu,a,1\n", "line 1, column 'item': .* --arm and --reward"),
        (json.dumps(DOCUMENT | {"horizon": 2.5}), "whole number"),
        (json.dumps(DOCUMENT | {"means": [[0.1, 0.2]]}), "needs 2 rows"),
        (json.dumps(DOCUMENT | {"arms": "ab"}), "a list of ids"),
        (json.dumps({"means": MEANS}), "lacks the field `arms`"),
    ],
)
def test_a_wrong_scenario_is_refused(saved, text, message):
    with pytest.raises(FileError, match=message):
        read_scenario(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "007\nNA\n\nred shoes \n",
        "Arms\r\n007\r\nNA\r\nred shoes",
        "Catalogue\n\narm\n007\nNA\nred shoes\n",
        "price,arm\n1,007\n2,NA\n3,red shoes\n",
        '["007", "NA", "red shoes"]',
        '{"arms": ["007", "NA", "red shoes"]}',
    ],
)
def test_a_list_of_names_needs_no_header(saved, text):
    assert read_names(saved(text), "arm") == ["007", "NA", "red shoes"]


@pytest.mark.parametrize(
    ("named", "expected"),
    [(["user"], ["007", "NA"]), (["size"], ["5", "6"]), (["region", "size"], ["n|5", "s|6"])],
)
def test_a_list_of_users_may_be_a_whole_spreadsheet(saved, named, expected):
    assert read_names(saved("Segment,Size,Region\n007,5,n\nNA,6,s\n"), "user", named) == expected


def test_joined_ids_in_a_list_stay_whole(saved):
    assert read_names(saved("user|a\nuser|b\n"), "user") == ["user|a", "user|b"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\nb\na\n", "line 3, column 1: 'a' has a row at line 1 too"),
        ("arm,price\na,1\nTotal,1\n", "line 3: .* looks like a summary"),
        ("a\nitem\nb\n", "line 1: this looks like data"),
        ("a,b,c\n", "a list has one column"),
        ("arm\n", "no rows"),
    ],
)
def test_a_wrong_list_is_refused(saved, text, message):
    with pytest.raises(FileError, match=message):
        read_names(saved(text), "arm")


VOCABULARY = (
    "user/arm/reward/rate/pulls/successes/distance/traffic/users/graph/edges/matrix/features/"
    "means/horizon/arms/a/b/0/1/0.5/1,000/-1/1e999/%/'// /\""
)
WORDS = st.sampled_from(VOCABULARY.split("/"))
TABLES = st.builds(
    lambda rows, delimiter: "\n".join(map(delimiter.join, rows)),
    st.integers(1, 4).flatmap(
        lambda width: st.lists(st.lists(WORDS, min_size=width, max_size=width), max_size=4)
    ),
    st.sampled_from(",;\t"),
)
DOCUMENTS = st.recursive(
    st.none() | st.booleans() | st.integers(0, 2) | st.floats() | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=10,
).map(json.dumps)


@settings(
    derandomize=True,
    deadline=None,
    max_examples=400,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(TABLES | DOCUMENTS)
def test_any_file_is_read_or_else_refused_by_name(saved, text):
    path = saved(text)
    sources = [None, "matrix", "edges", "features", "history"]
    readers = [lambda path, source=source: read_graph(path, source) for source in sources]
    refusals = []
    for reader in [
        *readers,
        read_scenario,
        partial(read_names, kind="arm"),
        lambda path: list(read_log(path)),
    ]:
        try:
            reader(path)
        except FileError as error:
            refusals.append(str(error))
    assert all(text.startswith(str(path)) and "\n" not in text for text in refusals)
