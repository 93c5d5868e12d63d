"""Any number of replicas, and of workers, are one learner."""

import itertools
import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import psutil
import pytest

from gbcore.simulation.paper import PAPER
from tests.support.ledger import Ledger
from tests.support.metrics import total
from tests.support.servers import Deployment, Server, ok, refusal, reward_of, wait_until

FIELDS = {name: PAPER[name] for name in ("arms", "users", "graph")}
ARMS, USERS = PAPER["arms"], PAPER["users"]
ROUNDS = 120


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def pair(request):
    first = request.getfixturevalue(f"{request.param}_server")
    with Server(first.database) as second:
        yield first, second


def live_changes(other_strategy):
    chain = [[one, other, 0.02] for one, other in itertools.pairwise(USERS[1:])]
    return {
        30: ("PATCH", "/arms", {"add": ["new"], "retire": ARMS[:1]}),
        45: ("PATCH", "/users", {"add": ["late"], "edges": [["late", USERS[1], 0.01]]}),
        60: ("PATCH", "/users", {"remove": USERS[:1]}),
        75: ("PUT", "/graph", {"edges": chain}),
        90: ("PATCH", "", {"strategy": other_strategy, "holdout": 0.2}),
        105: ("PATCH", "/arms", {"add": ARMS[:1]}),
    }


def story(servers, strategy, changes):
    """All that a sequential client sees, when it sends each request to the next server in turn."""
    name = servers[0].create(**FIELDS, strategy=strategy, seed=5).name
    shops = itertools.cycle([Deployment(server, name) for server in servers])
    rng, users, seen, waiting = random.Random(1), USERS, [], []
    history = [
        [user, arm, 3, round(3 * PAPER["means"][row][column])]
        for row, arm in enumerate(ARMS)
        for column, user in enumerate(USERS)
    ]
    ok(next(shops).http.post(f"/deployments/{name}/import", json={"counts": history}))
    for turn in range(ROUNDS):
        if turn in changes:
            method, path, body = changes[turn]
            answer = ok(next(shops).http.request(method, f"/deployments/{name}{path}", json=body))
            assert next(shops).get() == answer
            users = answer["users"]
        shop = next(shops)
        made = shop.recommend(rng.choice(users)) if turn % 5 else ok(shop.post("/next"))
        seen.append((made["user"], made["arm"], made["reason"]))
        waiting.append(made)
        if turn % 3:  # so that each server both decides and rewards, and some rewards are late
            seen.append(next(shops).feedback(waiting.pop(0), rng.random() < 0.5).status_code)
    arms = [arm for user in users for arm in next(shops).get("/explain", user=user)["arms"]]
    return seen, [arm[field] for arm in arms for field in ("pulls", "pending", "estimate", "index")]


@pytest.mark.parametrize("changing", [False, True], ids=["steady", "changing"])
@pytest.mark.parametrize(
    ("strategy", "other"), list(itertools.permutations(["imed-gs-star", "imed-pooled"]))
)
def test_two_replicas_decide_as_one(pair, strategy, other, changing):
    changes = live_changes(other) if changing else {}
    (seen, views), (expected, alone) = (story(s, strategy, changes) for s in (pair, pair[:1]))
    assert seen == expected
    assert views == pytest.approx(alone)


def test_a_deployment_made_anew_under_its_old_name_is_seen_at_once(pair):
    shop = pair[0].create()
    there = Deployment(pair[1], shop.name)
    old = there.recommend()
    assert shop.http.delete(shop.path).is_success
    pair[0].create(name=shop.name, arms=["only"])
    assert there.recommend()["arm"] == "only"
    assert refusal(there.feedback(old, 1)) == (404, "unknown_decision")


def test_batches_in_opposite_order_do_not_deadlock(pair):
    shops = [pair[0].create() for _ in range(4)]
    decisions = [shop.decide(["u"] * 40) for shop in shops]
    batches = [[reward_of(made, 1) for made in row] for row in zip(*decisions, strict=True)]

    def send(server, batches):
        answers = [ok(server.http.post("/feedback/batch", json={"items": b})) for b in batches]
        return {result["status"] for answer in answers for result in answer["results"]}

    with ThreadPoolExecutor(2) as pool:
        halves = (batches[:20], [batch[::-1] for batch in batches[20:]])
        assert list(pool.map(send, pair, halves)) == [{"recorded"}] * 2
    assert [shop.stats() for shop in shops] == [(40, 40, 40, 0)] * 4


def test_an_idempotency_key_sent_to_both_at_once_decides_once(pair):
    name = pair[0].create().name
    shops = [Deployment(server, name) for server in pair] * 2
    with ThreadPoolExecutor(len(shops)) as pool:
        for number in range(10):
            once = {"Idempotency-Key": str(number)}
            asked = [pool.submit(shop.post, "/recommend", once, user="u") for shop in shops]
            assert len({ok(each.result())["decision_id"] for each in asked}) == 1
    assert refusal(shops[1].post("/recommend", once, user="v")) == (409, "idempotency_key_reused")
    assert shops[0].stats("decisions") == (10,)


def test_workers_count_once_and_their_metrics_add_up(database):
    with Server(database, "--workers", "2") as server, ExitStack() as stack:
        clients = {}  # by the worker that holds each one's connection

        def reach_another_worker():
            http = httpx.Client(base_url=server.url, trust_env=False, verify=False, timeout=60)
            stream = stack.enter_context(http).get("/health/live").extensions["network_stream"]
            for worker in psutil.Process(server.process.pid).children():
                if stream.get_extra_info("client_addr") in [
                    c.raddr for c in worker.net_connections()
                ]:
                    clients.setdefault(worker, http)
            if http not in clients.values():
                http.close()
            return len(clients) == 2

        wait_until(reach_another_worker, seconds=60)
        ledger, rng = Ledger([server]), random.Random(0)
        with ledger.traffic(pause=0.02):
            for http, name in itertools.product([*clients.values()] * 5, ledger.modes):
                ledger.visit(http, rng, [server], name)
        assert ledger.differences() == []

        made = len(ledger.decisions) + len(ledger.cancelled)
        for http in clients.values():
            assert total(http, "graphbandit_decisions_total") == made
            assert total(http, "graphbandit_rewards_total") == ledger.tally["rewards"]
        worker, _ = clients.popitem()
        worker.kill()
        [http] = clients.values()
        assert total(http, "graphbandit_decisions_total") == made
        wait_until(lambda: total(http, "graphbandit_cached_deployments") == len(ledger.modes))
        for name in ledger.modes:
            pending = ok(http.get(f"/deployments/{name}/stats"))["pending"]
            assert total(http, "graphbandit_open_decisions", deployment=name) == pending
