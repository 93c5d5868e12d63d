"""Figures, drawn without a display."""

from collections.abc import Mapping
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter, StrMethodFormatter

from gbcore.compiled import Floats, Ints
from gbcore.imed_gs.programme import LowerBounds
from graphbandit.experiments.paper import COMMON_DISTANCES, CONFIGURATIONS, SETTINGS, Findings
from graphbandit.experiments.trials import Curves

# Okabe and Ito's colours, which the colour-blind can tell apart.
COLOURS = {
    "imed-pooled": "#009e73",
    "imed-gs-star": "#0072b2",
    "imed-gs": "#56b4e9",
    "imed": "#d55e00",
    "thompson": "#e69f00",
    "thompson-shared": "#cc79a7",
    "uniform": "#999999",
}
BAND = (10, 90)  # percentiles of the runs
BANDS_NOTE = f"means, with bands from the {BAND[0]}th to the {BAND[1]}th percentile of the runs"
PAPER_FILES = ("paper-regret.png", "paper-least-visited.png", "paper-bound-ratio.png")
LINEAR_SPREAD = 10  # lines that end further apart than this factor get a logarithmic axis


def new_figure(width: float, height: float, title: str) -> Figure:
    figure = Figure((width, height), dpi=100, layout=ConstrainedLayoutEngine(h_pad=0.1, w_pad=0.1))
    figure.suptitle(title.replace("$", r"\$"), fontsize="medium", wrap=True)
    return figure


def draw_curves(axes: Axes, results: Mapping[str, Curves], quantity: str = "regret") -> None:
    for strategy, curves in sorted(results.items(), key=lambda item: -item[1].mean):
        _draw_band(axes, curves.rounds, curves.values, strategy, COLOURS.get(strategy))
    axes.set(xlabel="rounds", ylabel=quantity, xlim=(0, None))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def comparison_figure(
    title: str, results: Mapping[str, Curves], bounds: LowerBounds | None
) -> Figure:
    figure = new_figure(10, 5, f"{title}\n{BANDS_NOTE}")
    axes = figure.subplots()
    draw_curves(axes, results)
    if bounds is not None:
        _draw_bounds(axes, next(iter(results.values())).rounds, bounds)
    ends = [end for line in axes.lines if (end := np.asarray(line.get_ydata())[-1]) > 0]
    if ends and max(ends) > LINEAR_SPREAD * min(ends):
        axes.set(yscale="log", ylim=(min(ends) / 4, None), ylabel="regret (logarithmic)")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(bottom=0)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def paper_figures(findings: Findings, bounds: LowerBounds) -> list[Figure]:
    """In the order of `PAPER_FILES`. `bounds` are those of the fixed configuration."""
    note = f"{len(findings.bound_ratios):,} runs: {BANDS_NOTE}"
    return [
        _regret_figure(findings, bounds, note),
        _least_visited_figure(findings, note),
        _bound_ratio_figure(findings, note),
    ]


def _regret_figure(findings: Findings, bounds: LowerBounds, note: str) -> Figure:
    figure = new_figure(10, 7, note)
    panels = figure.subplots(2, 2, sharey="col").ravel()
    for axes, (setting, configuration) in zip(
        panels, product(SETTINGS, CONFIGURATIONS), strict=True
    ):
        results = findings.regret[configuration, setting]
        draw_curves(axes, results)
        if configuration == "fixed":
            _draw_bounds(axes, results["imed"].rounds, bounds)
        users = "the strategy chooses users" if setting == "controlled" else "users take turns"
        axes.set_title(f"{configuration.capitalize()} configuration, {users}", fontsize="medium")
    for axes in panels:
        axes.set_ylim(bottom=0)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    return figure


def _least_visited_figure(findings: Findings, note: str) -> Figure:
    figure = new_figure(7, 4, f"Random configurations, the strategy chooses users\n{note}")
    axes = figure.subplots()
    draw_curves(axes, findings.least_visits, "rounds of the least visited user")
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False)
    return figure


def _bound_ratio_figure(findings: Findings, note: str) -> Figure:
    figure = new_figure(7, 4, f"The lower bound with the graph, over the one without\n{note}")
    axes = figure.subplots()
    _draw_band(axes, COMMON_DISTANCES, findings.bound_ratios, "ratio", COLOURS["imed-gs-star"])
    axes.set(xlabel="distance between any two users", ylabel="ratio", xlim=(0, 1), ylim=(0, 1.05))
    return figure


def _draw_band(
    axes: Axes, across: Ints | Floats, runs: Floats, label: str, colour: str | None
) -> None:
    # imed-gs often runs under imed-gs-star, and shows only if it is wider.
    width, layer = (3, 1.9) if label == "imed-gs" else (1.5, 2)
    (line,) = axes.plot(across, runs.mean(axis=0), label=label, c=colour, lw=width, zorder=layer)
    low, high = np.percentile(runs, BAND, axis=0)
    axes.fill_between(across, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    axes.grid(visible=True, alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_bounds(axes: Axes, rounds: Ints, bounds: LowerBounds) -> None:
    for constant, name, dashes in (
        (bounds.agnostic, "without the graph", ":"),
        (bounds.structured, "with the graph", "--"),
    ):
        label = f"asymptotic lower bound\n{name}: {constant:,.1f} log t"
        axes.plot(rounds, constant * np.log(rounds), dashes, color="#333333", lw=1, label=label)
