"""A bandit that is saved and loaded, or served from its file, goes on with the same decisions."""

import hashlib
import json
import random

import pytest

from gbcore import Bandit, InputError
from gbcore.learning.strategies import STRATEGIES
from graphbandit import Client
from tests.gbcore.problems import ROOT, ring
from tests.support.servers import Deployment, command_json

STORED = ROOT / "tests" / "data" / "stored" / "bandit-1"
RATES = {"a": 0.5, "b": 0.45, "c": 0.3, "d": 0.55, "e": 0.2}


def play(target, reward, rounds, seed, has_context):
    """Returns the decisions, and leaves the last few without their reward."""
    chance, made, late = random.Random(seed), [], []
    for _ in range(rounds):
        device = chance.choice(["phone", "desk"])
        context = {"device": device, "age": chance.randint(18, 70)} if has_context else None
        user = f"u{chance.randrange(4)}"
        if chance.random() < 0.2:
            late += target.rank(user, count=2, context=context)
        else:
            late.append(target.recommend(user, context=context))
        made.append((late[-1].arm, late[-1].reason))
        while len(late) > 2:
            choice = late.pop(0)
            reward(choice, int(chance.random() < RATES[choice.arm] / (1 + (device == "desk"))))
    return made


def trained(strategy, feedback="explicit"):
    pooled = strategy == "imed-pooled"
    attributes = {"a": {"topic": "sport"}, "b": {"topic": "sport"}} if pooled else None
    bandit = Bandit(
        ["a", "b", "c"],
        ring(4),
        strategy=strategy,
        feedback=feedback,
        seed=3,
        attributes=attributes,
    )
    play(bandit, bandit.reward, 300, 0, pooled)
    late = bandit.recommend("u0", arms=["b"])
    bandit.retire_arms(["b"])
    bandit.reward(late, 1)
    bandit.add_arms(["d"])
    play(bandit, bandit.reward, 300, 1, pooled)
    return bandit


def goes_on(bandit, has_context):
    made = play(bandit, bandit.reward, 60, 2, has_context)
    bandit.add_arms(["b", "e"])
    return made + play(bandit, bandit.reward, 60, 3, has_context)


@pytest.mark.parametrize("feedback", ["explicit", "clicks"])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_loaded_bandit_goes_on_as_the_saved_one(tmp_path, strategy, feedback):
    bandit, path, pooled = (
        trained(strategy, feedback),
        tmp_path / "saved",
        strategy == "imed-pooled",
    )
    bandit.save(path)
    Bandit.load(path).save(path)
    loaded = Bandit.load(str(path))
    assert loaded.counts() == bandit.counts()
    assert goes_on(loaded, pooled) == goes_on(bandit, pooled)
    assert loaded.estimates("u1") == pytest.approx(bandit.estimates("u1"), rel=1e-9)
    assert [file.name for file in tmp_path.iterdir()] == ["saved"]


@pytest.mark.parametrize("strategy", ["imed-gs-star", "imed-pooled"])
def test_the_deployment_from_its_file_goes_on_as_the_saved_one(tmp_path, server, strategy):
    bandit, pooled, name = trained(strategy), strategy == "imed-pooled", tmp_path.name
    bandit.save(tmp_path / "saved")
    command_json("import", tmp_path / "saved", "--deployment", name, url=server.url)
    assert Deployment(server, name).export("counts") == bandit.counts()
    with Client(server.url, deployment=name) as client:
        client.reward = lambda made, reward: client.feedback(made.decision_id, reward)
        client.add_arms = lambda names: client.change_arms(add=names)
        assert goes_on(client, pooled) == goes_on(bandit, pooled)


@pytest.mark.parametrize("feedback", ["explicit", "clicks"])
def test_decisions_that_were_open_in_the_file_are_stored_so_that_they_end(
    tmp_path, sqlite_server, feedback
):
    bandit = Bandit([1, 2], feedback=feedback)
    for _ in range(5):
        bandit.recommend()
    bandit.save(tmp_path / "saved")
    command_json("import", tmp_path / "saved", "--deployment", tmp_path.name, url=sqlite_server.url)
    shop = Deployment(sqlite_server, tmp_path.name)
    for row in shop.export("decisions"):
        assert shop.feedback(row, 1).is_success
    assert shop.stats() == (5, 5, 5, 0)
    assert shop.recommend(None)["arm"] in "12"


def test_the_stored_file_of_format_1_loads_and_goes_on():
    """`trained("imed-pooled", "clicks")` wrote it. It is never written again."""
    bandit = Bandit.load(STORED / "pooled.bandit")
    assert bandit.counts() == json.loads((STORED / "counts.json").read_text())
    assert {arm for arm, _ in goes_on(bandit, True)} <= RATES.keys()
    assert max(bandit.estimates("u0").items(), key=lambda each: each[1])[0] != "c"


def test_the_stored_file_of_format_2_loads_with_its_values_and_goes_on():
    """`trained("imed-pooled", "clicks")` wrote it, after 40 values. It is never written again."""
    stored = STORED.with_name("bandit-2")
    bandit = Bandit.load(stored / "pooled.bandit")
    assert bandit.counts() == json.loads((stored / "counts.json").read_text())
    worth = bandit.success_values("u0")
    assert (bandit.goal, worth["a"], worth["c"]) == (
        "value",
        pytest.approx(10, rel=0.2),
        pytest.approx(50, rel=0.2),
    )
    assert {arm for arm, _ in goes_on(bandit, True)} <= RATES.keys()


def test_a_deployment_from_a_file_has_its_goal_and_values(tmp_path, server):
    stored = STORED.with_name("bandit-2") / "pooled.bandit"
    command_json("import", stored, "--deployment", tmp_path.name, url=server.url)
    shop = Deployment(server, tmp_path.name)
    assert (shop.get()["goal"], shop.stats("value")) == ("value", (1_200,))
    worth = {it["arm"]: it["success_value"] for it in shop.get("/explain", user="u0")["arms"]}
    assert worth["c"] == pytest.approx(Bandit.load(stored).success_values("u0")["c"])


def signed(line):
    return line + b"\n" + json.dumps({"sha256": hashlib.sha256(line).hexdigest()}).encode()


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda line: b"user,arm\n", "not written by Bandit.save"),
        (lambda line: signed(line)[:-200], "cut short or edited"),
        (lambda line: signed(line).replace(b'"seed": 3', b'"seed": 4'), "cut short or edited"),
        (lambda line: signed(line.replace(b'bandit": 1', b'bandit": 3')), "newer"),
        (lambda line: signed(line.replace(b'"u2", "u3"', b'"u2"')), "is inconsistent"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage, words):
    (tmp_path / "bad").write_bytes(damage((STORED / "pooled.bandit").read_bytes().splitlines()[0]))
    with pytest.raises(InputError, match=words):
        Bandit.load(tmp_path / "bad")
