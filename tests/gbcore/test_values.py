"""Learning what a success is worth, and telling whether that earns more than chance."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gbcore.insight.value_lift import ValueTally, compare_values
from gbcore.names import NameIndex
from gbcore.values import LARGEST_VALUE, ArmValues
from tests.support.shop import arms_shown, looks_at_lift


@pytest.mark.parametrize("enormous", [None, 1, 10], ids=["plain", "first order", "tenth order"])
@pytest.mark.parametrize("seed", range(3))
def test_the_best_earner_wins_whatever_one_enormous_order_says(seed, enormous):
    assert np.mean(arms_shown(20_000, seed, enormous=enormous)[10_000:] == 2) >= 0.85


def test_with_equal_prices_the_best_seller_wins():
    assert np.mean(arms_shown(6_000, 0, prices=(20, 20, 20))[3_000:] == 0) > 0.85


def test_the_unit_of_value_does_not_matter():
    in_cents = arms_shown(2_000, 0, prices=(1280, 2560, 8960))
    assert (in_cents == arms_shown(2_000, 0)).all()


def test_a_second_order_counts_as_one_larger_value():
    at_once, in_parts = ArmValues(NameIndex("arm", "a")), ArmValues(NameIndex("arm", "a"))
    for value in np.random.default_rng(0).lognormal(3, 1, 200).tolist():
        at_once.add(0, 0, value)
        in_parts.add(0, 0, 0)
        in_parts.replace(0, 0, 0, value / 3)
        in_parts.replace(0, 0, value / 3, value)
    assert in_parts.worth().means == pytest.approx(at_once.worth().means, rel=0.01)


def test_a_price_that_changed_is_followed():
    values = ArmValues(NameIndex("arm", "a"))
    for value in [100.0] * 500 + [10.0] * 10_000:
        values.add(0, 0, value)
    assert values.worth().means == pytest.approx([10], rel=0.05)


AMOUNTS = st.floats(0, LARGEST_VALUE) | st.sampled_from([0, 1, 5e-324])


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 2), AMOUNTS, st.none() | AMOUNTS, st.integers(1, 10**9))))
def test_any_values_give_a_positive_worth(orders):
    values = ArmValues(NameIndex("arm", "abc"))
    for arm, value, old, count in orders:
        values.add(count % 2, arm, value, count) if old is None else values.replace(
            0, arm, old, old + value
        )
        means, variances, _ = values.worth_for(0)
        assert np.isfinite([means, variances]).all()
        assert (means > 0).all()


def comparisons(seed, means, **more):
    tallies = looks_at_lift(seed, means, decisions=40_000, looks=20, **more)
    return list(
        filter(None, (compare_values([ValueTally(*row) for row in each]) for each in tallies))
    )


@pytest.mark.parametrize("means", [(20, 20), (30, 20)], ids=str)
def test_the_interval_of_the_lift_holds_at_every_look(means):
    truth, runs = 0.05 * (means[0] - means[1]), [comparisons(seed, means) for seed in range(100)]
    assert sum(all(it.absolute.low < truth < it.absolute.high for it in run) for run in runs) >= 95
    assert (sum(run[-1].absolute.low > 0 for run in runs) > 20) == (truth > 0)


def test_one_enormous_order_gives_no_verdict():
    holdout = ValueTally(0.1, True, 10_000, 10_000, 400_000)
    strategy = ValueTally(0.1, False, 90_000, 90_000 + 1e6, 3_600_000 + 1e12)
    found = compare_values([strategy, holdout])
    assert found is None or found.absolute.low < 0
