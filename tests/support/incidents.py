"""Playing an incident against the service in clicks mode, with a clock that the caller controls."""

from collections import defaultdict

import numpy as np

from tests.support.servers import ok, reward_of

LOT, MINUTE = 100, 60_000


def play_incident(service, clock, draw, seed, rounds=None, surge=range(0)):
    """A hundred decisions a minute, or ten times as many in `surge`. A click takes ten seconds.

    Returns the deployment, and the score if it was played to the end.
    """
    generator = np.random.default_rng(seed)
    incident = draw(generator).shuffled(generator)
    total, arms = incident.rates.shape
    shop = service.create(
        arms=list(map(str, range(arms))),
        users=None if incident.as_context else [f"g{it}" for it in np.unique(incident.groups)],
        strategy="imed-pooled",
        feedback="clicks",
        seed=seed,
    )
    successes, shown, due = generator.random(total)[:, None] < incident.rates, [], defaultdict(list)
    for start in range(0, rounds or total, LOT):
        requests = [
            {"context": {"group": f"g{group}"}} if incident.as_context else {"user": f"g{group}"}
            for group in incident.groups[start : start + LOT]
        ]
        for now, made in enumerate(
            ok(shop.post("/recommend/batch", requests=requests))["decisions"], start
        ):
            shown.append(int(made["arm"]))
            if successes[now, shown[-1]]:
                delay = 0 if incident.delays is None else incident.delays[now]
                due[(now + delay) // LOT].append(reward_of(made, 1))
        length = MINUTE // (10 if start in surge else 1)
        clock.now += length // 6
        if items := due.pop(start // LOT, None):
            ok(shop.post("/feedback/batch", items=items))
        clock.now += length - length // 6
    return shop, None if rounds else incident.score(np.array(shown))
