"""Context in the clients and the commands, against a real service."""

import asyncio
import random
import uuid

import pytest

from graphbandit import AsyncClient, Client
from tests.graphbandit.test_commands import failure
from tests.service.test_context import LIKES, leader
from tests.support.servers import Deployment

HILLSTROM = (
    "recency",
    "history_segment",
    "history",
    "mens",
    "womens",
    "zip_code",
    "newbie",
    "channel",
)


def options(*columns):
    return [part for column in columns for part in ("--context", column)]


def leaders(shop):
    return {each: leader(shop.get("/explain", **{"context.country": each})) for each in LIKES}


@pytest.fixture
def log(tmp_path):
    chance, lines = random.Random(0), ["country,age,arm,reward"]
    for _ in range(2_000):
        country, arm = chance.choice(list(LIKES)), chance.choice("ab")
        reward = int(chance.random() < (0.1, 0.4)[arm == LIKES[country]])
        lines.append(f"{country},{chance.randrange(18, 80)},{arm},{reward}")
    (tmp_path / "log.csv").write_text("\n".join(lines))
    return "log.csv"


def test_both_clients_send_context(sqlite_server):
    name, german = uuid.uuid4().hex, {"country": "de"}
    with Client(sqlite_server.url, deployment=name) as client:
        client.create(["a", "b"], details={"a": {"attributes": {"topic": "sport"}}})
        assert client.change_arms(details={"a": {"attributes": None}})["details"] == {}
        client.import_counts(
            counts_by_context=[
                (None, arm, 500, 200 if arm == liked else 50, {"country": country})
                for country, liked in LIKES.items()
                for arm in "ab"
            ]
        )
        assert client.observe(None, "a", 1, context=german) == "recorded"
        assert client.recommend(context=german).arm == "a"
        assert [each.arm for each in client.rank(count=2, context=german)] == ["a", "b"]
        assert client.replay([(None, "b", 0), (None, "a", 1)], contexts=[german] * 2) == [1]
        assert leader(client.explain(context={"country": "fr"})) == "b"
        assert client.attributes()["attributes"][0]["effect"] == "best_arm"

    async def batch():
        async with AsyncClient(sqlite_server.url, deployment=name) as client:
            requests = ({"context": {"country": country}} for country in LIKES)
            return await client.recommend_batch(requests=requests)

    assert [(each.user, each.arm) for each in asyncio.run(batch())] == [(None, "a"), (None, "b")]


def test_one_command_makes_a_warm_deployment_from_a_log(command, sqlite_server, log):
    shop, columns = Deployment(sqlite_server, uuid.uuid4().hex), options("country", "age")
    command("create", shop.name, "--history", log, *columns)
    assert leaders(shop) == LIKES
    assert command("import", log, "--deployment", shop.name, *columns)["status"] == "duplicate"
    assert shop.stats("pulls") == (2_000,)


@pytest.mark.parametrize("ending", ["csv", "jsonl"])
def test_a_replays_export_warms_another_deployment(command, attempt, sqlite_server, log, ending):
    played = command("replay", log, *options("country", "age"))
    assert played["reward_rate"] > 0.35
    export = [
        "--deployment",
        played["deployment"],
        "--what",
        "decisions",
        "--output",
        f"out.{ending}",
    ]
    assert attempt("export", *export).returncode == 0
    shop = Deployment(sqlite_server, uuid.uuid4().hex)
    command("create", shop.name, "--history", f"out.{ending}", *options("context"))
    assert leaders(shop) == LIKES
    assert [each["kind"] for each in shop.get("/attributes")["attributes"]] == ["text", "number"]


def test_hillstroms_raw_columns_earn_what_the_best_single_arm_does(command, public_data):
    columns = ["--arm", "segment", "--reward", "visit", *options(*HILLSTROM)]
    result = command("replay", public_data / "hillstrom.csv", *columns)
    assert result["reward_interval"][1] >= 3_894 / 21_307  # the visits after that e-mail
    assert result["reward_interval"][0] > result["logged_reward_interval"][1]


def test_a_labelled_table_is_played_as_a_bandit(command, attempt, tmp_path):
    chance = random.Random(0)
    sizes = [chance.expovariate(1) for _ in range(400)]
    rows = "".join(f"{size},{'melon' if size > 0.7 else 'apple'}\n" for size in sizes)
    (tmp_path / "fruit.csv").write_text("size,kind\n" + rows)
    played = command("simulate", "fruit.csv", "--label", "kind")
    assert played["regret"] == 400 - played["successes"] < played["uniform_regret"] / 4
    results = command("compare", "fruit.csv", "--label", "kind", "--runs", 2)["results"]
    regrets = {each["strategy"]: each["regret_mean"] for each in results}
    assert regrets["imed-pooled"] < regrets["thompson"] / 4
    too_long = attempt("simulate", "fruit.csv", "--label", "kind", "--rounds", 401)
    assert "the table has 400 rows" in too_long.stderr
    assert "give --label too" in failure(attempt("compare", "fruit.csv", "--context", "size"))
