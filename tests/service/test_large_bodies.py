"""A large body is parsed in pieces, and gives what it would as a whole."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.http import large_bodies
from service.http.parsing import parse_body
from service.http.routes.transfer import Import
from service.problems import Problem

NAMES = st.lists(
    st.sampled_from(["a", "]", "],", "]]", '"', "\\", '"counts":[[', " "]), min_size=1
).map("".join)
ROWS = st.lists(st.tuples(NAMES, NAMES, st.integers(0, 9), st.integers(0, 1)), max_size=8)


def outcome(parse, *arguments):
    try:
        body = parse(Import, *arguments)
    except Problem as problem:
        return problem.detail
    return body.import_id, body.counts.fingerprint


@settings(derandomize=True, max_examples=200, deadline=None)
@given(ROWS, NAMES, st.sampled_from([None, 1]), st.integers(0, 3))
def test_pieces_give_what_the_whole_does(tmp_path_factory, rows, name, indent, cut):
    path = tmp_path_factory.getbasetemp() / "body"
    text = json.dumps({"import_id": name, "counts": rows}, indent=indent)
    path.write_text(text[:-20] + text[-19:] if cut == 3 else text)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(large_bodies, "PIECE_BYTES", 10)
        assert outcome(large_bodies.parse_in_pieces, path) == outcome(parse_body, path.read_bytes())


def test_the_rows_are_never_all_python_objects_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(large_bodies, "PIECE_BYTES", 10_000)
    rows = [[f"user-{n // 100}", f"arm-{n % 100}", 1_000, 500] for n in range(30_000)]
    (tmp_path / "body").write_text(json.dumps({"counts": rows}))
    largest, parse = [], large_bodies.from_json
    monkeypatch.setattr(large_bodies, "from_json", lambda it: largest.append(len(it)) or parse(it))
    assert len(large_bodies.parse_in_pieces(Import, tmp_path / "body").counts.rows) == len(rows)
    assert 0 < max(largest) < 11_000
