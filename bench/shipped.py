"""The scenarios in scenarios/, by name."""

import json
from pathlib import Path

from gbcore import Scenario

FOLDER = Path(__file__).parents[1] / "scenarios"


def load(name: str) -> Scenario:
    return Scenario.from_dict(json.loads((FOLDER / f"{name}.json").read_text()))
