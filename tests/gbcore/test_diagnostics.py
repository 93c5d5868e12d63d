import numpy as np
import pytest
from scipy.special import betaln

from bench import diagnostics as bench
from gbcore import Graph
from gbcore.imed_gs.influence import index_terms
from gbcore.insight import contradictions as contradictions_module
from gbcore.insight import excerpt as excerpt_module
from gbcore.insight.contradictions import contradictions
from gbcore.insight.excerpt import Excerpt
from gbcore.insight.intervals import intervals
from gbcore.insight.lock_in import lock_ins
from gbcore.learning.learner import Learner
from gbcore.pooled.users.borrowing import LENT, borrow
from gbcore.pooled.users.influence import borrowed_parts
from tests.gbcore.problems import load, matrix_of, names, ring, scenario


def learner_with(pulls, successes, distance=0.1, strategy="imed-gs-star"):
    """All users are at one distance. The tables go `[arm][user]`."""
    arms, users = np.shape(pulls)
    graph = Graph.from_matrix(names("u", users), distance * (1 - np.eye(users)))
    learner = Learner(names("a", arms), graph, strategy, 0)
    load(learner, pulls, successes)
    return learner


def played(name, strategy, rounds):
    return next(bench.stages(scenario(name), strategy, 0, rounds, 1))


@pytest.mark.parametrize(("pulls", "wins"), [(2, 1), (10, 9), (1000, 1), (10**7, 10**6)])
def test_an_interval_ends_where_the_mixture_is_twenty_times_as_likely(pulls, wins):
    ends = np.ravel(intervals(np.array([[pulls, wins, 0]])))
    mixture = betaln(wins + 0.5, pulls - wins + 0.5) - np.log(np.pi)
    odds = mixture - wins * np.log(ends) - (pulls - wins) * np.log1p(-ends)
    assert odds == pytest.approx([np.log(20)] * 2, abs=1e-3)


def test_intervals_hold_the_mean_at_the_extremes():
    pulls = np.repeat([1, 3, 10**9, 10**15], 4)
    wins = np.ravel([(0, 1, size - 1, size) for size in pulls[::4]])
    low, high = intervals(np.column_stack([pulls, wins, pulls]))
    assert ((low >= 0) & (low <= wins / pulls) & (wins / pulls <= high) & (high <= 1)).all()
    assert (high - low)[pulls >= 10**9].max() < 1e-7


@pytest.mark.parametrize("strategy", bench.STRATEGIES)
def test_a_wrong_graph_is_flagged(strategy):
    wrong = scenario("wrong-graph")
    flagged = sum(bench.graph_is_flagged(wrong, strategy, seed) for seed in range(10))
    assert flagged >= 8  # ten runs cannot pin 90% closer; the benchmark plays a hundred


@pytest.mark.parametrize("name", ["paper", "minority", "alike"])
def test_a_true_graph_is_not(name):
    true = bench.load(name)
    assert not any(bench.graph_is_flagged(true, bench.STRATEGIES[n % 2], n) for n in range(6))


def test_stopping_on_good_or_bad_luck_does_not_frame_a_true_graph():
    """Half the users stop at their luckiest, and the others at their unluckiest."""
    generator, pulls = np.random.default_rng(0), np.arange(1, 2001)
    flagged = 0
    for _ in range(100):
        wins = (generator.random((10, 2000)) < 0.3).cumsum(axis=1)
        luck = (wins - 0.3 * pulls) / np.sqrt(pulls) * np.resize([1, -1], 10)[:, None]
        stops = luck.argmax(axis=1)
        learner = learner_with([pulls[stops]], [wins[range(10), stops]], distance=0)
        flagged += contradictions(Excerpt.of(learner), 1)[1] > 0
    assert flagged <= 5


def test_contradictions_come_worst_first_with_a_distance_that_fits():
    learner = learner_with([[1000] * 3] * 2, [[500] * 3, [100, 400, 800]])
    found, total = contradictions(Excerpt.of(learner), 2)
    assert total == 3
    assert [(*each.users, each.arm, each.suggested) for each in found] == [
        ("u0", "u2", "a1", 0.7), ("u1", "u2", "a1", 0.4),
    ]  # fmt: skip
    assert all(each.suggested - 0.12 < each.at_least < each.suggested for each in found)
    learner.set_arms(["a0"])
    assert contradictions(Excerpt.of(learner), 2) == ([], 0)


def test_among_too_many_suspects_the_clearest_are_kept(monkeypatch):
    excerpt = Excerpt.of(learner_with([[1000] * 20], [np.arange(20) * 50]))
    [worst], total = contradictions(excerpt, 1)
    monkeypatch.setattr(contradictions_module, "MOST_SUSPECTS", 20)
    monkeypatch.setattr(contradictions_module, "CELLS_A_STEP", 16)
    [kept], fewer = contradictions(excerpt, 1)
    assert kept.users == worst.users == ("u0", "u19")
    assert 10 <= fewer <= 20 < total


def test_the_warning_fires_on_the_locked_in_runs_of_minority():
    minority = scenario("minority")
    runs = [
        bench.locks(minority, learner)
        for seed in range(8)
        for learner in bench.stages(minority, "imed-gs-star", seed, 50_000, 1)
    ]
    assert any(0 in run.stuck for run in runs)
    assert np.mean([bool(run.warned) for run in runs if run.stuck]) > 0.6
    assert all(0 in run.warned for run in runs if 0 in run.stuck and run.warned)


@pytest.mark.parametrize("gap", [0, 0.01])
def test_arms_that_are_nearly_tied_are_no_lock_in(gap):
    runs = [bench.stages(bench.tied(gap), "imed-gs-star", seed, 30_000, 1) for seed in range(3)]
    assert not any(lock_ins(Excerpt.of(learner)) for run in runs for learner in run)


@pytest.mark.parametrize(
    ("name", "strategy", "rounds"),
    [
        ("paper", "imed-gs-star", 10_000),
        ("minority", "imed-gs-star", 2_000),
        ("minority", "imed-pooled", 50_000),
        ("minority", "imed", 50_000),
    ],
)
def test_young_and_healthy_runs_get_no_warning(name, strategy, rounds):
    assert not lock_ins(Excerpt.of(played(name, strategy, rounds)))


def test_only_an_arm_that_is_shut_out_on_weak_evidence_is_a_lock_in():
    def found(pulls, successes, active=True):
        learner = learner_with([[5000] + [0] * 20, pulls], [[2500] + [0] * 20, successes])
        learner.set_arms(["a0", "a1"][: 1 + active])
        return [(each.user, each.leader, each.arm) for each in lock_ins(Excerpt.of(learner))]

    few, even = [2] + [4] * 20, [0] + [1, 4, 4, 4] * 5
    assert not found(few, [0] + [1, 3] * 10), "the neighbours say that it is a tie"
    assert found(few, even) == [("u0", "a0", "a1")]
    assert not found(few, even, active=False)
    assert not found(few, [0] + [1] * 20), "the neighbours agree that it is worse"
    assert not found([0] * 21, [0] * 21), "a new arm is about to be tried"
    assert not found([20] + [4] * 20, even), "its own pulls rule it out"


def test_a_large_deployment_is_cut_to_its_busiest_users_and_their_neighbours(monkeypatch):
    monkeypatch.setattr(excerpt_module, "MOST_USERS", 100)
    learner = Learner(["a", "b"], ring(300, step=0.3), "imed-gs", 0)
    pulls = np.tile(np.random.default_rng(0).permutation(300), (2, 1))
    load(learner, pulls, pulls // [[2], [100]])
    excerpt = Excerpt.of(learner)
    rows = np.array([learner.users[user] for user in excerpt.graph.users])
    busiest = rows[excerpt.busiest].tolist()
    assert 90 < len(rows) <= 100
    assert busiest == np.argsort(-pulls[0])[: 299 - excerpt.left_out].tolist()
    assert (matrix_of(excerpt.graph) == matrix_of(learner.graph)[np.ix_(rows, rows)]).all()
    expected = [learner.strategy.indexes(user).tolist() for user in busiest]
    learner.count(busiest[0], 0, 1, 1, 0)
    assert [excerpt.strategy.indexes(user).tolist() for user in excerpt.busiest] == expected


@pytest.mark.parametrize("name", ["paper", "jester"])
@pytest.mark.parametrize("strategy", ["imed-gs-star", "imed"])
def test_the_terms_add_up_to_the_index(name, strategy):
    learner = played(name, strategy, 1000)
    learner.count(0, 1, 0, 0, 3)
    for user in learner.users.values():
        indexes = np.maximum(learner.strategy.indexes(user), 0)
        terms = index_terms(learner.counts, learner.strategy.graph, user)
        assert terms.sum(axis=0) == pytest.approx(indexes)


def test_infinite_terms_share_the_whole_index():
    learner = learner_with([[1, 0, 0], [0, 2, 5]], [[1, 0, 0], [0, 1, 1]], distance=0)
    assert learner.strategy.influence(0).shares.tolist() == [[0, 0.5], [0, 0.5]]


@pytest.mark.parametrize("name", ["jester", "many-users", "no-graph"])
def test_the_parts_add_up_to_what_is_borrowed(name):
    learner = played(name, "imed-pooled", 1000)
    strategy = learner.strategy
    for user in range(10):
        borrowed = borrow(strategy.model.rates.fields, user)[LENT]
        assert borrowed_parts(strategy.model.rates.sources, user).sum(axis=0) == pytest.approx(
            borrowed
        )
        _, shares, total = strategy.influence(user)
        assert ((shares.sum(axis=0) <= total + 1e-12) & (total < 1)).all()
