"""Two sets of simulated visitors: those of the paper, and those of a shop."""

from collections.abc import Callable
from random import Random
from typing import Any, NamedTuple

from gbcore.simulation.paper import PAPER
from service.deployments.visits import Visit

BANNERS = ["free-shipping", "ten-percent-off", "new-arrivals", "gift-card"]
KINDS = [(device, customer) for device in ("phone", "desktop") for customer in ("new", "returning")]
LIKED, USUAL, IGNORED = 0.24, 0.1, 0.05  # click rates, high so that seconds of traffic tell


class World(NamedTuple):
    definition: dict[str, Any]
    blurb: str
    waves: list[int]  # visitors in each. The first come slowly enough to watch.
    visit: Callable[[Random], Visit]
    rate: Callable[[Visit, str, int], float]  # of an arm, after so many changes of taste
    changes: bool = False


def _paper_rate(visit: Visit, arm: str, _: int) -> float:
    return float(PAPER["means"][PAPER["arms"].index(arm)][PAPER["users"].index(visit.user)])


def _shopper(chance: Random) -> Visit:
    device, customer = chance.choice(KINDS)
    return Visit(None, {"device": device, "customer": customer})


def _shop_rate(visit: Visit, arm: str, changes: int) -> float:
    """New and returning customers like different banners. A phone only lowers all rates."""
    assert visit.context
    liked = BANNERS[1 + (changes + (visit.context["customer"] == "returning")) % 3]
    rate = LIKED if arm == liked else USUAL if arm == BANNERS[0] else IGNORED
    return rate * (0.8 if visit.context["device"] == "phone" else 1)


WORLDS = {
    "default": World(
        {name: PAPER[name] for name in ("arms", "users", "graph")} | {"holdout": 0.1},
        "This is the paper's example: ten simulated users, whose tastes the service is not told.",
        [min(round(4 * 1.16**wave), 200) for wave in range(36)],
        lambda chance: Visit(chance.choice(PAPER["users"])),
        _paper_rate,
    ),
    "demo-shop": World(
        {"arms": BANNERS, "control_arm": BANNERS[0], "control_share": 0.15},
        "This is a simulated shop with four banners. It used to show free-shipping to everyone.",
        [min(round(30 * 1.16**wave), 400) for wave in range(36)],
        _shopper,
        _shop_rate,
        changes=True,
    ),
}
