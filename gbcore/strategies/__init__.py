"""The strategies, by name."""

from typing import Literal

from gbcore.strategies.base import Strategy
from gbcore.strategies.imed_gs import Imed, ImedGs
from gbcore.strategies.imed_gs_star import ImedGsStar

StrategyName = Literal["imed-gs-star", "imed-gs", "imed"]

STRATEGIES: dict[str, type[Strategy]] = {
    "imed-gs-star": ImedGsStar,
    "imed-gs": ImedGs,
    "imed": Imed,
}
