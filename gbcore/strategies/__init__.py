"""The strategies, by name."""

from typing import Literal

from gbcore.strategies.base import Strategy
from gbcore.strategies.imed_gs import Imed, ImedGs
from gbcore.strategies.imed_gs_star import ImedGsStar
from gbcore.strategies.imed_pooled import ImedPooled

StrategyName = Literal["imed-gs-star", "imed-gs", "imed", "imed-pooled"]

STRATEGIES: dict[str, type[Strategy]] = {
    "imed-gs-star": ImedGsStar,
    "imed-gs": ImedGs,
    "imed": Imed,
    "imed-pooled": ImedPooled,
}
