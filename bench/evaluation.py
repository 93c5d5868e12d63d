"""How often the intervals of `evaluate` and of a control cover the truth, and `replay` warns."""

from typing import Any

import numpy as np

from bench.regret import print_table
from graphbandit.evaluation.assumptions import violations
from tests.support.logs import DISHONEST, HONEST, covered_by, holds_at_every_look, log_of

SEEDS = range(1_000, 1_500)  # the tests use others
TRIALS: dict[str, dict[str, Any]] = {
    "Rates": {},
    "Skewed values": {"skew": 1.5},
    "Skewed values, and visitors who return ten times": {"returning": True, "skew": 1},
}


def main() -> None:
    shares = np.mean([covered_by(seed) for seed in SEEDS], axis=0)
    policies = zip(("One arm", "The best arm for each user"), shares, strict=True)
    print_table(
        f"Covered, of {len(SEEDS)} logs",
        ["IPS", "Self-normalised", "Doubly robust"],
        {policy: [f"{share:.1%}" for share in row] for policy, row in policies},
    )
    warned = {
        kind: [str(sum(bool(violations(log_of(kind, seed))) for seed in SEEDS))]
        for kind in HONEST + DISHONEST
    }
    print_table("Log", [f"Warned, of {len(SEEDS)}"], warned)
    covered = {
        title: [
            str(sum(holds_at_every_look(seed, lift, trial) for seed in SEEDS)) for lift in (0, 0.02)
        ]
        for title, trial in TRIALS.items()
    }
    print_table(f"Covered, of {len(SEEDS)} runs", ["No difference", "40% better"], covered)


if __name__ == "__main__":
    main()
