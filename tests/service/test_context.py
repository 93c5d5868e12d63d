"""Context and the attributes of arms, over HTTP."""

import random
from collections import Counter

import pytest

from tests.support.servers import ok, refusal, reward_of

LIKES = {"de": "a", "fr": "b"}


def teach(shop, lots=20, **more):
    """Each country likes one arm. The rewards carry nothing but the id."""
    chance = random.Random(0)
    for _ in range(lots):
        contexts = [
            {"country": chance.choice(list(LIKES)), "age": chance.randrange(80)}
            | {name: draw(chance) for name, draw in more.items()}
            for _ in range(50)
        ]
        made = ok(shop.post("/recommend/batch", requests=[{"context": each} for each in contexts]))
        items = [
            reward_of(each, chance.random() < (0.1, 0.7)[each["arm"] == LIKES[context["country"]]])
            for each, context in zip(made["decisions"], contexts, strict=True)
        ]
        ok(shop.post("/feedback/batch", items=items))


def leader(explanation):
    return max(explanation["arms"], key=lambda arm: arm["estimate"])["arm"]


def test_every_deciding_route_uses_the_context_and_the_report_says_how(server):
    shop = server.create(users=None)
    teach(shop)
    for country, arm in LIKES.items():
        context, query = {"country": country}, {"context.country": country}
        assert shop.recommend(None, context=context)["arm"] == arm
        by_get = shop.http.get("/recommend", params={"deployment": shop.name, **query})
        assert ok(by_get)["arm"] == arm
        assert ok(shop.post("/rank", count=3, context=context))["decisions"][0]["arm"] == arm
        assert leader(shop.get("/explain", **query)) == arm
        assert leader(ok(shop.http.post(shop.path + "/explain", json={"context": context}))) == arm
    country, age = shop.get("/attributes")["attributes"]
    assert country["effect"] in ("best_arm", "likely_best_arm")
    assert (age["effect"], age["kind"]) == ("none_found", "number")
    assert {each["value"]: each["arm"] for each in country["values"]} == LIKES
    assert shop.get("/diagnostics")["findings"] == []


def test_a_decision_keeps_its_context_for_the_export_and_not_for_the_log(server):
    shop = server.create(users=None)
    context = {"city": "Zürich\0Nord", "age": 41, "basket": 0.1, "new": True, "unknown": None}
    shop.recommend(None, context=context)
    query = "context.n=-1.5e3&context.zip=01067&context[city]=Oberammergau&context.empty="
    ok(shop.http.get(f"/recommend?deployment={shop.name}&{query}"))
    refusal(shop.post("/recommend", context={"city": ["Oberammergau"]}))
    del context["unknown"]
    from_query = {"n": -1500, "zip": "01067", "city": "Oberammergau"}
    assert [row["context"] for row in shop.export("decisions")] == [context, from_query]
    assert "Oberammergau" not in server.log() + server.http.get("/metrics").text


def test_removing_a_user_erases_its_contexts(server):
    shop = server.create(strategy="imed-pooled", unknown_users="anonymous")
    for turn in range(60):
        ok(shop.feedback(shop.recommend("u", context={"street": "Lindenweg"}), turn % 2))
    teach(shop)
    assert "Lindenweg" in str(shop.export("deployment"))
    ok(shop.patch("/users", remove=["u"]))
    assert "Lindenweg" not in str(shop.export("deployment"))
    assert leader(shop.get("/explain", **{"context.country": "fr"})) == "b"


def test_a_log_that_a_rule_made_teaches_the_true_rates(sqlite_server):
    chance, shop, pulls = random.Random(0), sqlite_server.create(users=None), Counter()
    for _ in range(30_000):
        age, country = chance.randrange(18, 80), chance.choice(list(LIKES))
        arm = "c" if age > 60 else LIKES[country]
        if chance.random() < 0.05:
            arm = chance.choice("abc")
        rate = 0.25 if arm == "c" and age > 60 else 0.1 if arm == LIKES[country] else 0.03
        pulls[arm, age, country, int(chance.random() < rate)] += 1
    rows = [
        [None, arm, count, count * reward, {"age": age, "country": country}]
        for (arm, age, country, reward), count in pulls.items()
    ]
    ok(shop.http.post(shop.path + "/import", json={"counts_by_context": rows}))
    for age, rates in {25: [0.1, 0.03, 0.03], 72: [0.1, 0.03, 0.25]}.items():
        arms = shop.get("/explain", **{"context.age": age, "context.country": "de"})["arms"]
        assert [arm["estimate"] for arm in arms] == pytest.approx(rates, abs=0.04)


def test_a_diagnostic_names_an_attribute_that_comes_as_two_types(sqlite_server):
    shop = sqlite_server.create(users=None)
    teach(shop, lots=2, plan=lambda chance: chance.choice([12, "12"]))
    [finding] = shop.get("/diagnostics")["findings"]
    assert (finding["code"], "'plan'" in finding["message"]) == ("mixed_types", True)


def test_a_diagnostic_names_an_attribute_with_too_many_values(sqlite_server):
    shop = sqlite_server.create(users=None)
    teach(shop, session=lambda chance: f"s{chance.getrandbits(60)}")
    [finding] = shop.get("/diagnostics")["findings"]
    assert finding["code"] == "too_many_values"
    assert "'session'" in finding["message"]


@pytest.mark.parametrize(
    ("context", "cause"),
    [
        ('{"geo": {"country": "de"}}', "geo: a value is text"),
        ('{"age": NaN}', "age"),
        ('{"age": 1e999}', "age"),
        ('{"url": "%s"}' % ("x" * 513), "at most 512"),
        ("{%s}" % ",".join(f'"n{number}": 1' for number in range(65)), "at most 64"),  # noqa: UP031
        ('"de"', "give an object"),
    ],
    ids=range(6),
)
def test_a_context_past_the_limits_is_refused_with_its_whole_batch(sqlite_server, context, cause):
    shop = sqlite_server.create(users=None)
    body = f'{{"deployment": "{shop.name}", "requests": [{{}}, {{"context": {context}}}]}}'
    response = shop.http.post("/recommend/batch", content=body)
    assert refusal(response)[0] == 422
    assert cause in response.text
    assert shop.stats("decisions") == (0,)


def test_a_route_that_cannot_use_a_context_says_so(sqlite_server):
    shop = sqlite_server.create(strategy="imed-pooled")
    for response in (
        shop.http.get(f"/next?deployment={shop.name}&context.country=de"),
        shop.post("/next", context={"country": "de"}),
        shop.post("/recommend/batch", users=["u"], context={"country": "de"}),
        shop.http.post(
            "/feedback", json=reward_of(shop.recommend(), 1) | {"context": {"country": "de"}}
        ),
    ):
        assert refusal(response) == (422, "invalid_request")
        assert "context" in response.json()["detail"]


@pytest.mark.parametrize("strategy", ["imed", "imed-gs", "imed-gs-star"])
def test_the_papers_strategies_refuse_what_they_cannot_use(sqlite_server, strategy):
    shop = sqlite_server.create(strategy=strategy, unknown_users="add")
    context, details = {"country": "de"}, {"a": {"attributes": {"topic": "sport"}}}
    new = {"name": "refused", "arms": ["a"], "strategy": strategy, "details": details}
    for response in (
        shop.post("/recommend", user="new", context=context),
        shop.post("/rank", user="u", count=2, context=context),
        shop.post("/recommend/batch", requests=[{"user": "u"}, {"user": "v", "context": context}]),
        shop.post("/feedback", user="u", arm="a", reward=1, context=context),
        shop.http.get(shop.path + "/explain?user=u&context.country=de"),
        shop.http.post(
            shop.path + "/import", json={"counts_by_context": [["u", "a", 1, 1, context]]}
        ),
        shop.http.post(
            shop.path + "/replay", json={"rows": [["u", "a", 1]], "contexts": [context]}
        ),
        shop.patch("/arms", add=["d"], details=details),
        shop.http.post("/deployments", json=new),
        sqlite_server.create(details=details).patch(strategy=strategy),
    ):
        assert refusal(response) == (422, "unsupported_by_strategy")
        assert "imed-pooled" in response.json()["detail"]
    assert (shop.stats(), shop.get()["users"], shop.get()["arm_count"]) == ((0,) * 4, ["u", "v"], 3)


def test_a_reward_still_counts_after_the_strategy_has_changed(sqlite_server):
    shop = sqlite_server.create(users=None)
    decision = shop.recommend(None, context={"country": "de"})
    ok(shop.patch(strategy="imed"))
    ok(shop.feedback(decision, 1))
    assert shop.stats() == (1, 1, 1, 0)


def test_retired_articles_teach_who_will_like_a_new_one(server):
    def details(topics):
        return {arm: {"attributes": {"topic": topic}} for arm, topic in topics.items()}

    old = {f"{topic} {number}": topic for topic in ("sport", "food") for number in range(4)}
    shop = server.create(users=None, arms=list(old), details=details(old))
    likes = {"de": "sport", "fr": "food"}
    rows = [
        [None, arm, 300, 120 if topic == liked else 30, {"country": country}]
        for arm, topic in old.items()
        for country, liked in likes.items()
    ]
    ok(shop.http.post(shop.path + "/import", json={"counts_by_context": rows}))
    new = {"sport": "sport", "food": "food"}
    made = ok(shop.patch("/arms", add=list(new), retire=list(old), details=details(new)))
    assert made["details"] == details(new)
    for country, topic in likes.items():
        assert shop.recommend(None, context={"country": country})["arm"] == topic
    assert shop.get("/attributes")["arm_attributes"] == [{"name": "topic", "matters": True}]

    assert refusal(shop.patch("/arms", details=details({"typo": "food"}))) == (422, "unknown_arm")
    made = ok(shop.patch("/arms", add=["food 0"], details={"food": {"attributes": None}}))
    assert made["details"] == details({"sport": "sport", "food 0": "food"})
