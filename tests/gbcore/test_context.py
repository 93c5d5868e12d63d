"""imed-pooled learns from the attributes of visitors and of arms, with nothing declared."""

import random

import numpy as np
import pytest

from gbcore import Bandit, Graph, InputError
from gbcore.insight.attribute_effects import summarise
from tests.gbcore.problems import names, passes

ARMS = ["a", "b", "c"]
COUNTRIES = ["de", "fr", "us"]
SEEDS = range(2)


def share_right(bandit, visit, rounds, seed, rates=(0.15, 0.5)):
    """Of the last quarter. `visit(chance)` gives a user, a context and the best arm."""
    chance, right = random.Random(seed), []
    for _ in range(rounds):
        user, context, best = visit(chance)
        choice = bandit.recommend(user, context=context)
        right.append(choice.arm == best)
        bandit.reward(choice, chance.random() < rates[right[-1]])
    return np.mean(right[-rounds // 4 :])


def by_country(chance, **more):
    place = chance.randrange(3)
    return None, {"country": COUNTRIES[place], **more}, ARMS[place]


def summary(bandit):
    return summarise(bandit._learner)


def effects(bandit):
    return {each.name: each.effect for each in summary(bandit).attributes}


def test_it_finds_the_attribute_that_matters_among_many_that_do_not():
    def visit(chance):
        idle = {name: chance.choice("wxyz") for name in names("idle", 12)}
        return by_country(chance, score=chance.random(), new=chance.random() < 0.5, **idle)

    def check(seed):
        bandit = Bandit(ARMS, seed=seed)
        assert share_right(bandit, visit, 4_000, seed) > 0.9
        leaders = summary(bandit).attributes[0].values
        assert {it.value: ARMS[it.arm] for it in leaders} == dict(zip(COUNTRIES, ARMS, strict=True))
        rates = [it.rate for it in leaders] + [bandit.estimates(context={"country": "fr"})["b"]]
        found = [name for name, effect in effects(bandit).items() if effect != "none_found"]
        return found == ["country"] and rates == pytest.approx([0.5] * 4, abs=0.06)

    assert passes(check, 4) >= 3


@pytest.mark.parametrize("seed", SEEDS)
def test_two_attributes_may_matter_only_together(seed):
    def visit(chance):
        phone, paid = chance.random() < 0.5, chance.random() < 0.5
        context = {"phone": phone, "paid": paid, "country": chance.choice(COUNTRIES)}
        return None, context, "ab"[phone != paid]

    bandit = Bandit(["a", "b"], seed=seed)
    assert share_right(bandit, visit, 3_000, seed) > 0.95
    assert summary(bandit).pairs == [["phone", "paid"]]


@pytest.mark.parametrize("unit", [1e-200, 1, -1e200])
def test_a_number_may_be_skewed_missing_and_on_any_scale(unit):
    def visit(chance):
        if chance.random() < 0.3:
            return None, {"basket": None, "page": "home"}, "c"
        power = chance.gauss(0, 5)
        return None, {"basket": unit * 10**power}, "ab"[abs(power) < 3]

    assert np.median([share_right(Bandit(ARMS), visit, 4_000, seed) for seed in range(3)]) > 0.9


def test_an_attribute_and_a_value_may_appear_late():
    bandit = Bandit(ARMS)
    share_right(bandit, lambda chance: (None, None, "a"), 2_000, 0)
    share_right(bandit, lambda chance: (None, {"country": "de"}, "a"), 2_000, 1)
    assert share_right(bandit, by_country, 8_000, 2) > 0.9


def test_an_attribute_that_moves_all_rates_alike_is_told_from_one_that_picks_the_arm():
    bandit, chance = Bandit(ARMS), random.Random(0)
    for _ in range(6_000):
        _, context, best = by_country(chance, night=chance.random() < 0.5)
        arm = chance.choice(ARMS)
        log_odds = -1 + (arm == best) - context["night"]
        bandit.observe(None, arm, chance.random() < 1 / (1 + np.exp(-log_odds)), context=context)
    assert effects(bandit) == {"country": "best_arm", "night": "rate"}


def test_a_context_that_says_nothing_costs_next_to_nothing():
    def lost(seed, with_context):
        def visit(chance):
            idle = {name: chance.choice("wxyz") for name in names("idle", 6)}
            return None, idle if with_context else None, "b"

        bandit = Bandit(ARMS, seed=seed)
        share_right(bandit, visit, 6_000, seed, rates=(0.1, 0.2))
        return 0.1 * bandit._learner.counts.arm_totals[[0, 2], 0].sum()

    without, told = (np.median([lost(seed, each) for seed in range(5)]) for each in (False, True))
    assert told < without + 0.02 * 600  # of what a wrong arm throughout would lose


def test_the_user_the_graph_and_the_context_count_together():
    users = [*names("sporty", 4), *names("homely", 4)]
    kinds = np.repeat([0, 1], 4)
    graph = Graph.from_matrix(users, 0.5 * (kinds[:, None] != kinds))

    def best(user, phone):
        return "c" if phone else "ab"[user.startswith("homely")]

    def visit(chance):
        user, phone = chance.choice(users[1:-1]), chance.random() < 0.3
        return user, {"phone": phone}, best(user, phone)

    bandit = Bandit(ARMS, graph, strategy="imed-pooled")
    assert share_right(bandit, visit, 8_000, 0) > 0.9
    for unseen in (users[0], users[-1]):
        rates = bandit.estimates(unseen, context={"phone": False})
        assert max(rates, key=rates.get) == best(unseen, phone=False)


def test_a_new_arm_is_shown_first_to_those_who_liked_its_topic():
    topics = {f"{topic} {number}": topic for topic in ("sport", "food") for number in range(5)}
    bandit = Bandit(list(topics), attributes={arm: {"topic": topics[arm]} for arm in topics})
    chance, new, likes = random.Random(0), ["sport 4", "food 4"], {"de": "sport", "fr": "food"}
    for _ in range(4_000):
        country, arm = chance.choice(list(likes)), chance.choice(sorted(topics.keys() - new))
        reward = chance.random() < 0.1 + 0.3 * (topics[arm] == likes[country])
        bandit.observe(None, arm, reward, context={"country": country})
    for country, topic in likes.items():
        assert bandit.recommend(context={"country": country}, arms=new).arm == f"{topic} 4"
    assert summary(bandit).arm_attributes == {"topic": True}


def test_tastes_that_change_are_followed():
    def swapped(chance):
        _, context, best = by_country(chance)
        return None, context, {"a": "b", "b": "a"}.get(best, best)

    def check(seed):
        bandit = Bandit(ARMS, seed=seed)
        share_right(bandit, by_country, 4_000, seed)
        return share_right(bandit, swapped, 5_000, seed) > 0.9

    assert passes(check, 5) >= 4


def test_an_arm_that_falls_for_some_visitors_is_still_tried_on_others():
    """The arm that one country drops is the one that the other, which seldom got it, now likes."""

    def check(seed):
        bandit, chance, right = Bandit([*ARMS, "usual"], seed=seed), random.Random(seed), []
        for moved in [0] * 8_000 + [1] * 8_000:
            place = chance.randrange(2)
            choice = bandit.recommend(context={"country": COUNTRIES[place]})
            right.append(choice.arm == ARMS[place + moved])
            rate = 0.22 if right[-1] else 0.09 if choice.arm == "usual" else 0.045
            bandit.reward(choice, chance.random() < rate)
        return np.mean(right[-1_000:]) > 0.8

    assert passes(check, 8) >= 7


def test_numbers_that_move_together_are_learnt_from_their_differences():
    def visit(chance):
        common, side = chance.gauss(0, 1), chance.choice([-1, 1])
        numbers = {name: common + chance.gauss(0, 0.02) for name in names("x", 8)}
        numbers["x0"] += 0.1 * side
        return None, numbers, "ab"[side > 0]

    def check(seed):
        return share_right(Bandit(["a", "b"], seed=seed), visit, 1_000, seed, (0, 1)) > 0.95

    assert passes(check, 4) >= 3


def test_a_late_click_needs_only_its_choice():
    bandit, chance, waiting = Bandit(ARMS, feedback="clicks"), random.Random(0), []
    for _ in range(6_000):
        _, context, best = by_country(chance)
        choice = bandit.recommend(context=context)
        context["country"] = "overwritten"
        waiting.append((choice, chance.random() < (0.1, 0.4)[choice.arm == best]))
        if len(waiting) > 100 and (late := waiting.pop(0))[1]:
            bandit.reward(*late)
    for country, arm in zip(COUNTRIES, ARMS, strict=True):
        rates = bandit.estimates(context={"country": country})
        assert max(rates, key=rates.get) == arm
        assert rates[arm] == pytest.approx(0.4, abs=0.08)


@pytest.mark.parametrize("strategy", ["imed", "imed-gs", "imed-gs-star"])
def test_the_papers_strategies_refuse_a_context_and_attributes(strategy):
    bandit = Bandit(ARMS, Graph.unrelated(["u"]), strategy=strategy)
    for call in (
        lambda: bandit.recommend("u", context={"country": "de"}),
        lambda: bandit.rank("u", count=2, context={"country": "de"}),
        lambda: bandit.observe("u", "a", 1, context={"country": "de"}),
        lambda: bandit.estimates("u", context={"country": "de"}),
        lambda: Bandit(ARMS, strategy=strategy, attributes={"a": {"topic": "sport"}}),
    ):
        with pytest.raises(InputError, match='set `strategy` to "imed-pooled"'):
            call()
    assert not bandit._learner.counts.arm_totals.any()


def test_an_attribute_that_decides_is_not_reported_as_having_no_effect():
    def visit(chance):
        return None, {"plan": (plan := chance.choice("ab"))}, plan

    for seed in range(6):
        bandit = Bandit(["a", "b"], seed=seed)
        assert share_right(bandit, visit, 1_000, seed, rates=(0.1, 0.6)) > 0.95
        assert effects(bandit)["plan"] in ("best_arm", "likely_best_arm")
