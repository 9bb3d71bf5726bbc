"""Drawing: panels of a score against a setting, with one legend to a figure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from dprobgd.experiments.presentation.styles import STYLES, style_of

ERROR_LABEL = r"error $\|\hat w - w^*\|_\Sigma$"
_AXIS_LABELS = {
    "n": "rows $n$",
    "d": "dimension $d$",
    "sigma": r"noise $\sigma$",
    "kappa": r"nominal condition number $\kappa$",
    "alpha": r"corrupted share $\alpha$",
    "epsilon": r"privacy budget $\varepsilon$",
    "size": r"size of the attack, in $\sigma$",
    "noise.df": "degrees of freedom of the noise",
    "data.tail_exponent": "tail exponent $a$ of the covariates",
}
_FAILED, _BEYOND = "no estimate in some repeat", "off the top"
_MARKERS = {_FAILED: "x", _BEYOND: r"$\uparrow$"}


@dataclass(frozen=True)
class Panel:
    trials: pd.DataFrame
    x: str
    title: str
    y: str = "error"
    y_label: str = ERROR_LABEL
    x_label: str | None = None
    # Errors above this are drawn off the top, so that a divergence does not flatten the rest.
    ceiling: float | None = None


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's name as mathematics."""
    return text.replace("$", r"\$")


def _plain_ticks(axes: Axes, values: list[float]) -> None:
    small = min(values) > 1e-3 and max(values) < 2000
    if len(values) <= 6 and (small or max(values) < 20 * min(values)):
        axes.set_xticks(values, [f"{value:,}".removesuffix(".0") for value in values])
        axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_minor_formatter(NullFormatter())
    low, high = axes.get_ylim()
    if high / low < 30:
        subs = (1, 2, 5) if high / low > 4 else (1, 1.5, 2, 3, 4, 6, 8)
        axes.yaxis.set_major_locator(LogLocator(subs=subs))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())


def _draw(axes: Axes, panel: Panel) -> None:
    axes.set(xscale="log", yscale="log")
    axes.set_title(panel.title, fontsize=10)
    axes.set_xlabel(panel.x_label or _AXIS_LABELS[panel.x])
    axes.tick_params(which="both", labelsize=8.5)
    axes.grid(color="0.92", linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    trials = panel.trials[panel.trials[panel.x] > 0]
    marks = []
    for algo in _in_order(trials.algo):
        style, own = style_of(algo), trials[trials.algo == algo]
        spread = own.groupby(panel.x)[panel.y].agg(["mean", "min", "max"])
        axes.fill_between(
            spread.index, spread["min"], spread["max"], color=style.colour, alpha=0.12, linewidth=0
        )
        axes.plot(
            spread["mean"],
            color=style.colour,
            marker=style.marker,
            linestyle=style.line,
            markersize=4 * style.weight,
            linewidth=1.2 * style.weight,
            label=plain(style.label),
        )
        failed = own[own.status != "ok"][panel.x].unique()
        beyond = spread.index[spread["mean"] > (panel.ceiling or math.inf)]
        if len(failed) or len(beyond):
            marks.append((style.colour, {_FAILED: failed, _BEYOND: beyond}))
    if not (trials[panel.y] > 0).any():
        axes.set(ylim=(0.1, 1), xlim=None if len(trials) else (1, 10))
    low, high = axes.get_ylim()
    if panel.ceiling and low < panel.ceiling < high:
        low, high = trials[panel.y].min() / 1.5, panel.ceiling
    # The marks get a strip of their own above the curves.
    axes.set_ylim(low, high * (high / low) ** (0.05 * len(marks)))
    for row, (colour, places) in enumerate(marks):
        for label, values in places.items():
            if len(values):
                axes.plot(
                    values, [0.975 - 0.04 * row] * len(values), color=colour, marker=_MARKERS[label],
                    linestyle="", markersize=5.5, label=label, transform=axes.get_xaxis_transform(),
                )  # fmt: skip
    if len(trials):
        _plain_ticks(axes, sorted(trials[panel.x].unique()))


def _in_order(algos: pd.Series) -> list[str]:
    present = set(algos)
    return [algo for algo in STYLES if algo in present] + sorted(present - set(STYLES))


def grid(panels: Sequence[Panel], columns: int | None = None) -> Figure:
    """Lines are means over the repeats, and bands run from the least to the greatest."""
    columns = columns or len(panels)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(max(3.5 * columns, 5.5), 2.9 * rows + 0.7), layout="constrained")
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        _draw(axes, panel)
        if index % columns == 0 or panel.y_label != panels[index - 1].y_label:
            axes.set_ylabel(panel.y_label)
    return figure


def with_legend(figure: Figure) -> Figure:
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    for label, marker in _MARKERS.items():
        if entries.pop(label, None):
            entries[label] = Line2D([], [], color="0.3", marker=marker, linestyle="")
    if entries:
        lines = math.ceil(len(entries) / max(2, min(5, int(figure.get_figwidth() / 2.1))))
        figure.legend(
            list(entries.values()),
            list(entries),
            loc="outside lower center",
            ncols=math.ceil(len(entries) / lines),
            frameon=False,
            fontsize=9,
            handlelength=2.8,
        )
    return figure
