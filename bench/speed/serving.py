"""Durable requests a second, beside a bare FastAPI route in the same run."""

import json
import tempfile
from collections import defaultdict
from contextlib import ExitStack

import numpy as np

from bench.speed import released
from bench.speed.load import SECONDS, Load, bare_server, drive, medians
from bench.speed.released import NOW, RELEASED
from bench.worlds.with_context import attributes
from gbcore.simulation.paper import PAPER
from tests.support.metrics import total
from tests.support.postgres import Postgres
from tests.support.servers import Deployment, Server, ok, reward_of

REPEATS = 3
USERS = PAPER["users"]
BATCH = 100


def learnt(server: Server) -> Deployment:
    """The paper's configuration after 4,000 rounds, in which the best arm has most pulls."""
    shop = server.create(**{name: PAPER[name] for name in ("arms", "users", "graph")})
    counts = [
        [user, arm, pulls := 380 if means[column] > 0.8 else 5, round(pulls * means[column])]
        for arm, means in zip(PAPER["arms"], PAPER["means"], strict=True)
        for column, user in enumerate(USERS)
    ]
    shop.add_counts(counts)
    return shop


def visits_with_context(server: Server, enough: float) -> list[str]:
    """Sticky visitors, each of them new, with six attributes. Ten arms have had 20,000 rewards."""
    world = attributes(np.random.default_rng(0), rounds=20_000)
    shop = server.create(arms=list(range(10)), users=None, sticky_seconds=1_800)
    contexts = list(world.contexts())
    wins = world.draws(0)[:, None] < world.rates
    rows = [
        [None, now % 10, 1, int(wins[now, now % 10]), context]
        for now, context in enumerate(contexts)
    ]
    ok(shop.http.post(shop.path + "/import", json={"counts_by_context": rows}))
    bodies = (
        {"deployment": shop.name, "visitor": f"v{number}", "context": contexts[number % 20_000]}
        for number in range(int(enough))
    )
    return [f"/recommend {json.dumps(body)}" for body in bodies]


def visits(name: str) -> list[str]:
    return [f"/recommend?deployment={name}&user={user}" for user in USERS]


def learning(*names: str) -> list[str]:
    """The lines for wrk's `learn` mode."""
    by_user = (
        ",".join(
            f"{arm}={row[column]}" for arm, row in zip(PAPER["arms"], PAPER["means"], strict=True)
        )
        for column in range(len(USERS))
    )
    table = ",".join(f"{user}={{{rates}}}" for user, rates in zip(USERS, by_user, strict=True))
    return [f"{{{table}}}", *(line for name in names for line in visits(name))]


def feedback_load(server: Server, enough: float) -> Load:
    """Every request settles an open decision: none is a duplicate."""
    shop, lines = learnt(server), []
    while len(lines) < enough:
        for decision in shop.decide(USERS * 1000):
            lines.append("/feedback " + json.dumps(reward_of(decision, 1)))
    load = drive(server.url, "post", lines)
    if not shop.stats("pending")[0]:
        raise RuntimeError("the open decisions ran out, so some rewards were duplicates")
    return load


def lock_totals(server: Server) -> tuple[float, float]:
    """Seconds under the lock so far, and batches."""
    seconds, batches = (
        total(server.http, f"graphbandit_lock_seconds_{part}") for part in ("sum", "count")
    )
    return seconds, batches


def measure(servers: dict[str, Server], bare: str) -> None:
    loads: dict[str, list[Load]] = defaultdict(list)
    server = servers[NOW]
    for _ in range(REPEATS):
        for version, each in servers.items():
            loads[f"GET /recommend, {version}"].append(
                drive(each.url, "get", visits(learnt(each).name))
            )
            if version == NOW:
                loads["bare GET"].append(drive(bare, "get", visits("d")))
        for version, each in servers.items():
            body = json.dumps({"deployment": learnt(each).name, "users": (USERS * BATCH)[:BATCH]})
            lines = [f"/recommend/batch {body}"]
            loads[f"batch of 100, {version}"].append(drive(each.url, "post", lines, 8))
        loads["bare POST"].append(drive(bare, "post", ['/feedback {"decision_id":"d","reward":1}']))
        enough = 1.3 * SECONDS * loads["bare POST"][-1].rate
        lines = visits_with_context(server, enough)
        loads["POST, context, sticky"].append(drive(server.url, "post", lines))
        for version, each in servers.items():
            loads[f"POST /feedback, {version}"].append(feedback_load(each, enough))
        loads["learning mix"].append(drive(server.url, "learn", learning(learnt(server).name)))
        loads["bare GET, alone"].append(drive(bare, "get", visits("d"), 1, seconds=1))
        lines = visits(learnt(server).name)
        loads["GET /recommend, alone"].append(drive(server.url, "get", lines, 1, seconds=1))
    report(loads)


def report(runs: dict[str, list[Load]]) -> None:
    """A ratio is taken within each repeat, as the machine's speed drifts."""
    loads = {title: medians(repeats) for title, repeats in runs.items()}
    ratios = {}
    print(f"{'':24}{'a second':>10}{'of bare':>9}{'median ms':>11}{'p99 ms':>9}{'of bare':>9}")
    for title, load in loads.items():
        bare = runs["bare POST" if "POST" in title else "bare GET" + ", alone" * ("alone" in title)]
        ratios[title] = medians([Load(*each) for each in np.divide(runs[title], bare)])
        print(
            f"{title:24}{load.rate:10,.0f}{ratios[title].rate:9.2f}"
            f"{load.median:11.2f}{load.p99:9.2f}{ratios[title].p99:9.2f}"
        )
    for version in (NOW, RELEASED):
        decisions = ratios[f"batch of 100, {version}"].rate * BATCH
        print(f"Batched decisions in the time of one bare request, {version}: {decisions:.1f}")


def main() -> None:
    with (
        released.commands() as commands,
        bare_server() as bare,
        tempfile.TemporaryDirectory() as folder,
        Postgres() as postgres,
    ):
        for title, databases in (
            ("SQLite, synchronous=FULL", [f"sqlite:///{folder}/{it}.db" for it in commands]),
            ("PostgreSQL, on the same cores", [postgres.new_database() for _ in commands]),
        ):
            print(f"\n{title}: one worker, medians of {REPEATS} runs of {SECONDS} s")
            with ExitStack() as running:
                servers = {
                    version: running.enter_context(Server(database, command=command))
                    for (version, command), database in zip(
                        commands.items(), databases, strict=True
                    )
                }
                measure(servers, bare)


if __name__ == "__main__":
    main()
