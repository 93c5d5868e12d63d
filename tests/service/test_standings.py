"""Which arm is winning, in the API and on the command line."""

import random
import re

import pytest
import typer
from typer.testing import CliRunner

from graphbandit.cli import app
from graphbandit.cli.help_texts import EXAMPLES
from tests.support.servers import command_json, ok, reward_of, run_command


def play(shop, rates, visits, seed=0):
    chance = random.Random(seed)
    made = shop.decide(["u"] * visits)
    items = [reward_of(it, int(chance.random() < rates[it["arm"]])) for it in made]
    ok(shop.post("/feedback/batch", items=items))


def test_the_rate_now_follows_a_change_and_a_steady_one_uses_all_pulls(server):
    shop = server.create(holdout=1)
    shop.add_counts([["v", "b", 1_000, 200]])
    play(shop, {"a": 0.4, "b": 0.2, "c": 0.05}, 6_000)
    assert shop.get("/arms")["summary"] == "'a' is clearly ahead."
    play(shop, {"a": 0.1, "b": 0.2, "c": 0.35}, 2_000, seed=1)
    arms = shop.get("/arms")["arms"]
    assert [(it["arm"], it["trend"]) for it in arms] == [
        ("c", "rising"),
        ("b", "steady"),
        ("a", "falling"),
    ]
    for arm, rate in zip(arms, (0.35, 0.2, 0.1), strict=True):
        assert arm["low"] < rate < arm["high"]
        assert arm["share"] == pytest.approx(1 / 3, abs=0.04)
    assert arms[1]["pulls"] == sum(it[0] for (_, arm), it in shop.counts().items() if arm == "b")


def test_a_send_whose_clicks_have_not_come_lowers_no_rate(sqlite_server):
    shop = sqlite_server.create(feedback="clicks", arms=["a"])
    shop.add_counts([["u", "a", 1_000, 200]])
    shop.decide(["u"] * 5_000)
    [arm] = shop.get("/arms")["arms"]
    assert (arm["estimate"], arm["trend"], arm["share"]) == (0.2, "steady", 1)


def test_the_commands_say_what_the_routes_do(sqlite_server):
    shop = sqlite_server.create(strategy="imed-pooled", holdout=0.5)
    play(shop, {"a": 0.4, "b": 0.1, "c": 0.1}, 2_000)
    asked = {
        "stats": (),
        "lift": (),
        "diagnostics": (),
        "explain": ("--user", "u", "--context", "age=41"),
    }
    words = {
        "stats": r"2,000 decisions.*\na +\d",
        "lift": "random choice",
        "diagnostics": "Nothing looks wrong",
        "explain": r"\na .* leads",
    }
    for name, options in asked.items():
        found = command_json(name, "--deployment", shop.name, *options, url=sqlite_server.url)
        query = {"user": "u", "context.age": 41} if options else {}
        assert shop.get(f"/{name}", **query).items() <= found.items()
        done = run_command(name, shop.name, *options, url=sqlite_server.url)
        assert re.search(words[name], done.stdout, re.S), done.stdout
        assert ("Nothing has been learnt about 'age'" in done.stderr) == (name == "explain")


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_help_has_an_example_that_parses_and_no_type_beside_a_flag(name):
    helped = CliRunner().invoke(app, [*name.split(), "--help"], terminal_width=200).output
    assert "Example: graphbandit " + name in " ".join(helped.split())
    assert "<bool" not in helped.lower()
    command = typer.main.get_command(app)
    for word in name.split():
        command = command.commands[word]
    assert command.make_context(name, EXAMPLES[name].split()[1 + len(name.split()) :]).params
