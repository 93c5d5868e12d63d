"""Where the goal is value: how often the best earner wins, and how sure the lift is."""

from typing import Any

import numpy as np

from bench.regret import print_table
from gbcore.insight.value_lift import ValueTally, compare_values
from graphbandit.experiments.parallel import in_parallel
from tests.support.shop import PRICES, RATES, arms_shown, looks_at_lift

SEEDS, LIFT_RUNS = range(100, 130), 300
SHOPS: dict[str, dict[str, Any]] = {
    "12%, 6% and 4% for about 10, 20 and 70": {},
    "The same, more skewed": {"skew": 1.5},
    "The same, and the first arm's tenth order is worth a million": {"enormous": 10},
    "12%, 6% and 4%, all for about 20": {"prices": (20, 20, 20)},
    "12%, 6% and 0.4% for about 10, 20 and 700": {
        "rates": (0.12, 0.06, 0.004),
        "prices": (10, 20, 700),
    },
}


def share_of_the_best(seed_and_shop: tuple[int, dict[str, Any]]) -> float:
    seed, shop = seed_and_shop
    best = np.multiply(shop.get("rates", RATES), shop.get("prices", PRICES)).argmax()
    return float(np.mean(arms_shown(20_000, seed, **shop)[10_000:] == best))


def is_covered(seed: int, means: tuple[float, float], skew: float) -> bool:
    truth = 0.05 * (means[0] - means[1])
    looks = looks_at_lift(seed, means, skew=skew)
    found = (compare_values([ValueTally(*row) for row in rows]) for rows in looks)
    return all(each.absolute.low <= truth <= each.absolute.high for each in found if each)


def main() -> None:
    rows = {}
    for title, shop in SHOPS.items():
        shares = np.array(in_parallel(share_of_the_best, [(seed, shop) for seed in SEEDS]))
        rows[title] = [f"{shares.mean():.0%}", f"{np.sum(shares >= 0.85)} of {len(SEEDS)}"]
    print_table("Arms that sell at", ["The best earner's share", "Runs with 85% or more"], rows)
    pairs = [(20.0, 20.0), (30.0, 20.0), (20.0, 30.0)]
    rows = {
        str(skew): [
            f"{sum(is_covered(seed, means, skew) for seed in range(LIFT_RUNS))} of {LIFT_RUNS}"
            for means in pairs
        ]
        for skew in (1.0, 2.0)
    }
    print_table("Skew", [f"Covered, {one:g} against {other:g}" for one, other in pairs], rows)


if __name__ == "__main__":
    main()
