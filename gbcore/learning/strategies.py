"""The strategies, by name."""

from typing import Literal

from gbcore.errors import InputError
from gbcore.imed_gs.star import ImedGsStar
from gbcore.imed_gs.strategy import Imed, ImedGs
from gbcore.pooled.strategy import ImedPooled
from gbcore.strategy import Strategy

StrategyName = Literal["imed-gs-star", "imed-gs", "imed", "imed-pooled"]

STRATEGIES: dict[str, type[Strategy]] = {
    "imed-gs-star": ImedGsStar,
    "imed-gs": ImedGs,
    "imed": Imed,
    "imed-pooled": ImedPooled,
}


def learns_a_model(strategy: str) -> bool:
    """Whether it uses context and values, and follows change."""
    return STRATEGIES[strategy] is ImedPooled


def cannot_use(strategy: str, field: str) -> InputError:
    return InputError(
        "unsupported_by_strategy",
        f"{field}: the strategy {strategy} cannot use it; set `strategy` to "
        f'"imed-pooled", which keeps the counts, or leave out `{field}`',
    )
