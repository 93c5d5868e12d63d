"""`Bandit.fit`, and the types that a notebook has."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from gbcore import Bandit, Graph, InputError
from tests.gbcore.problems import ROOT

LOG = {
    "item": [1, 2, 1, 2] * 50,
    "bought": [True, False, False, True] * 50,
    "device": ["phone", "phone", "desk", "desk"] * 49 + [None] * 4,
    "segment": [7, 7, None, 8] * 50,
}


@pytest.mark.parametrize(
    "table",
    [dict, pd.DataFrame, lambda it: pd.DataFrame(it).convert_dtypes(), pl.DataFrame, pa.table],
)
def test_every_kind_of_table_teaches_the_same(table):
    bandit = Bandit(["1", "2"])
    bandit.fit(table(LOG), arm="item", reward="bought", user="segment", context=["device"])
    assert [tuple(row.values())[:4] for row in bandit.counts()] == [
        (7, "1", 50, 50), (7, "2", 50, 0), (None, "1", 50, 0), (8, "2", 50, 50),
    ]  # fmt: skip
    bandit = Bandit(["1", "2"]).fit(table(LOG), arm="item", reward="bought", context="device")
    assert [bandit.recommend(context={"device": it}).arm for it in ("phone", "desk")] == ["1", "2"]


@pytest.mark.parametrize(
    ("change", "columns", "words"),
    [
        ({"bought": [1] * 199 + [2]}, {}, "row 199: the column 'bought' holds 2"),
        ({"bought": [1] * 199 + [None]}, {}, "holds None"),
        ({"item": [1] * 199 + [3]}, {}, "there is no arm 3"),
        ({}, {"user": "segment"}, "there is no user 8"),
        ({}, {"user": "who"}, "has no column 'who'"),
        ({}, {"context": ["device"]}, "imed-pooled"),
    ],
)
def test_a_bad_table_is_refused_whole(change, columns, words):
    bandit = Bandit([1, 2], Graph.unrelated(["7"]))
    with pytest.raises(InputError, match=words):
        bandit.fit(pd.DataFrame(LOG | change), arm="item", reward="bought", **columns)
    assert bandit.counts() == []


def test_numpys_integers_booleans_and_arrays_are_accepted(tmp_path):
    bandit = Bandit(np.arange(3), seed=np.int64(1))
    page = bandit.rank(np.int64(5), count=np.int32(2), exclude=np.array([0, 7]))
    for choice, reward in zip(page, (np.True_, np.int8(0)), strict=True):
        bandit.reward(choice, reward)
    bandit.add_arms(np.array([3]))
    bandit.save(tmp_path / "saved")
    assert Bandit.load(tmp_path / "saved").counts() == bandit.counts()
    assert [row["successes"] for row in bandit.counts()].count(1) == 1


def test_a_retired_arm_is_never_chosen_and_comes_back_with_its_counts():
    bandit = Bandit(["a", "b"])
    late = bandit.recommend(arms=["a"])
    bandit.retire_arms(["a"])
    bandit.reward(late, 1)
    assert {bandit.recommend().arm for _ in range(20)} == {"b"}
    assert list(bandit.estimates()) == ["b"]
    with pytest.raises(InputError, match="no such open decision"):
        bandit.reward(late, 1)
    bandit.add_arms(["a"])
    assert bandit.counts()[0] == {
        "user": None,
        "arm": "a",
        "pulls": 1,
        "successes": 1,
        "pending": 0,
    }


def test_the_example_fits_hillstrom_and_plots_it(tmp_path, public_data):
    command = [sys.executable, ROOT / "examples" / "hillstrom.py", public_data / "hillstrom.csv"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "hillstrom.png").stat().st_size > 5_000
    bandit = Bandit.load(tmp_path / "hillstrom.bandit")
    assert bandit.recommend(context={"mens": 1, "womens": 0, "newbie": 0}).arm == "Mens E-Mail"


def test_with_an_attribute_left_out_the_estimate_is_the_average_over_its_values():
    chance = np.random.default_rng(1)
    is_wine, is_member = chance.random((2, 6_000)) < 0.5
    rates = np.where(is_wine, np.where(is_member, 0.3, 0.01), 0.1)
    log = {
        "arm": np.where(is_wine, "wine", "parking"),
        "member": is_member,
        "won": chance.random(6_000) < rates,
    }
    bandit = Bandit(["wine", "parking"]).fit(log, arm="arm", reward="won", context=["member"])
    assert bandit.estimates() == pytest.approx({"wine": 0.155, "parking": 0.1}, abs=0.025)
    assert bandit.estimates(context={"member": False})["wine"] < 0.03
