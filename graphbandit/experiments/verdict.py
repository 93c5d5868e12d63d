"""From measured regret to one sentence of advice."""

from collections.abc import Mapping

from scipy.special import stdtrit

from graphbandit.experiments.trials import BASELINES, Curves, standard_error

CONFIDENCE = 0.95


def verdict(results: Mapping[str, Curves]) -> str:
    """Which strategy to use. It never advises a baseline, which the service does not offer."""
    best, *others = ranked = sorted(results, key=lambda strategy: results[strategy].mean)
    if not others:
        return f"Only {best} was run; add another --strategy to see which one to use."
    runs = len(results[best].finals)
    if runs == 1:
        return f"{best} had the least regret, but one run says little; raise --runs to be sure."
    if all(results[strategy].mean == 0 for strategy in ranked):
        return "Use any of them: none had any regret."
    offered = [strategy for strategy in ranked if strategy not in BASELINES]
    if not offered:
        lead = "within noise of" if _alike(results[best], results[others[0]]) else "clear of"
        return f"{best} did best, {lead} {others[0]}; all of these are baselines."
    advised = offered[0]
    rivals = [strategy for strategy in ranked if strategy != advised]
    if advised != best and not _alike(results[best], results[advised]):
        return (
            f"The baseline {best} wins here, with {_saving(results[best], results[advised])} less "
            f"regret than {advised}; of the service's strategies that were run, use {advised}."
        )
    if close := [rival for rival in rivals if _alike(results[advised], results[rival])]:
        names = " and ".join(filter(None, [", ".join(close[:-1]), close[-1]]))
        return (
            f"Use {advised}, but at {runs} runs it is within noise of {names}; "
            "more --runs may tell them apart."
        )
    return (
        f"Use {advised}: it has {_saving(results[advised], results[rivals[0]])} less regret than "
        f"the next best, {rivals[0]}."
    )


def _alike(one: Curves, other: Curves) -> bool:
    """A paired t-test, since run by run the strategies met the same visitors and luck."""
    differences = one.finals - other.finals
    quantile = stdtrit(len(differences) - 1, (1 + CONFIDENCE) / 2)
    return bool(abs(differences.mean()) <= quantile * (standard_error(differences) or 0.0))


def _saving(better: Curves, worse: Curves) -> str:
    share = 1 - better.mean / worse.mean
    return f"{share:.1%}" if share < 0.1 or share > 0.99 else f"{share:.0%}"
