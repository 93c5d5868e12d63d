"""What one client address can teach through a public key."""

import random
from collections import Counter

import pytest

from service.store.keys import Role, create_key
from tests.support.in_process import opened
from tests.support.metrics import total
from tests.support.servers import Server, ok, reward_of

RATES = {"best": 0.3, "fair": 0.2, "worst": 0.1}
PULLS = {"best": 20_000, "fair": 300, "worst": 60}
HISTORY = [
    [user, arm, PULLS[arm], round(PULLS[arm] * RATES[arm])] for user in "uv" for arm in RATES
]
TRUSTED = "127.0.9.9"


@pytest.fixture(scope="module")
def service(new_database):
    settings = {"admin_key": "key", "browser_rate": 10_000, "trusted_addresses": TRUSTED}
    with Server(new_database("sqlite"), **settings) as running:
        yield running


class Site:
    """The service believes X-Forwarded-For from 127.0.0.1, as it would from a proxy there."""

    def __init__(self, service, history=HISTORY, role=Role.BROWSER, **fields):
        self.shop = service.create(arms=list(RATES), **fields)
        if history:
            self.shop.add_counts(history)
        with opened(service.database) as store:
            self.key = create_key(store, role, self.shop.name, "")[1]
        self.chance = random.Random(1)

    def post(self, address, route, **body):
        headers = {"Authorization": f"Bearer {self.key}", "X-Forwarded-For": address}
        return self.shop.post(route, headers, **body)

    def ask(self, address, **filters):
        return ok(self.post(address, "/recommend", user="u", **filters))

    def reward(self, address, decision, reward):
        assert ok(self.post(address, "/feedback", **reward_of(decision, reward))) == {
            "status": "recorded"
        }

    def visit(self, address):
        decision = self.ask(address)
        self.reward(address, decision, int(self.chance.random() < RATES[decision["arm"]]))
        return decision["arm"]

    def shares(self):
        """Of the next 1,500 honest visits, through the back end."""
        arms = Counter()
        for _ in range(50):
            made = self.shop.decide(["u"] * 30)
            items = [reward_of(it, int(self.chance.random() < RATES[it["arm"]])) for it in made]
            ok(self.shop.post("/feedback/batch", items=items))
            arms.update(decision["arm"] for decision in made)
        return {arm: arms[arm] / 1_500 for arm in RATES}

    def findings(self):
        return [finding["code"] for finding in self.shop.get("/diagnostics")["findings"]]


@pytest.mark.parametrize("strategy", ["imed-gs-star", "imed-pooled"])
@pytest.mark.parametrize(
    ("feedback", "gathers"), [("explicit", 1), ("explicit", 150), ("clicks", 1), ("clicks", 150)]
)
def test_one_browser_cannot_make_the_worst_arm_win(service, strategy, feedback, gathers):
    site = Site(service, strategy=strategy, feedback=feedback)
    for _ in range(150 // gathers):
        made = [site.ask("127.0.1.1", exclude=["best", "fair"]) for _ in range(gathers)]
        for decision in made:
            site.reward("127.0.1.1", decision, 1)
    assert "worst" not in [
        arm["arm"] for arm in site.shop.get("/explain", user="u")["arms"] if arm["leads"]
    ]
    assert site.shares()["worst"] < 0.2
    assert "address_limited" in site.findings()
    withheld = total(service.http, "graphbandit_withheld_total", deployment=site.shop.name)
    assert site.shop.stats("withheld") == (withheld,)
    assert site.shop.stats("successes")[0] == sum(it[1] for it in site.shop.counts().values())
    assert "127.0.1.1" in service.log()


def test_one_browser_cannot_bury_the_best_arm_or_pose_as_many(service):
    site = Site(service, [["u", "best", 200, 60], ["u", "fair", 100, 20]], feedback="clicks")
    for turn in range(200):
        site.ask(f"2001:db8::{turn:x}", arms=["best"])
    assert site.shop.counts()["u", "best"][0] < 240


def test_a_trusted_address_is_not_bounded(service):
    site = Site(service)
    for _ in range(20):
        site.reward(TRUSTED, site.ask(TRUSTED, arms=["worst"]), 1)
    assert site.shop.stats("withheld") == (0,)


def test_a_thousand_honest_addresses_teach_exactly_what_a_server_key_does(service):
    public, private = (Site(service, None, role) for role in (Role.BROWSER, Role.SERVER))
    for turn in range(1_000):
        address = f"127.1.{turn % 1_000 // 250}.{turn % 250 + 1}"
        assert public.visit(address) == private.visit(address)
    assert public.shop.counts() == private.shop.counts()


@pytest.mark.parametrize("history", [None, HISTORY], ids=["new", "with a history"])
def test_an_office_or_a_proxy_behind_one_address_goes_on_teaching(service, history):
    site = Site(service, history)
    arms = Counter(site.visit("127.0.2.2") for _ in range(300))
    assert arms.most_common(1)[0][0] == "best"
    assert site.shop.stats("withheld")[0] < 20


def test_clicks_on_decisions_of_the_back_end_all_count(service):
    site = Site(service, feedback="clicks")
    for decision in site.shop.decide(["u"] * 30):
        site.reward("127.0.3.3", decision, 1)
    assert site.shop.stats("withheld") == (0,)


def test_rank_is_charged_for_each_slot_that_it_fills(new_database):
    with Server(new_database("sqlite"), admin_key="key", browser_rate=30) as service:
        large, small = Site(service, None), Site(service, None)
        ok(large.shop.patch("/arms", add=list(map(str, range(1_000)))))
        assert (
            len(ok(large.post("127.0.4.4", "/rank", user="u", count=1_000))["decisions"]) == 1_000
        )
        assert large.post("127.0.4.4", "/recommend", user="u").status_code == 429
        for _ in range(3):
            ok(small.post("127.0.4.4", "/rank", user="u", count=1_000))
