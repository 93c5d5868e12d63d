import csv
import datetime
import gzip
import io
import os

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from graphbandit.files.logs.columns import Columns
from graphbandit.files.logs.reading import read_counts, read_log
from graphbandit.files.tables import FileError
from graphbandit.files.writing import write_rows

COUNTS = ["user", "arm", "pulls", "successes", "pending"]
AWKWARD = "'\"=+-@ \t\r\n,;|#a0\xa0\x1a\ufeff\x85é"
IDS = st.one_of(
    st.text(AWKWARD, min_size=1, max_size=6),
    st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1, max_size=256),
    st.sampled_from([*COUNTS, "Total", "sep=;", '="007"', "=" * 256, " " * 256]),
)


@settings(
    derandomize=True,
    deadline=None,
    max_examples=400,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.lists(st.tuples(IDS, IDS), min_size=1, max_size=6, unique=True))
@example([("=a '", "'=a"), ("' a'", " a"), ("''", "'")])
def test_every_id_reads_back_and_none_is_a_formula(tmp_path, pairs):
    path = tmp_path / "counts"
    for format in ("jsonl", "csv"):
        with path.open("w", encoding="utf-8", newline="") as stream:
            write_rows(stream, COUNTS, [(*pair, 5, 2, 1) for pair in pairs], format)
        assert list(read_counts(path).items()) == [(pair, (5, 2)) for pair in pairs]
    with path.open(encoding="utf-8", newline="") as stream:
        cells = [cell for row in csv.reader(stream) for cell in row]
    assert not any(cell.startswith(("=", "+", "-", "@", "\t", "\r", " ")) for cell in cells)


def test_ordinary_values_are_written_plainly():
    stream = io.StringIO()
    row = ("'tis", "-5", -5, None, datetime.datetime(2026, 1, 2, 3, 4))
    assert write_rows(stream, list("abcde"), [row], "csv") == 1
    assert stream.getvalue() == "a,b,c,d,e\n'tis,'-5,-5,,2026-01-02T03:04:00\n"


@pytest.mark.parametrize("format", ["csv", "jsonl"])
def test_settled_decisions_read_back_from_gzip(tmp_path, format):
    path = tmp_path / "decisions.gz"
    header = ["decision_id", "time", "user", "arm", "reason", "reward", "probability"]
    row = ("-x", datetime.datetime(2026, 1, 2), "u", "@a", "holdout", 1, 0.5)
    write_rows(path, header, [row], format)
    assert b"holdout" in gzip.decompress(path.read_bytes())
    assert list(read_log(path, Columns(propensity="probability"))) == [("u", "@a", 1, 0.5)]


def test_a_failed_export_leaves_the_old_file_and_no_other(tmp_path):
    def rows():
        yield ["new"]
        raise ConnectionError

    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(ConnectionError):
        write_rows(path, ["a"], rows(), "csv")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_link_is_followed_and_the_mode_is_kept(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o600)
    link.symlink_to(real)
    write_rows(link, ["a"], [], "csv")
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("a\n", 0o600)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as end:  # noqa: PTH123
        write_rows(pipe, ["a"], [[1]], "csv")
        assert end.read() == b"a\n1\n"


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(FileError, match=r"absent/out\.csv: cannot write here"):
        write_rows(tmp_path / "absent" / "out.csv", ["a"], [], "csv")
