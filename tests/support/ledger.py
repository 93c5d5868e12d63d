"""Clients that write down all that they were answered, and repeat whatever they were not."""

import random
import re
import threading
import time
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import httpx

from tests.support.servers import Deployment, ok, reward_of, wait_until

ARMS = ["a", "b", "c", "d"]
USERS = ["u", "v", "w", "x", "y"]
GRAPH = {"edges": [["u", "v", 0.05], ["v", "w", 0.1], ["x", "y", 0.02]]}
KINDS = (("imed-gs-star", "explicit", "rate"), ("imed-pooled", "clicks", "value"))
CLIENTS = 6
PATIENCE_SECONDS = 2  # for one attempt; the replica may still act on it later
GIVE_UP_SECONDS = 240


class Ledger:
    def __init__(self, servers, seed=0):
        self._servers, self._seed = servers, seed
        fields = {"arms": ARMS, "users": USERS, "graph": GRAPH, "reward_window_seconds": 10**9}
        fields |= {"holdout": 0.1, "sticky_seconds": 10**9}
        fields |= {"control_arm": "a", "control_share": 0.1}
        self.modes = {
            servers[0].create(**fields, strategy=strategy, feedback=mode, goal=goal).name: mode
            for strategy, mode, goal in KINDS
        }
        self.values = []  # deployment, and a whole number, so that sums are exact
        self.cancelled = []  # the deployment of each
        self.decisions = {}  # by id: deployment, user, arm, and the reward or None
        self.observations = []  # the same, for pulls that the service did not choose
        self.tally = Counter()
        self._lock = threading.Lock()
        self._clients = []
        self._given_up = set()  # visitors in requests that a replica may still act on

    @contextmanager
    def traffic(self, pause=0.1):
        """On leaving, every request that was ever sent has had an answer."""
        stop = threading.Event()

        def work(number):
            rng = random.Random(f"{self._seed} {number}")
            with httpx.Client(trust_env=False, verify=False) as http:
                while not stop.wait(rng.uniform(0, 2 * pause)):
                    self.visit(http, rng, self._servers, rng.choice(list(self.modes)))

        with ThreadPoolExecutor(CLIENTS) as pool:
            self._clients = [pool.submit(work, number) for number in range(CLIENTS)]
            try:
                yield self
            finally:
                stop.set()
        for client in self._clients:
            client.result()

    def wait_for(self, what, more):
        goal = self.tally[what] + more

        def reached():
            for client in self._clients:
                if client.done():
                    client.result()
            return self.tally[what] >= goal

        wait_until(reached, GIVE_UP_SECONDS)

    def visit(self, http, rng, servers, name):
        """Asks for decisions in one of the ways, and rewards most of them."""

        def send(method, path, **request):
            return self._send(http, rng, servers, method, path, **request)

        if rng.random() < 0.25:
            self._shop(send, rng, name)
        once = {"Idempotency-Key": uuid.uuid4().hex}
        users = rng.choices(USERS, k=rng.randint(2, 100))
        context = (
            {"device": rng.choice(["phone", "desk"])} if self.modes[name] == "clicks" else None
        )
        path, body = rng.choice([
            ("/recommend", None),
            ("/rank", {"user": users[0], "count": 3, "context": context}),
            ("/recommend/batch", {"requests": [{"user": it, "context": context} for it in users]}),
            ("/next/batch", {"count": len(users)}),
            ("/next/batch", {"count": len(users), "capacity": Counter(users)}),
            ("/recommend/batch", {"users": users}),
        ])  # fmt: skip
        query = {"deployment": name} | ({} if body else {"user": users[0]})
        answer, _ = send("POST" if body else "GET", path, params=query, json=body, headers=once)
        made = answer.get("decisions", [answer])

        items = []
        for decision in made:
            assert decision["decision_id"] not in self.decisions
            user, arm, reward = decision["user"], decision["arm"], None
            if rng.random() < 0.03:
                items.append({"decision_id": decision["decision_id"], "cancel": True})
                self.cancelled.append(name)
                continue
            if rng.random() < 0.95:
                reward = int(rng.random() < 0.3 + 0.1 * ARMS.index(arm))
                items.append(reward_of(decision, reward))
            self.decisions[decision["decision_id"]] = (name, user, arm, reward)
        if not items or rng.random() < 0.3:
            pull = (rng.choice(list(self.modes)), users[0], rng.choice(ARMS), rng.randint(0, 1))
            self.observations.append(pull)
            fields = zip(("deployment", "user", "arm", "reward"), pull, strict=True)
            items.append(dict(fields, event_id=uuid.uuid4().hex))

        if len(items) == 1:
            answer, was_repeated = send("POST", "/feedback", json=items[0])
        else:
            answer, was_repeated = send("POST", "/feedback/batch", json={"items": items})
        statuses = Counter(result["status"] for result in answer.get("results", [answer]))
        assert set(statuses) <= {"recorded", "cancelled", *["duplicate"] * was_repeated}, answer
        self._note(
            rewards=sum("reward" in item for item in items), duplicates=statuses["duplicate"]
        )

    def _shop(self, send, rng, name):
        """A visitor comes twice with no Idempotency-Key, orders twice, and is erased."""
        visitor, user = uuid.uuid4().hex, rng.choice(USERS)
        asked = {"deployment": name, "visitor": visitor}
        decision, _ = send("POST", "/recommend", json=asked | {"user": user})
        flag = {"context": {"targetingKey": visitor, "user": user}}
        again, _ = send("POST", f"/ofrep/v1/evaluate/flags/{name}", json=flag)
        assert again["metadata"]["decision_id"] == decision["decision_id"]
        self.decisions[decision["decision_id"]] = (name, user, decision["arm"], 1)
        for _ in range(2):
            order = {"reward": 1, "value": rng.randint(1, 99), "event_id": uuid.uuid4().hex}
            self.values.append((name, order["value"]))
            send("POST", "/feedback", json=asked | order)
        self._note(rewards=1)
        # After an erasure, a request that was given up on long ago would decide anew.
        if visitor not in self._given_up:
            send("DELETE", f"/deployments/{name}/visitors/{visitor}")

    def _send(self, http, rng, servers, method, path, **request):
        deadline, was_repeated = time.monotonic() + GIVE_UP_SECONDS, False
        while time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                url = rng.choice(servers).url + path
                response = http.request(method, url, timeout=PATIENCE_SECONDS, **request)
                if response.status_code != 503:
                    self._note(requests=1, repeated=was_repeated)
                    return response.status_code == 204 or ok(response), was_repeated
                assert response.headers["Retry-After"]
                self._note(refusals=1)
            was_repeated = True
            self._given_up.update(re.findall(r"\b[0-9a-f]{32}\b", str(request.get("json"))))
            time.sleep(0.1)
        raise AssertionError(f"{path} was never answered")

    def _note(self, **counts):
        with self._lock:
            self.tally.update(counts)

    def differences(self):
        """Where the database, or any replica's memory, disagrees with the ledger."""
        found = []
        for name in self.modes:
            decisions, counts = self._expected(name)
            made = len(decisions) + self.cancelled.count(name)
            value = sum(value for deployment, value in self.values if deployment == name)
            totals = (made, *map(sum, zip(*counts.values(), strict=True)), value, value)
            shops = [Deployment(server, name) for server in self._servers]
            stored = {
                row["decision_id"]: (row["user"], row["arm"], row["reward"])
                for row in shops[0].export("decisions")
            }
            found += _unequal(f"{name} decision", stored, decisions)
            found += _unequal(f"{name} stored counts", shops[0].counts(), counts)
            for shop in shops:
                by_pair = sum(row.get("value", 0) for row in shop.export("counts"))
                stats = (*shop.stats(), *shop.stats("value"), by_pair)
                found += _unequal(name, {"totals": stats}, {"totals": totals})
                found += _unequal(f"{name} counts in memory", _in_memory(shop), counts)
        return found

    def learnt_differences(self):
        """Where a replica's estimates differ from those that the stored rows alone give."""
        found = []
        for name in self.modes:
            found += _unlike_the_stored_state([Deployment(each, name) for each in self._servers])
        return found

    def _expected(self, name):
        decisions, pulls = {}, [pull[1:] for pull in self.observations if pull[0] == name]
        for decision_id, (deployment, user, arm, reward) in self.decisions.items():
            if deployment == name:
                counted = 0 if reward is None and self.modes[name] == "clicks" else reward
                decisions[decision_id] = (user, arm, counted)
        counts = {}
        for user, arm, reward in (*pulls, *decisions.values()):
            change = (0, 0, 1) if reward is None else (1, reward, 0)
            before = counts.get((user, arm), (0, 0, 0))
            counts[user, arm] = tuple(map(sum, zip(before, change, strict=True)))
        return decisions, counts


def _in_memory(shop):
    return {
        (user, row["arm"]): counts
        for user in USERS
        for row in shop.get("/explain", user=user)["arms"]
        if any(counts := (row["pulls"], row["successes"], row["pending"]))
    }


def _unlike_the_stored_state(shops):
    """Time alone turns waiting decisions into misses, so it waits for a moment without one."""
    first = shops[0]

    def archive():
        return first.http.get(first.path + "/export?what=deployment").content

    def compared():
        before, copy = archive(), Deployment(first, uuid.uuid4().hex)
        ok(first.http.post(f"/restore?deployment={copy.name}", content=before))
        stored = _learnt(copy)
        found = [line for shop in shops for line in _unequal(shop.name, _learnt(shop), stored)]
        return (not found or archive() == before) and [found]

    return wait_until(compared, GIVE_UP_SECONDS)[0]


def _learnt(shop):
    return {
        (user, row["arm"]): (
            row["estimate"],
            row["index"],
            row["changed"],
            row.get("success_value"),
        )
        for user in USERS
        for row in shop.get("/explain", user=user)["arms"]
    }


def _unequal(what, found, expected):
    return [
        f"{what} {key}: {found.get(key)}, but the ledger has {expected.get(key)}"
        for key in found.keys() | expected.keys()
        if found.get(key) != expected.get(key)
    ]
