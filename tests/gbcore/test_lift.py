import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.diagnostics import load, watch_lift
from gbcore.insight.lift import Tally, compare


@pytest.mark.parametrize(
    ("name", "strategy", "shares"),
    [("paper", "imed-gs-star", (0.1, 0.1)), ("hillstrom", "imed-pooled", (0.5, 0.05))],
)
def test_it_covers_the_lift_of_a_strategy_that_learns(name, strategy, shares):
    scenario = load(name)
    runs = [watch_lift(scenario, strategy, shares, seed, rounds=2000) for seed in range(20)]
    assert sum(run.covered for run in runs) >= 19
    assert name != "paper" or all(run.first_verdict <= 2000 for run in runs)


@pytest.mark.parametrize("rate", [0.001, 0.03, 0.45])
def test_it_covers_drifting_rates_under_a_changing_share(rate):
    """Pooling the two shares' totals would be far off here."""
    generator, days = np.random.default_rng(0), 24
    decisions = np.geomspace(50, 10**6, days).astype(int)
    shares = np.where(np.arange(days) < 18, 0.5, 0.02)
    drawn = rate * np.linspace(0.5, 1.5, days)
    chosen = drawn * np.linspace(0.9, 1.3, days)
    weights = decisions * shares * (1 - shares)
    gains, baselines = (weights * (chosen - drawn)).cumsum(), (weights * drawn).cumsum()
    covered = []
    for _ in range(40):
        tallies, right = [], True
        for day, held in enumerate(generator.binomial(decisions, shares)):
            for held_out, count, rates in (
                (True, held, drawn),
                (False, decisions[day] - held, chosen),
            ):
                successes = generator.binomial(count, rates[day])
                tallies.append(Tally(shares[day], held_out, count, successes))
            _, _, absolute, relative = compare(tallies)
            right &= absolute.low <= gains[day] / weights[: day + 1].sum() <= absolute.high
            right &= not relative or relative.low <= gains[day] / baselines[day] <= relative.high
        covered.append(right)
    assert np.mean(covered) >= 0.95
    assert absolute.low > 0 or rate < 0.01


@pytest.mark.parametrize("rate", [0.01, 0.3, 0.9])
def test_it_is_about_twice_as_wide_as_for_a_single_look(rate):
    tallies = [Tally(0.1, held, size, rate * size) for held, size in ((0, 90_000), (1, 10_000))]
    _, low, high = compare(tallies).absolute
    single = 2 * 1.96 * np.sqrt(rate * (1 - rate) * (1 / 90_000 + 1 / 10_000))
    assert 1.4 * single < high - low < 2.3 * single


def test_a_changed_share_makes_no_lift_out_of_a_changed_rate():
    before = [Tally(0.5, False, 50_000, 5_000), Tally(0.5, True, 50_000, 5_000)]
    after = [Tally(0.01, False, 99_000, 29_700), Tally(0.01, True, 1_000, 300)]
    assert compare(before + after).absolute.estimate == pytest.approx(0)


def test_one_group_alone_is_no_comparison():
    assert compare([]) is None
    assert compare([Tally(0.1, False, 10, 5), Tally(0.1, True, 0, 0)]) is None


@st.composite
def tallies(draw, held_out):
    decisions = draw(st.integers(1, 10**12))
    share = draw(st.integers(1, 999_999)) / 10**6
    return Tally(share, held_out, decisions, draw(st.integers(0, decisions)))


@settings(derandomize=True, deadline=None)
@given(tallies(False), tallies(True))
def test_the_intervals_are_ordered_and_agree_in_sign(strategy, holdout):
    _, _, absolute, relative = compare([strategy, holdout])
    assert -1 <= absolute.low <= absolute.estimate <= absolute.high <= 1
    assert (relative is None) == (holdout.successes == 0)
    if relative:
        assert -1 <= relative.low <= relative.estimate <= relative.high
        assert (np.sign(relative) == np.sign(absolute)).all()
