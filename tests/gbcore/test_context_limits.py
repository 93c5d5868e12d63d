"""No context makes imed-pooled grow without limit, or pushes out what it has learnt."""

import json
import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gbcore import Bandit, InputError
from gbcore.pooled.context import vocabulary
from gbcore.pooled.parameters import Parameters
from gbcore.pooled.strategy import ImedPooled
from tests.gbcore.test_context import ARMS, COUNTRIES, by_country, share_right, summary


def stored(bandit, parts):
    """What a store would hold, once it has taken what changed into `parts`."""
    parts.update((part.name, json.dumps(part.value)) for part in bandit._learner.changed_parts())
    return "".join(parts.values())


def leaders(bandit):
    rates = [bandit.estimates(context={"country": country}) for country in COUNTRIES]
    return [max(each, key=each.get) for each in rates]


def test_an_id_sent_by_mistake_is_named_drowns_nothing_and_is_not_kept(monkeypatch):
    monkeypatch.setattr(ImedPooled, "parameters", Parameters(window=5_000))

    def visit(chance):
        return by_country(chance, email=f"someone{chance.getrandbits(60)}@example.com")

    bandit, sizes = Bandit(ARMS), []
    for seed, rounds in enumerate([10_000, 10_000]):
        assert share_right(bandit, visit, rounds, seed) > 0.95
        sizes.append(bandit._learner.model_megabytes())
    assert sizes[1] < 1.15 * sizes[0]
    assert [each.name for each in summary(bandit).attributes if each.too_many_values] == ["email"]
    assert "fr" in (text := stored(bandit, {}))
    assert "example.com" not in text


@pytest.mark.parametrize("junk", ["names", "values"])
def test_junk_does_not_push_out_what_was_learnt(junk, monkeypatch):
    monkeypatch.setattr(ImedPooled, "parameters", Parameters(window=2_000))
    bandit, chance = Bandit(ARMS), random.Random(0)
    share_right(bandit, by_country, 3_000, 0)
    for turn in range(9_000):  # so many that no real visitor is among the rewards that are kept
        context = {"country": f"junk {turn // 5}"}
        if junk == "names":
            context = {f"junk {chance.randrange(5_000)}": "x" for _ in range(20)}
        bandit.reward(bandit.recommend(context=context), chance.random() < 0.3)
    assert leaders(bandit) == ARMS
    assert len(summary(bandit).attributes) < vocabulary.PLACES
    assert summary(bandit).crowded == (junk == "names")


@pytest.mark.parametrize(
    ("context", "cause"),
    [
        ({"tags": ["a"]}, "context.tags: a value is text, a number"),
        ({"geo": {"country": "de"}}, "attributes of their own"),
        ({"age": math.nan}, "give null where it is unknown"),
        ({"age": math.inf}, "not a finite number"),
        ({"age": 10**400}, "not a finite number"),
        ({"url": "x" * 513}, "513 characters, and at most 512"),
        ({"url": "\ud800"}, "not valid Unicode"),
        ({"": 1}, "name is 1 to 128"),
        ({7: 1}, "name is 1 to 128"),
        (dict.fromkeys(map(str, range(65)), 1), "65 attributes, and at most 64"),
        ("country=de", "give an object"),
    ],
    ids=range(11),
)
def test_a_context_past_the_limits_is_refused_and_decides_nothing(context, cause):
    bandit = Bandit(ARMS)
    with pytest.raises(InputError, match=cause):
        bandit.recommend(context=context)
    assert bandit._learner.decisions == 0


NUMBERS = st.floats(-1e300, 1e300) | st.integers(-(10**30), 10**30)
CONTEXTS = st.dictionaries(
    st.sampled_from("pqr"), st.none() | st.booleans() | st.text(max_size=2) | NUMBERS
)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(st.tuples(CONTEXTS, st.sampled_from(ARMS)), min_size=1, max_size=8))
def test_any_mixture_of_values_gives_rates(visits):
    bandit = Bandit(ARMS)
    for context, best in visits * 12:
        choice = bandit.recommend(context=context)
        bandit.reward(choice, choice.arm == best)
        assert all(0 < rate < 1 for rate in bandit.estimates(context=context).values())
    assert all(np.isfinite(row.rate) for each in summary(bandit).attributes for row in each.values)
