import os
import random
import tracemalloc
from pathlib import Path

import pytest

from graphbandit.files.logs import reading
from graphbandit.files.logs.columns import Columns
from graphbandit.files.logs.reading import read_counts, read_log
from graphbandit.files.tables import FileError


def test_counts_equal_the_log_added_up_in_first_seen_order(saved, monkeypatch):
    monkeypatch.setattr(reading, "BATCH_ROWS", 7)
    monkeypatch.setattr(reading, "BATCH_DISTINCT_ROWS", 20)
    draw = random.Random(0).choice
    rows = [(draw("abc"), draw("xy"), draw("pqrs"), draw([0, 1])) for _ in range(1000)]
    expected = {}
    for land, device, arm, reward in rows:
        pulls, successes = expected.get((f"{land}|{device}", arm), (0, 0))
        expected[f"{land}|{device}", arm] = pulls + 1, successes + reward
    text = "".join(f"{a}{draw(['', ' '])},{b},{arm},{reward}\n" for a, b, arm, reward in rows)
    counts = read_counts(saved("land,device,arm,reward\n" + text), Columns(["land", "device"]))
    assert list(counts.items()) == list(expected.items())


def test_a_log_is_streamed_and_progress_rises_to_one(saved):
    path = saved("user,arm,reward\n" + "someone,something,1\n" * 100_000)
    told = []
    tracemalloc.start()
    counts = read_counts(path, Columns(), told.append)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert counts == {("someone", "something"): (100_000, 100_000)}
    assert peak < 8e6  # the rows would take 25 MB
    assert told == sorted(told)
    assert 0 < told[0] < 0.2
    assert told[-1] == 1


@pytest.mark.parametrize(
    "text",
    [
        "user,arm,pulls,successes,pending\nu,a,12000,1500,3\n",
        "user,arm,pulls,successes\nu,a,2000,500\nu,a,1e4,1000.0\n",
        'User,Arm,Impressions,Clicks\nu,a,"12,000","1,500"\n',
        "user;arm;pulls;successes\nu;a;12 000;1.500\n",
        "user;arm;pulls;successes;rate\nu;a;12.000;1.500;0,125\n",
        "user;arm;pulls;successes;reach\nu;a;12.000;1.500;1.000.000\n",
    ],
)
def test_a_table_of_counts_is_recognised_by_its_header(saved, text):
    assert read_counts(saved(text)) == {("u", "a"): (12_000, 1_500)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("user,arm,pulls,successes\nu,a,1,2\n", "line 2, column 'successes': 2 successes are more"),
        ("user,arm,pulls,successes\nu,a,-1,0\n", "line 2, column 'pulls': '-1' is not a count"),
        ("user,arm,pulls,successes\nu,a,1.5,0\n", "'1.5' is not a count"),
        ("user,arm,pulls,successes\nu,a,9,100%\n", "'100%' is not a count"),
        ("user,arm,pulls,successes\nu,a,1e30,0\n", "'1e30' is not a count"),
        ("user;arm;pulls;successes\nu;a;2.000;0\n", "may mark decimals or thousands"),
        ("user,arm,reward,pulls,successes\nu,a,1,1,1\n", "a log or a table of counts"),
        ("user,arm,reward\nu,a,1\nu,a,0.5\nu,a,1\n", "line 3, column 'reward': '0.5' is not a"),
        ("user,arm,reward\nu,a,nan\n", "'nan' is not a reward"),
        ("user,arm,reward\nu,a,\nu,a,1\n", "line 2, .* fill in 0 .* --what decisions --settled"),
        ('{"user": "u", "arm": "a", "reward": null}', "line 1, .* --what decisions --settled"),
        ("user,arm,reward\nu,,1\nu,a,1\n", "line 2, column 'arm': the id is empty"),
        (f"user,arm,reward\n{'u' * 257},a,1\n", "line 2, column 'user': .* 257 characters"),
    ],
)
def test_wrong_counts_and_rewards_are_refused(saved, text, message):
    with pytest.raises(FileError, match=message):
        read_counts(saved(text))


def test_a_row_of_totals_is_skipped_and_named(saved, caplog):
    counts = read_counts(saved("user,arm,pulls,successes\nu,a,3,1\nTotal,,3,1\n"))
    assert counts == {("u", "a"): (3, 1)}
    assert "skipped the totals 'Total'" in caplog.text


def test_an_export_keeps_an_arm_called_total_but_not_a_sum_that_was_added(saved):
    export = "user,arm,pulls,successes,pending\nu,a,30,1,0\nu,Total,50,2,0\n"
    assert list(read_counts(saved(export))) == [("u", "a"), ("u", "Total")]
    added = export.replace("Total", "b") + "Total,Total,80,3,0\n"
    assert list(read_counts(saved(added))) == [("u", "a"), ("u", "b")]


def test_counts_do_not_pass_for_a_log(saved):
    with pytest.raises(FileError, match="a table of counts"):
        list(read_log(saved("user,arm,pulls,successes\nu,a,1,1\n"), Columns(reward="successes")))


@pytest.mark.parametrize("cell", ["0", "1.5", "-0.1", "", "inf"])
def test_a_propensity_is_above_0_and_at_most_1(saved, cell):
    with pytest.raises(FileError, match="line 2, column 'p'"):
        list(read_log(saved(f"user,arm,reward,p\nu,a,1,{cell}\n"), Columns(propensity="p")))


def test_two_combinations_never_become_one_user(saved):
    text, columns = "one,two,arm,reward\na|b,c,x,1\na,,x,1\na|b ,c,x,0\n", Columns(["one", "two"])
    assert read_counts(saved(text), columns) == {("a|b|c", "x"): (2, 1), ("a|", "x"): (1, 1)}
    with pytest.raises(FileError, match=r"line 5, column 'two': .* both be the user 'a\|b\|c'"):
        read_counts(saved(text + "a,b|c,x,1\n"), columns)
    with pytest.raises(FileError, match=r"line 5, .* the id is empty"):
        read_counts(saved(text + ",,x,1\n"), columns)


@pytest.mark.skipif("GRAPHBANDIT_TEST_DATA" not in os.environ, reason="needs the public logs")
def test_the_public_logs_are_read_whole():
    folder = Path(os.environ["GRAPHBANDIT_TEST_DATA"])
    columns = Columns(["mens", "womens", "newbie", "zip_code"], "segment", "visit")
    counts = read_counts(folder / "hillstrom.csv", columns)
    assert (len(counts), sum(pulls for pulls, _ in counts.values())) == (18 * 3, 64_000)
    columns = Columns(["user_feature_0"], "item_id", "click", "propensity_score")
    rewards = [reward for _, _, reward, _ in read_log(folder / "open-bandit-men.csv", columns)]
    assert (len(rewards), sum(rewards)) == (10_000, 46)
