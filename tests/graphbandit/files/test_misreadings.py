"""A table gives its true counts or a refusal, never something else in silence."""

import io
import sys
from contextlib import suppress
from dataclasses import replace

import openpyxl
import pyarrow.parquet
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from graphbandit.files import distance_tables
from graphbandit.files.graphs import read_graph
from graphbandit.files.logs import ids, reading
from graphbandit.files.logs.columns import Columns
from graphbandit.files.logs.reading import read_counts
from graphbandit.files.tables import FileError
from service import limits

TALLIES = st.tuples(st.integers(50, 5_000), st.integers(1, 49))
LABELS = st.sampled_from(["Total", "TOTAL: all", "Summe", "All", "--", "", "Yhteensä", "Σ"])


def added(tallies):
    return tuple(map(sum, zip(*tallies, strict=True)))


@st.composite
def reports(draw):
    """The true counts, and the rows of a report of them."""
    users, arms = (
        ("phone", "desk", "tv")[: draw(st.integers(1, 3))],
        "abc"[: draw(st.integers(2, 3))],
    )
    counts = {(user, arm): draw(TALLIES) for user in users for arm in arms}
    rows, label = [(*pair, *tally) for pair, tally in counts.items()], draw(LABELS)
    subtotals = draw(st.sampled_from(["none", "by user", "by user, renamed", "by arm"]))
    for user in users if subtotals.startswith("by user") else ():
        name = f"{user} {label}" if "renamed" in subtotals and label else user
        rows.append((name, label, *added(counts[user, arm] for arm in arms)))
    for arm in arms if subtotals == "by arm" and len(users) > 1 else ():
        rows.append((label, arm, *added(counts[user, arm] for user in users)))
    if draw(st.booleans()):
        rows.append((draw(LABELS), draw(LABELS), *added(counts.values())))
    order = draw(st.permutations(range(4)))
    table = [("user", "arm", "impressions", "clicks"), *draw(st.permutations(rows))]
    lines = [",".join(str(row[column]) for column in order) for row in table]
    lines.insert(draw(st.integers(0, len(lines))), draw(st.sampled_from(["", ",,,"])))
    return counts, draw(st.sampled_from(["", "Ad report\nMarch 2026\n"])) + "\n".join(lines)


@settings(derandomize=True, max_examples=600, deadline=None)
@given(reports())
def test_totals_titles_blank_rows_and_order_change_no_count(tmp_path_factory, report):
    counts, text = report
    path = tmp_path_factory.getbasetemp() / "report.csv"
    path.write_text(text)
    with suppress(FileError):
        assert read_counts(path) == counts
        event("read")


def test_a_doubtful_total_is_settled_by_an_option(saved):
    path = saved("user,arm,pulls,successes\nu,a,60,3\nv,a,40,2\nw,a,100,5\n")
    with pytest.raises(FileError, match=r"the row of 'w', 'a' may be a total.*--totals"):
        read_counts(path)
    assert [len(read_counts(path, Columns(totals=rule))) for rule in ("skip", "keep")] == [2, 3]


DAYS = "day,user,arm,pulls,successes\n1,u,a,100,6\n1,u,b,80,2\n2,u,a,120,5\n2,u,b,90,3\n"
PIVOT = "phone,2000,80\na,1200,60\nb,800,20\ndesk,900,40\na,500,30\nb,400,10\n"


def test_totals_whose_label_is_in_another_column(saved):
    truth, totals = read_counts(saved(DAYS)), "{0},u,a,220,11\n{0},u,b,170,5\n".format
    assert read_counts(saved(DAYS + totals("Total"))) == truth
    for text in (totals("All"), totals(""), totals("Total").replace("220", "221")):
        with pytest.raises(FileError, match="line 6: this row may be a total"):
            read_counts(saved(DAYS + text))
        rows = reading.read_context_counts(saved(DAYS + text), Columns(totals="skip"))
        assert reading.summed(rows) == truth
    assert read_counts(saved(DAYS + "All,u,a,10,1\n"))["u", "a"] == (230, 12)


@pytest.mark.parametrize(
    "rows",
    [
        PIVOT,
        PIVOT + "Grand Total,2900,120\n",
        "".join(reversed(PIVOT.splitlines(keepends=True))),
        "a,1700,90\nb,1200,30\nAll banners,2950,121\n",
    ],
)
def test_a_pivot_tables_sums_and_a_rounded_total_are_no_arms(saved, rows):
    path, columns = saved("arm,impressions,clicks\n" + rows), Columns(may_lack_user=True)
    with pytest.raises(FileError, match="may be a total"):
        read_counts(path, columns)
    counts = read_counts(path, replace(columns, totals="skip"))
    assert counts == {("", "a"): (1_700, 90), ("", "b"): (1_200, 30)}


def test_every_row_that_is_skipped_is_counted(saved, caplog):
    path = saved("user,arm,pulls,successes\nu,a,120,6\n,b,80,2\nv,a,50,3\n,b,40,1\n")
    with pytest.raises(FileError, match="fill it down"):
        read_counts(path)
    read_counts(path, Columns(skip_bad_rows=True))
    assert "skipped 2 bad rows" in caplog.text


def test_a_count_with_a_point_beside_plain_ones_is_not_guessed(saved):
    with pytest.raises(FileError, match="may mark decimals or thousands"):
        read_counts(saved("user,arm,pulls,successes\nu,a,12.000,6\nu,b,950,2\n"))
    floats = saved("user,arm,pulls,successes\nu,a,12.000,6.000\n")
    assert read_counts(floats) == {("u", "a"): (12, 6)}


def test_names_that_only_sound_like_totals_are_data(saved):
    text = "user,arm,pulls,successes\nall,Total Recall,60,3\nall,Up,40,2\nall,Heat,70,9\n"
    assert len(read_counts(saved(text))) == 3


def test_a_summary_beside_a_reward_column(saved):
    log = "user,arm,reward\nu,a,1\nu,b,0\nv,a,1\n"
    assert read_counts(saved(log + "Total,,2\n")) == read_counts(saved(log))
    with pytest.raises(FileError, match="may be a total"):
        read_counts(saved(log + "Total,all,1\n"))


def test_a_row_that_sums_impressions_is_not_one_pull(saved):
    path = saved("user,arm,reward,impressions\nu,a,1,1000\nu,a,0,500\n")
    with pytest.raises(FileError, match="a row may stand for many pulls"):
        read_counts(path)
    for options, tally in (
        ({"pulls": "impressions"}, (1_500, 1_000)),
        ({"pulls": "impressions", "successes": "reward"}, (1_500, 1)),
        ({"pulls": "none"}, (2, 1)),
    ):
        assert read_counts(path, Columns(**options)) == {("u", "a"): tally}


def test_a_matrix_with_its_labels_in_the_last_column_or_unlike_its_headings(saved):
    for heading in ("user", ""):
        graph = read_graph(saved(f"x,y,{heading}\n0,0.1,x\n0.1,0,y\n"))
        assert list(graph.edges()) == [("x", "y", 0.1)]
    with pytest.raises(FileError, match="--from"):
        read_graph(saved("user,H,C,R\nhikers,0,0.2,0.3\ncyclists,0.2,0,0.1\nrunners,0.3,0.1,0\n"))


@pytest.mark.parametrize("heading", ["Users", "sessions"])
def test_a_column_of_counts_is_not_taken_for_the_id(saved, heading):
    path = saved(f"{heading},country,age\n1200,de,40\n900,fr,30\n")
    with pytest.raises(FileError, match="name it with --user"):
        read_graph(path, "features")
    assert read_graph(path, "features", Columns(["country"])).users == ("de", "fr")


def test_parquet_is_read_or_its_extra_is_named(saved, monkeypatch):
    columns = {"user": [{"id": 7.0}] * 2, "arm": ["007", "007"], "reward": [True, False]}
    pyarrow.parquet.write_table(pyarrow.table(columns), packed := io.BytesIO())
    path = saved(packed.getvalue())
    assert read_counts(path, Columns(["user.id"])) == {("7", "007"): (2, 1)}
    with pytest.raises(FileError, match="damaged or cut short"):
        read_counts(saved(packed.getvalue()[:-9]))
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(FileError, match=r"\[parquet\]"):
        read_counts(path)


def test_a_formula_with_no_saved_value_is_named_where_it_is_needed(saved):
    book = openpyxl.Workbook()
    for row in (["user", "arm", "reward", "clicked"], ["u", "a", 1, "=C2*1"]):
        book.active.append(row)
    book.save(packed := io.BytesIO())
    path = saved(packed.getvalue())
    assert read_counts(path) == {("u", "a"): (1, 1)}
    with pytest.raises(FileError, match=r"row 2.*formula with no saved value"):
        read_counts(path, Columns(reward="clicked", success="filled"))


def test_an_oversized_file_is_refused_long_before_its_end(saved):
    told = []
    path = saved("user,arm,reward\n" + "".join(f"u,{arm},0\n" for arm in range(400_000)))
    with pytest.raises(FileError, match="more than 10,000 arms"):
        read_counts(path, Columns(), told.append)
    assert max(told) < 0.25


def test_the_readers_limits_are_the_services():
    assert (ids.MOST_USERS, reading.MOST_ARMS) == (limits.USERS, limits.ARMS)
    assert (reading.MOST_PAIRS, reading.MOST_CONTEXT_ROWS) == (limits.PAIRS, limits.CONTEXT_ROWS)
    assert reading.MOST_ROWS == distance_tables.MOST_EDGES == limits.ROWS
