import json

import numpy as np
import pytest

from gbcore import Graph
from graphbandit.files.graphs import describe, graph_fields, read_graph, read_graph_and_rate
from graphbandit.files.logs.columns import Columns
from graphbandit.files.tables import FileError

EDGES = [["a", "007", 0.1], ["a", "c", 0.25], ["007", "c", 0.2]]
MATRIX = [[0, 0.1, 0.25], [0.1, 0, 0.2], [0.25, 0.2, 0]]
USERS = ["a", "007", "c"]
BY_NAME = {
    user: dict(zip(USERS, row, strict=True)) for user, row in zip(USERS, MATRIX, strict=True)
}


def distances(graph):
    return {frozenset((one, other)): distance for one, other, distance in graph.edges()}


@pytest.mark.parametrize(
    ("source", "text"),
    [
        (None, ",a,007,c\na,0,0.1,0.25\n007,0.1,0,0.2\nc,0.25,0.2,0\n"),
        (None, "user,a,007,c\nc,0.25,0.2,0\na,0,0.1,0.25\n007,0.1,0,0.2\n"),
        (None, "Distances\n\n;a;007;c\na;;;\n007;10%;;\nc;0,25;0,2;\n"),
        (None, ",,a,007,c\n,a,1e-9,0.1,0.25\n,007,,0,0.2\n,c,,,0\n"),
        (None, json.dumps(BY_NAME)),
        ("matrix", "a,007,c\n0,0.1,0.25\n0.1,0,0.2\n0.25,0.2,0\n"),
        ("matrix", "a,007,c,user\n0,0.1,0.25,a\n0.1,0,0.2,007\n0.25,0.2,0,c\n"),
        (None, "one,other,Distance\na,007,0.1\nc,a,0.25\n007,c,0.2\nc,007,0.2\n"),
        (None, "distance,note,to,from\n0.1,x,a,007\n0.25,,a,c\n0.2,,007,c\n"),
        ("edges", "a,007,0.1\na,c,0.25\n007,c,0.2\n"),
        ("edges", ",source,target,weight\n0,a,007,0.1\n1,a,c,0.25\n2,007,c,0.2\n"),
        ("edges", json.dumps(EDGES)),
        (None, json.dumps({"edges": EDGES})),
        (None, json.dumps({"users": USERS, "matrix": MATRIX})),
        (None, json.dumps({"users": USERS, "graph": {"edges": EDGES}, "horizon": 5})),
    ],
)
def test_every_form_of_stated_distances_gives_the_same_graph(saved, source, text):
    assert distances(read_graph(saved(text), source)) == distances(Graph.from_edges(USERS, EDGES))


@pytest.mark.parametrize(
    ("source", "text", "message"),
    [
        (None, ",a,b\nb,-0.3,1\na,1,-0.3\n", "line 2, column 'b': .* similarity .* 1 - similarity"),
        (None, "a,b,similarity\nx,y,0.9\n", "line 1, column 'similarity': .* 1 - similarity"),
        (None, json.dumps({"users": ["a"], "matrix": [[1]]}), "1 - similarity"),
        (None, ",a,b\na,0,0.1\nb,0.2,0\n", "line 3: .* 'b' and 'a' is 0.2 here and 0.1 at line 2"),
        (None, ",a,b\na,0,1.5\nb,1.5,0\n", "line 2, column 'b': .* 0 to 1.* between 'a' and 'b'"),
        (None, ",a,b\na,0,nan\nb,0,0\n", "line 2, column 'b': 'nan' is not a number"),
        (None, ",a,b\na,0.3,0\nb,0,0\n", "line 2, column 'a': 'a' is at '0.3' from itself"),
        (None, ",a,b\na,0,0.1\n", "no row for 'b'"),
        (None, ",a,b\na,0,0.1\na,0,0.1\n", "line 3, column 1: 'a' has a row above"),
        ("matrix", ",a,b\na,0,0.1\nc,0.1,0\n", "line 3, column 1: 'c' has no column"),
        ("matrix", ",a,a\na,0,0\n", "line 1, column 3: the user 'a' has two columns"),
        ("matrix", "0,0.1\n0.1,0\n", "needs the users' ids"),
        ("edges", "a,b,-1\nb,c,0\n", "line 1, column 3: '-1' is not a number from 0 to 1"),
        ("edges", "a,b,0.1\nb,c,0\nb,a,0.2\n", "line 3: .* at line 1, but must be symmetric"),
        ("edges", "a,b\nx,y\n", "an edge list has three columns"),
        ("edges", "source,target,distance\n", "no rows"),
        (None, "user,arm,reward\n", "no rows"),
        (None, "user,friend,w\n1,2,0.5\n2,3,0.5\n", "say so with --from"),
        (None, "user,item,click\nu,a,1\n", "say so with --from"),
        ("features", "user,age\na,1\nb,\nc,2\n", "line 3, column 'age': the cell is empty"),
        ("features", "user,age\na,1\nb,n/a\nc,2\n", "line 3, column 'age': 'n/a' is not"),
        ("features", "user;age\na;1.234\nb;2\n", "line 2, column 'age': .* decimals or thousands"),
        ("features", "user,age\na,1\na,2\n", "line 3, column 'user': 'a' has a row at line 2"),
        ("features", "user,age,Age\na,1,1\n", "both named"),
        ("features", "user,age\na,1\nb,2\nTotal,3\n\n", "line 4: .* looks like a summary"),
        ("features", "a,fr,1\nb,fr,2\n", "line 1: this looks like data, not a header"),
        ("features", "x,y,z\na,p,q,r\nb,p,q,s\n", "line 1: this looks like data"),
        ("features", "user\na\nb\n", "no column of features"),
        (None, '{"matrix": [[0]]}', "list them in the field `users`"),
        (None, '{"users": ["a", "a"], "edges": []}', "lists 'a' twice"),
        (None, '{"users": [1.5], "edges": []}', "1.5 is not an id"),
        (None, '{"users": ["a"], "matrix": [[true]]}', r"`matrix\[0\]\[0\]` is true"),
        (None, '{"edges": [["a", "b"]]}', r"`edges\[0\]` .* \[user, user, distance\]"),
        (None, '{"users": ["a"], "edges": [["a", "b", 0]]}', "unknown user"),
        (None, '{"users": ["a"], "graph": []}', "`graph` is an object"),
    ],
)
def test_a_wrong_graph_is_refused_with_its_place(saved, source, text, message):
    path = saved(text)
    with pytest.raises(FileError, match=message) as refusal:
        read_graph(path, source)
    assert str(refusal.value).startswith(str(path))


@pytest.mark.parametrize(
    ("source", "text"),
    [
        (None, "user,age,spend\na,30,1200.5\n007,41,-3\nc,35,80\n"),
        (None, "age;spend;user\n30;1.200,5;a\n41;-3;007\n35;80;c\n"),
        (None, ",user,age,spend\n0,a,30,1200.5\n1,007,41,-3\n2,c,35,80\n"),
        ("features", "group,age,spend,note\na,30,1200.5,big\n007,41,-3,user\nc,35,80,\n"),
        ("features", '{"a": [30, 1200.5], "007": [41, -3], "c": [35, 80]}'),
        (None, '{"features": {"a": [30, 1200.5], "007": [41, -3], "c": [35, 80]}}'),
    ],
)
def test_every_form_of_features_gives_the_same_graph(saved, source, text):
    expected = Graph.from_features(USERS, [[30, 1200.5], [41, -3], [35, 80]], 0.1)
    assert distances(read_graph(saved(text), source, scale=0.1)) == distances(expected)


def test_text_features_are_categories(saved, caplog):
    path = saved("user,land,new\na,Zoë,yes\nb,zoe\u0308,no\nc,es,no\nd,it,no\n")
    vectors = [[1, 0, 0, 1], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]]
    expected = Graph.from_features(list("abcd"), vectors)
    assert distances(read_graph(path, "features")) == distances(expected)
    assert "'land' as categories: 'zoë', 'es', 'it'" in caplog.text


def test_scale_is_refused_where_it_would_do_nothing(saved):
    for text in (json.dumps({"edges": EDGES}), "a,b,distance\nx,y,0.1\n"):
        with pytest.raises(FileError, match="--scale goes with features"):
            read_graph(saved(text), scale=0.5)


def test_a_log_and_its_counts_give_the_same_graph_and_rate(saved):
    counts = [("u", "a", 200, 20), ("v", "b", 100, 50), ("v", "a", 300, 40), ("u", "b", 400, 190)]
    log = "".join(f"{u},{a},{int(pull < won)}\n" for u, a, n, won in counts for pull in range(n))
    table = "".join(f"{u},{a},{n},{won}\n" for u, a, n, won in counts)
    pulls, successes = np.array([[[200, 400], [300, 100]], [[20, 190], [40, 50]]])
    expected = distances(Graph.from_history(["u", "v"], pulls, successes))
    assert expected
    for text in ("who,item,click\n" + log, "who,item,pulls,successes\n" + table):
        graph, rate = read_graph_and_rate(saved(text), None, Columns(["who"], "item", "click"))
        assert (distances(graph), rate) == (expected, 0.3)


def test_the_fields_of_a_graph_give_it_back():
    graph = Graph.from_edges([*USERS, "alone"], EDGES)
    fields = json.loads(json.dumps(graph_fields(graph)))
    assert distances(Graph.from_dict(graph.users, fields)) == distances(graph)


@pytest.mark.parametrize(
    ("distance", "rate", "words"),
    [
        (0.05, None, "very informative"),
        (0.2, None, "fairly informative"),
        (0.6, None, "barely informative"),
        (1, None, "not informative"),
        (0.05, 0.01, "barely informative"),
        (0.05, 0.99, "barely informative"),
        (0.002, 0.01, "very informative"),
        (0.002, 0, "not informative"),
    ],
)
def test_a_distance_is_judged_beside_the_reward_rate(distance, rate, words):
    assert words in describe(Graph.from_edges(["a", "b"], [("a", "b", distance)]), rate)


def test_the_description_counts_the_lonely_and_the_shortened():
    graph = Graph.from_edges(list("abcd"), [("a", "b", 0.1), ("b", "c", 0.1), ("a", "c", 0.9)])
    assert "4 users, 3 of them with a neighbour" in describe(graph)
    assert "shortened 1 distance." in describe(graph)
