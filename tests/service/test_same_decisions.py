"""One seed gives one run: in process, over HTTP, on either database, and across a kill."""

import pytest

from gbcore import Bandit, Scenario, play
from gbcore.learning.strategies import STRATEGIES
from gbcore.simulation.paper import PAPER
from graphbandit import Client
from tests.support.servers import Server, ok

SCENARIO = Scenario.from_dict(PAPER)
FIELDS = {name: PAPER[name] for name in ("arms", "users", "graph")}
ROUNDS, SEED = 160, 6  # a seed that forces and tracks in both halves of the run


class Mixed:
    """Takes a library bandit or a client down both routes, and notes what was decided."""

    def __init__(self, target, reward, midway=lambda: None):
        self.target, self.reward, self.midway = target, reward, midway
        self.decisions = []

    def recommend(self, user):
        if len(self.decisions) == ROUNDS // 2:
            self.midway()
        made = self.target.recommend(user) if len(self.decisions) % 7 else self.target.next()
        self.decisions.append((made.user, made.arm, made.reason))
        return made

    def run(self):
        play(SCENARIO, self, rounds=ROUNDS, seed=SEED, delay=3)
        return self.decisions


def in_process(strategy):
    bandit = Bandit(SCENARIO.arms, SCENARIO.graph, strategy=strategy, seed=SEED)
    return Mixed(bandit, bandit.reward).run()


def over_http(server, strategy, **options):
    name = server.create(**FIELDS, strategy=strategy, seed=SEED).name
    with Client(server.url, deployment=name) as client:
        return Mixed(client, lambda made, n: client.feedback(made.decision_id, n), **options).run()


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_service_decides_as_the_library_does(server, strategy):
    assert over_http(server, strategy) == in_process(strategy)


def test_a_kill_changes_no_decision(database):
    assert {"forced", "tracked"} <= {reason for _, _, reason in in_process("imed-gs-star")}
    with Server(database) as server:
        for strategy in ("imed-gs-star", "imed-pooled"):
            assert over_http(server, strategy, midway=server.restart) == in_process(strategy)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_batch_equals_its_requests_in_sequence(sqlite_server, strategy):
    together, apart = (sqlite_server.create(**FIELDS, strategy=strategy) for _ in range(2))
    counts = [
        [user, arm, 3, round(3 * SCENARIO.means[row, column])]
        for row, arm in enumerate(PAPER["arms"])
        for column, user in enumerate(PAPER["users"])
    ]
    for shop in (together, apart):
        shop.add_counts(counts)
    users = PAPER["users"] * 4
    batched = together.decide(users) + ok(together.post("/next/batch", count=20))["decisions"]
    single = [apart.recommend(user) for user in users] + [
        ok(apart.post("/next")) for _ in range(20)
    ]
    for field in ("user", "arm", "reason"):
        assert [each[field] for each in batched] == [each[field] for each in single]
