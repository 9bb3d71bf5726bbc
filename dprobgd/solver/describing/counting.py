"""Counts and shares by group. All groups together cost what one would."""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.queries.groups import (
    BinCounts,
    Deviations,
    SummandSizes,
    SumsByGroup,
    Weighting,
    WholeWeight,
)
from dprobgd.queries.private_rows import PrivateRows, Released
from dprobgd.sizes import CLEAR
from dprobgd.solver.histograms import HistogramPlan, release_sizes
from dprobgd.solver.scales.columns import typical_weight

_WEIGHTS = HistogramPlan("weights", 0, 0.15)
# With persons or weights, the sampling errors of shares take this part of their budget.
_FOR_ERRORS = 0.15


@dataclass(frozen=True)
class GroupEstimates:
    """With a first axis for the groups.

    Attributes:
        cautions: A reason or "" for each, if any has one.
        difference: For a mean or a share, the last group's less the first's.
    """

    values: Floats
    errors: Floats
    cautions: list[str] = field(default_factory=list)
    noise_share: float = 1.0
    difference: "GroupEstimates | None" = None


class GroupCounter:
    """Private histograms by group.

    Each unit weighs at most a cap, which is found at once unless units are single rows of weight 1.

    Attributes:
        for_histograms: The part of what is left of the budget that `sampling_errors` does not need.
    """

    def __init__(
        self, data: PrivateRows, groups: int, *, by_person: bool, is_weighted: bool
    ) -> None:
        self._data, self.groups, self._is_plain = data, groups, not (by_person or is_weighted)
        cap = 1.0
        if not self._is_plain:
            guess = typical_weight(data) if is_weighted else 2.0
            query = partial(SummandSizes, WholeWeight(Weighting(is_weighted)))
            sizes = release_sizes(data, _WEIGHTS, query, guess)
            # The cap is set where it takes off half as much as the noise adds, so its bias can be ignored.
            cap = sizes.cap(data.budget.multiplier(data.budget.left) / 2)
        self.weighting = Weighting(is_weighted, cap)
        self.for_histograms = 0.99 * data.budget.left * (1 if self._is_plain else 1 - _FOR_ERRORS)

    def histogram(self, name: str, cuts: Floats, share: float) -> Released:
        """Shape (groups, bins)."""
        query = SumsByGroup(BinCounts(self.weighting, cuts), self.weighting.cap, is_positive=True)
        released = self._data.release(name, query, share)
        return Released(released.value.reshape(self.groups, -1), released.deviation)

    def sampling_errors(
        self, lows: Floats, highs: Floats, shares: Floats, totals: Floats
    ) -> Floats:
        """Of the `shares` of each group's `totals` that lie in some ranges."""
        if self._is_plain:
            return np.asarray(np.sqrt(shares * (1 - shares) / totals[:, None]))
        summand = Deviations(self.weighting, lows, highs, shares)
        query = SumsByGroup(summand, math.sqrt(2) * self.weighting.cap, squares=True)
        released = self._data.release("sampling errors", query, 0.99 * self._data.budget.left)
        variances = (np.maximum(released.value, 0) + released.deviation) / totals[:, None] ** 2
        return np.asarray(np.sqrt(variances))


def counts(data: PrivateRows, groups: int, *, by_person: bool) -> GroupEstimates:
    """Of rows, whatever they weigh. A count is a fact of the table, so it has no sampling error."""
    counter = GroupCounter(data, groups, by_person=by_person, is_weighted=False)
    released = counter.histogram("counts", np.empty((groups, 0)), 0.99 * data.budget.left)
    values = np.clip(np.rint(released.value[:, 0]), 0, math.inf if by_person else data.units)
    return GroupEstimates(values, np.full(groups, released.deviation))


def _nearest_shares(noisy: Floats) -> Floats:
    """The nearest values that are not negative and add up to 1: `noisy` less a constant, cut off at 0."""
    cut_offs = (np.cumsum(np.sort(noisy)[::-1]) - 1) / np.arange(1, len(noisy) + 1)
    return np.asarray(np.maximum(noisy - cut_offs.max(), 0))


def level_shares(counter: GroupCounter, levels: int) -> GroupEstimates:
    """Of rows whose values are the places of their levels. Each group's shares add up to 1.

    There is a column for each of the `levels`, and one more if rows are seen at any other.
    """
    edges = np.tile(np.arange(levels + 2) - 0.5, (counter.groups, 1))
    released = counter.histogram("shares", edges[:, 1:-1], counter.for_histograms)
    noise = released.deviation
    if released.value[:, -1].sum() > CLEAR * noise * math.sqrt(counter.groups):
        levels += 1
    edges, weights = edges[:, : levels + 1], released.value[:, :levels]
    totals = np.maximum(weights.sum(axis=1), noise * math.sqrt(levels))
    shares = np.array([_nearest_shares(each) for each in weights / totals[:, None]])
    noises = noise / totals[:, None] * np.sqrt((1 - shares) ** 2 + (levels - 1) * shares**2)
    sampling = counter.sampling_errors(edges[:, :-1], edges[:, 1:], shares, totals)
    return GroupEstimates(shares, np.hypot(noises, sampling))
