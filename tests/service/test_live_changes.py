"""Any mix of decisions, feedback, changes and restarts leaves the counts of a plain dictionary."""

import itertools
from collections import defaultdict

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from gbcore.learning.strategies import STRATEGIES
from tests.support.servers import Server, ok, refusal

ARMS, USERS = st.sampled_from("abcde"), st.sampled_from("uvwxy")
RESTARTS = 2  # each costs seconds; removing a user also reads everything anew


class LiveDeployment(RuleBasedStateMachine):
    def __init__(self, server, restarts):
        super().__init__()
        self.server, self.restarts = server, restarts
        self.arms, self.users = dict.fromkeys("abc", True), ["u", "v", "w"]
        self.distances = {("u", "v"): 0.125, ("v", "w"): 0.25, ("u", "w"): 0.375}
        edges = [[*pair, distance] for pair, distance in self.distances.items()]
        self.shop = server.create(users=self.users, graph={"edges": edges}, unknown_users="add")
        self.clicks = False
        self.counts = defaultdict(lambda: [0, 0, 0])
        self.decisions = []

    def visit(self, user):
        if user not in self.users:
            self.users.append(user)

    @rule(user=USERS, route=st.sampled_from(["/recommend/batch", "/next/batch", "/rank"]), out=ARMS)
    def decide(self, user, route, out):
        body = {"users": [user] * 3} if route == "/recommend/batch" else {"count": 3}
        body |= {"user": user} if route == "/rank" else {}
        response = self.shop.post(route, exclude=[out], **body)
        eligible = {arm for arm, active in self.arms.items() if active and arm != out}
        if not eligible or (route == "/next/batch" and not self.users):
            assert refusal(response)[0] == 422
            return
        for decision in ok(response)["decisions"]:
            assert decision["arm"] in eligible
            self.visit(decision["user"])
            self.counts[decision["user"], decision["arm"]][0 if self.clicks else 2] += 1
            self.decisions.append(decision | {"state": "zero" if self.clicks else "open"})

    @precondition(lambda self: self.decisions)
    @rule(pick=st.integers(0, 999), reward=st.integers(0, 1))
    def give_feedback(self, pick, reward):
        decision = self.decisions[pick % len(self.decisions)]
        response, state = self.shop.feedback(decision, reward), decision["state"]
        if state in ("erased", 1 - reward):
            assert response.status_code == (404 if state == "erased" else 409)
        elif state == reward:
            assert ok(response)["status"] == "duplicate"
        else:
            assert ok(response)["status"] == "recorded"
            counts = self.counts[decision["user"], decision["arm"]]
            counts[0] += state == "open"
            counts[1] += reward
            counts[2] -= state == "open"
            decision["state"] = reward

    @rule(user=USERS, arm=st.sampled_from("abc"), reward=st.integers(0, 1))
    def observe(self, user, arm, reward):
        ok(self.shop.post("/feedback", user=user, arm=arm, reward=reward))
        self.visit(user)
        self.counts[user, arm][0] += 1
        self.counts[user, arm][1] += reward

    @rule(arm=ARMS)
    def add_or_retire_an_arm(self, arm):
        self.arms[arm] = not self.arms.get(arm)
        ok(self.shop.patch("/arms", **{"add" if self.arms[arm] else "retire": [arm]}))

    @rule(user=USERS)
    def add_or_remove_a_user(self, user):
        if user not in self.users:
            # So far from one user that no path to another is shorter than 1.
            near = self.users[:1]
            ok(self.shop.patch("/users", add=[user], edges=[[user, one, 0.875] for one in near]))
            self.users.append(user)
            self.distances |= {tuple(sorted((user, one))): 0.875 for one in near}
            return
        ok(self.shop.patch("/users", remove=[user]))
        self.users.remove(user)
        for table in (self.counts, self.distances):
            for pair in [pair for pair in table if user in pair]:
                del table[pair]
        for decision in self.decisions:
            if decision["user"] == user:
                decision["state"] = "erased"

    @rule(places=st.permutations(range(5)))
    def replace_the_graph(self, places):
        place = dict(zip("uvwxy", places, strict=True))
        pairs = itertools.combinations(sorted(self.users), 2)
        self.distances = {(b, c): abs(place[b] - place[c]) / 8 for b, c in pairs}
        edges = [[*pair, distance] for pair, distance in self.distances.items()]
        ok(self.shop.http.put(self.shop.path + "/graph", json={"edges": edges}))

    @rule(strategy=st.sampled_from(list(STRATEGIES)), clicks=st.booleans())
    def change_settings(self, strategy, clicks):
        ok(self.shop.patch(strategy=strategy, feedback="clicks" if clicks else "explicit"))
        self.clicks = clicks

    @rule()
    def restart(self):
        if len(self.decisions) > 5 and len(self.restarts) < RESTARTS:
            self.server.restart()
            self.restarts.append(len(self.decisions))

    @invariant()
    def the_service_agrees(self):
        expected = {pair: tuple(counts) for pair, counts in self.counts.items() if any(counts)}
        assert self.shop.counts() == expected
        in_memory = {
            (user, row["arm"]): counts
            for user in self.users
            for row in self.shop.get("/explain", user=user)["arms"]
            if any(counts := (row["pulls"], row["successes"], row["pending"]))
        }
        assert in_memory == expected
        graph = self.shop.get("/graph")
        assert graph["users"] == self.users
        assert {tuple(sorted(edge[:2])): edge[2] for edge in graph["edges"]} == self.distances


def test_counts_and_distances_follow_a_plain_dictionary(database):
    options = settings(
        max_examples=8, stateful_step_count=30, derandomize=True, deadline=None, database=None,
        suppress_health_check=list(HealthCheck),
    )  # fmt: skip
    restarts = []
    with Server(database) as server:
        run_state_machine_as_test(lambda: LiveDeployment(server, restarts), settings=options)
    assert restarts
