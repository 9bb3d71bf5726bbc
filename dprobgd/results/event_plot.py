"""An event study: the coefficients of `i(year, treated, ref=3)` against time, with the base period at 0."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from dprobgd.results.coefficient_plot import (
    AS_TEXT,
    CoefficientPlot,
    axis_limits,
    on_axis,
    shortened,
    style_of,
    use_ratio_axis,
)
from dprobgd.results.selection import ShownTerms
from dprobgd.table import cells

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dprobgd.results.estimates import Estimates

# The size in inches of the figure without the notes under it.
_SIZE = (6.4, 3.8)
# At most about this many periods are named on the axis, with at most so many letters in all.
_MOST_TICKS = 16
_MOST_LEVEL_LETTERS = 56
# The models' points in one period are spread over this fraction of the distance between periods.
_SPREAD = 0.4


@dataclass(frozen=True)
class Periods:
    """The periods of some models' event study: its `column`, its `base`, and each term's period.

    Attributes:
        times: The place of each period on the axis, in rising order.
    """

    column: str
    base: str
    by_term: dict[str, str]
    times: dict[str, float]


def periods_of(models: Sequence["Estimates"]) -> Periods | None:
    """The periods, if each model has one event study, and all have the same column and base period."""
    studies, by_term, listed, codes = set(), dict[str, str](), list[str](), dict[str, str]()
    for model in models:
        terms = model.terms
        groups = [group for group in terms.groups if group.has_base_period]
        if len(groups) != 1:
            return None
        feature = terms.features[groups[0].categories[0].place]
        base, *others = feature.levels or ()
        studies.add((feature.column, base))
        # Pooled levels come last, and have no place in time.
        by_term |= zip(groups[0].names, others, strict=False)
        others.insert(feature.reference_rank, base)
        listed += [period for period in others if period not in listed]
        codes |= {label: code for code, label in feature.labels}
    return Periods(*studies.pop(), by_term, _times(listed, codes)) if len(studies) == 1 else None


def _times(periods: list[str], codes: dict[str, str]) -> dict[str, float]:
    """The place of each period: its number or the code of its label if all have one, and else its rank."""
    with suppress(ValueError):
        values = {period: float(cells.value_key(codes.get(period, period))) for period in periods}
        if all(map(math.isfinite, values.values())):
            return dict(sorted(values.items(), key=lambda item: item[1]))
    # Levels in any other than alphabetical order were declared so. Otherwise t9 should come before t10.
    if periods == sorted(periods):
        periods = sorted(periods, key=lambda text: re.sub(r"\d+", lambda n: n[0].zfill(20), text))
    return {period: float(rank) for rank, period in enumerate(periods)}


class EventPlot(CoefficientPlot):
    """A `CoefficientPlot` of the terms in `periods` alone, with time across."""

    def __init__(
        self,
        periods: Periods,
        titles: Sequence[str],
        models: Sequence["Estimates"],
        terms: ShownTerms,
        guarantees: Sequence[str],
        **options: Any,
    ) -> None:
        terms.shown = [term for term in terms.shown if term in periods.by_term]
        super().__init__(titles, models, terms, guarantees, **options)
        by_name = {terms.name(term): periods.by_term[term] for term in terms.shown}
        self._periods, self._base = list(by_name.values()), periods.base
        self._times = {p: t for p, t in periods.times.items() if p in (self._base, *self._periods)}
        if not all(re.search(r"\d", period) for period in self._times) and list(
            self._times
        ) == sorted(self._times):
            self._notes.insert(
                0, "The periods are in alphabetical order, since no other was declared."
            )
        self._column = shortened(terms.name(periods.column))
        self._notes.insert(
            0, f"The base period, {periods.base}, is marked by a cross and a dashed line."
        )

    @property
    def size(self) -> tuple[float, float]:
        return _SIZE[0], _SIZE[1] + self._footer_height(_SIZE[0] - self._side_text_width)

    @property
    def _side_text_width(self) -> float:
        return 1.0

    def _draw_on(self, ax: "Axes", height: float) -> None:
        times = self._times
        places = list(times.values())
        spacing = min(after - before for before, after in pairwise(places)) or 1.0
        low, high = axis_limits(self._estimates)
        if self._ratios:
            ax.set_yscale("log")
            use_ratio_axis(ax.yaxis, high - low)
        zero = on_axis(0, self._ratios)
        ax.set_ylim(on_axis(low, self._ratios), on_axis(high, self._ratios))
        ax.set_xlim(places[0] - spacing / 2, places[-1] + spacing / 2)
        ax.axhline(zero, color="0.6", linewidth=0.8, zorder=1)
        ax.axvline(times[self._base], color="0.6", linewidth=0.8, linestyle="--", zorder=1)
        ax.plot(times[self._base], zero, "x", color="black")
        # In these coordinates x is the time, and y runs from 0 to 1 up the axes.
        upward = ax.get_xaxis_transform()
        for each in self._estimates:
            style, row = style_of(each.model), round(each.place)
            time = times[self._periods[row]] + _SPREAD * spacing * (each.place - row)
            colour = style["color"]
            if not each.has_interval:
                ax.plot([time] * 2, [0, 1], ":", color=colour, linewidth=1, transform=upward)
                continue
            value, *ends = (on_axis(x, self._ratios) for x in (each.value, each.low, each.high))
            ax.plot([time] * 2, ends, color=colour, linewidth=1.6)
            ax.plot(time, value, mfc="white" if each.caution else colour, **style)
            for edge, head, runs_off in ((0, "v", each.low < low), (1, "^", each.high > high)):
                if runs_off:
                    ax.plot(time, edge, head, color=colour, transform=upward, clip_on=False)
        self._name_periods(ax, times)
        ax.set_xlabel(self._column, **AS_TEXT)
        ax.set_ylabel(f"{self._quantity} and {self._level} interval", **AS_TEXT)

    def _name_periods(self, ax: "Axes", times: dict[str, float]) -> None:
        """Name evenly spaced periods, among them the base."""
        periods = list(times)
        longest = min(max(map(len, periods)), _MOST_LEVEL_LETTERS // 4)
        step = math.ceil(len(periods) / min(_MOST_TICKS, _MOST_LEVEL_LETTERS // (longest + 1)))
        named = periods[periods.index(self._base) % step :: step]
        labels = [shortened(period, _MOST_LEVEL_LETTERS // 4) for period in named]
        ax.set_xticks([times[period] for period in named], labels, **AS_TEXT)
