"""One sweep: for each fixed effect in turn, release the sums by level and take their means off the rows.

A row is at one level of each effect, so the sums of all its levels cost what one would, and no table of one
effect against another is needed. The columns are whitened and clipped together. So whatever a sweep leaves
of the effects, it leaves in the outcome and in the terms alike, and only its noise treats them differently.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from dprobgd.arrays import Floats, Mask
from dprobgd.queries.groups import SummandSizes, SumsByGroup
from dprobgd.queries.private_rows import PrivateRows
from dprobgd.queries.score_bounds import unpack
from dprobgd.queries.sweeps import LevelSums, RowVectors, VectorMoment, VectorSizes
from dprobgd.sizes import NO_RADIUS, SEEN, UNLIMITED, Sizes
from dprobgd.solver.curvature import ROUNDING
from dprobgd.solver.histograms import HistogramPlan, release_sizes
from dprobgd.table.transforms import LevelEffects

_SIZES = HistogramPlan("row lengths", precision=0.001, fineness=2, follows_bulk=False)
# The sums and the second moment clip this share of the units.
_CLIPPED = 0.005
# The clip is at most this many times the size that this share exceeds, so a few far rows cannot set it.
_FARTHEST_CLIP = 4.0
_BULK_TAIL = 0.05
# The second moment aims at this noise in an eigenvalue of 1, within these fractions of the budget.
_MOMENT_NOISE = 0.01
_MOMENT_SHARES = (0.001, 0.02)
# A rough sweep aims to leave this mean square of noise, within these fractions of the budget.
ROUGH_LEFTOVER = 0.04
_ROUGH_SHARES = (0.001, 0.05)
# A level whose mean is this fraction of a normal row's clip may lie further out than the clip lets it show.
_SATURATED = 0.6
# The steps toward such a level grow by this factor.
_GROWTH = 2.0


@dataclass(frozen=True)
class SweptLevels:
    """What was released of the levels of the fixed effects, in units of a typical unit's weight.

    Attributes:
        weights: For each effect, the noisy weight of each level.
        kept: The levels that are large enough for their means to be measured. Other rows are ignored.
        weight_scale: The typical weight of a unit, in the table's own units.
        error: The mean square of the relative noise in the weight of a row's level.
    """

    weights: list[Floats]
    kept: list[Mask]
    weight_scale: float
    error: float = 0.0

    @property
    def whole_weight(self) -> float:
        return min(
            float(each[kept].sum()) for each, kept in zip(self.weights, self.kept, strict=True)
        )

    def inverses(self, effect: int) -> Floats:
        """One over the weight of each level, and 0 for one that is not kept."""
        return np.asarray(1 / np.where(self.kept[effect], self.weights[effect], np.inf))


@dataclass(frozen=True)
class Leftover:
    """What the noise of sweeps leaves of the effects in each whitened column, as a mean square per row.

    Attributes:
        spread: The standard deviation, over draws of the noise, of the mean product of two columns'
            leftovers.
    """

    square: float
    spread: float

    def after(self, factor: float, later: "Leftover") -> "Leftover":
        """After a `later` sweep, which leaves this fraction of the mean square that it finds."""
        return Leftover(
            factor * self.square + later.square, math.hypot(factor * self.spread, later.spread)
        )


class Sweeper:
    """Takes the effects of `levels` off the columns of `data`, whose last categories are those effects.

    Attributes:
        matrix: Maps a row's columns, with the outcome last, to the vector that is clipped and summed.
        effects: For each fixed effect, what has been taken off each column at each level.
    """

    def __init__(
        self,
        data: PrivateRows,
        levels: SweptLevels,
        matrix: Floats,
        *,
        is_within: bool,
        is_plain: bool,
    ) -> None:
        self.data, self.levels, self.matrix = data, levels, matrix
        self.is_within, self.is_plain = is_within, is_plain
        self.effects = [np.zeros((matrix.shape[1], len(each))) for each in levels.weights]
        # The latest step of each level that is saturated, and 0 for the others.
        self._far_steps = [np.zeros_like(each) for each in self.effects]

    @property
    def _vectors(self) -> RowVectors:
        return RowVectors(self.matrix, self.levels.weight_scale)

    @property
    def is_saturated(self) -> bool:
        """Whether the last sweep found a level so far out that the clip hid how far."""
        return any(steps.any() for steps in self._far_steps)

    def to_standardised(self, scales: Floats) -> Floats:
        """The map from a row's vector back to its columns that vary, each over its scale in `scales`."""
        return np.linalg.inv(self.matrix[:, self.matrix.any(axis=0)] * scales)

    def rows(self, by: int | None = None) -> PrivateRows:
        """The rows as they are now. With `by`, their groups are the levels of that effect."""
        rows = self.data.less_effects(
            LevelEffects(tuple(self.effects), tuple(self.levels.kept)), by
        )
        rows = rows.within_persons() if self.is_within else rows
        rows.usable = self.data.usable
        return rows

    def _asked(self, by: int | None = None) -> PrivateRows:
        return self.rows(by).exact() if self.data.budget.curator.is_rehearsal else self.rows(by)

    def sizes(self) -> Sizes:
        """The distribution of the root of each unit's Σ weight·‖v‖²."""
        query = partial(VectorSizes, self._vectors)
        return release_sizes(self.rows(), _SIZES, query, math.sqrt(len(self.matrix)))

    def clips(self) -> list[float]:
        """The clip on a unit's sums, for each effect."""
        count = len(self.effects)
        if self.data.budget.curator.is_rehearsal:
            return [UNLIMITED] * count
        if self.is_plain:
            return [_clip(self.sizes())] * count
        guess = math.sqrt(len(self.matrix))
        queries = [partial(SummandSizes, self._sums(at)) for at in range(count)]
        return [
            _clip(release_sizes(self.rows(at), _SIZES, queries[at], guess)) for at in range(count)
        ]

    def _sums(self, effect: int) -> LevelSums:
        return LevelSums(self._vectors, len(self.levels.weights[effect]))

    def noises(self, clips: list[float], share: float) -> list[float]:
        """The deviation of the noise in each effect's sums, if one sweep takes `share`."""
        return [2 * clip * self.data.budget.multiplier(share / len(clips)) for clip in clips]

    def leftover(self, clips: list[float], share: float) -> Leftover:
        """Of one sweep that takes `share`. It is less if one effect absorbs some of another's noise."""
        noises, levels = self.noises(clips, share), self.levels
        by_level = np.concatenate(
            [noise**2 * levels.inverses(at) for at, noise in enumerate(noises)]
        )
        return Leftover(
            float(by_level.sum()) / levels.whole_weight,
            float(np.hypot.reduce(by_level)) / levels.whole_weight,
        )

    def rough_share(self, clips: list[float]) -> float:
        budget = self.data.budget
        noise = math.sqrt(self.leftover(clips, 1.0).square) * budget.mu
        return budget.share(noise, math.sqrt(ROUGH_LEFTOVER), *_ROUGH_SHARES)

    def sweep(
        self,
        clips: list[float],
        share: float,
        *,
        is_damped: bool = False,
        is_reversed: bool = False,
    ) -> float:
        """Sweep once. The result is about the largest mean square that it took off any whitened column.

        A damped sweep takes off only as much of a level's mean as stands out from the noise, but
        lengthens the steps of saturated levels.
        """
        count, to_columns = len(clips), np.linalg.pinv(self.matrix, rcond=0)
        removed = np.zeros((len(self.matrix),) * 2)
        for at in reversed(range(count)) if is_reversed else range(count):
            query, inverses = SumsByGroup(self._sums(at), clips[at]), self.levels.inverses(at)
            sums = self._asked(at).release("sums by level", query, share / count)
            means, variances = sums.value.T * inverses, (sums.deviation * inverses) ** 2
            gains = 1 / (1 + variances) if is_damped else np.ones(len(inverses))
            weights = self.levels.weights[at] * gains / self.levels.whole_weight
            removed += (means * weights) @ means.T - (weights @ variances) * np.eye(len(means))
            steps = means * gains
            lengths = np.linalg.norm(means, axis=0) - np.sqrt(variances) * (
                SEEN + len(means) ** 0.5
            )
            is_far = lengths > _SATURATED * normal_clip(len(means))
            if is_damped:
                steps = _lengthened(steps, is_far * (self.matrix @ self._far_steps[at]))
            self._far_steps[at] = to_columns @ steps * is_far
            self.effects[at] = self.effects[at] + to_columns @ steps
        return float(np.linalg.eigvalsh(removed)[-1])

    def moment(self, sizes: Sizes | None) -> tuple[Floats, float]:
        """The mean of vvᵀ, and the deviation of its noise along an axis. A rehearsal needs no `sizes`."""
        query = VectorMoment(self._vectors, _clip(sizes) if sizes else NO_RADIUS)
        total = self.levels.whole_weight
        share = self.data.budget.share(query.sensitivity, _MOMENT_NOISE * total, *_MOMENT_SHARES)
        released = self._asked().release("whitening", query, share)
        return unpack(released.value) / total, max(released.deviation / total, ROUNDING)


def _lengthened(steps: Floats, earlier: Floats) -> Floats:
    """A saturated level's steps grow while they keep their direction, and shrink once they turn back."""
    factors = np.where(np.sum(steps * earlier, axis=0) > 0, _GROWTH, 1 / _GROWTH)
    lengths = np.linalg.norm(steps, axis=0).clip(min=1e-300)
    return np.asarray(steps * np.maximum(factors * np.linalg.norm(earlier, axis=0) / lengths, 1))


def normal_clip(columns: int) -> float:
    """About the clip for a row of so many independent normal columns."""
    return math.sqrt(columns) + 1.9


def _clip(sizes: Sizes) -> float:
    return min(sizes.exceeded_by(_CLIPPED), _FARTHEST_CLIP * sizes.exceeded_by(_BULK_TAIL))
