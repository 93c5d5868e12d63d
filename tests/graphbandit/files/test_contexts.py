import json

import pytest

from graphbandit.files.labelled_tables import read_labelled_table
from graphbandit.files.logs import reading
from graphbandit.files.logs.columns import Columns
from graphbandit.files.logs.reading import read_context_counts
from graphbandit.files.tables import FileError


def contexts(path, *names):
    return [
        row[-1] for row in read_context_counts(path, Columns(context=names, may_lack_user=True))
    ]


def test_each_column_is_read_as_what_a_request_would_send(saved):
    text = (
        "arm,reward,Country,age,zip,new\na,1,NA,41,01067,TRUE\na,0,de,NA,80331,false\nb,0,,2.5,,\n"
    )
    assert contexts(saved(text), "country", "age", "zip", "new") == [
        {"country": "NA", "age": 41, "zip": "01067", "new": True},
        {"country": "de", "zip": "80331", "new": False},
        {"age": 2.5},
    ]


def test_equal_rows_of_a_log_and_of_counts_add_up(saved):
    log = saved("user,arm,reward,device\nu,a,1,phone\nv,a,1,phone\nu,a,0,phone\n")
    counts = saved("user,arm,pulls,successes,device\nu,a,1,1,phone\nv,a,1,1,phone\nu,a,1,0,phone\n")
    for path in (log, counts):
        assert read_context_counts(path, Columns(context=["device"])) == [
            ("u", "a", 2, 1, {"device": "phone"}),
            ("v", "a", 1, 1, {"device": "phone"}),
        ]


def test_a_nested_context_keeps_its_types(saved):
    known = [{"plan": "12", "age": 30, "new": True}, {"plan": "7", "country": "de"}, None]
    lines = "\n".join(json.dumps({"arm": "a", "reward": 1, "context": each}) for each in known)
    assert contexts(saved(lines), "context") == known


@pytest.mark.parametrize(
    ("text", "name", "cause"),
    [
        ("arm,reward,device\na,1,phone\n", "devise", "name the right one with --context"),
        ("arm,reward,device\na,1,phone\n", "reward", "cannot be context too"),
        (f"arm,reward,url\na,1,x\na,1,{'x' * 600}\n", "url", "line 3.*at most 512"),
        ("arm,reward,context\na,1,{}\na,1,{oops\n", "context", "line 3.*not a JSON object"),
        ("arm,reward,n\na,1,1\na,1,2\na,1,3\n", "n", "at most 2 different rows"),
    ],
    ids=range(5),
)
def test_what_cannot_be_a_context_is_refused(saved, monkeypatch, text, name, cause):
    monkeypatch.setattr(reading, "MOST_CONTEXT_ROWS", 2)
    with pytest.raises(FileError, match=cause):
        contexts(saved(text), name)


def test_a_labelled_table_gives_all_other_columns_unless_some_are_named(saved):
    path = saved("size,colour,kind\n1,red,apple\n9,green,melon\n")
    table = read_labelled_table(path, "kind", ())
    assert (table.arms, table.contexts[1]) == (["apple", "melon"], {"size": 9, "colour": "green"})
    assert read_labelled_table(path, "kind", ["size"]).contexts == [{"size": 1}, {"size": 9}]
    with pytest.raises(FileError, match="2 to 1,000 different ones, not 1"):
        read_labelled_table(saved("size,kind\n1,apple\n"), "kind", ())
