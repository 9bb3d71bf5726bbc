"""How many sweeps to make, and whether sweeps can be trusted for these effects at all.

Rough sweeps come first, and the columns are whitened anew after each. Then the probe measures how fast
sweeps converge. The last sweeps take most of the budget.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.queries.groups import BinCounts, SummandSizes, SumsByGroup, Weighting
from dprobgd.queries.private_rows import PrivateRows
from dprobgd.sizes import CLEAR, SEEN
from dprobgd.solver.curvature import raised
from dprobgd.solver.histograms import HistogramPlan, release_sizes
from dprobgd.solver.problem import Problem
from dprobgd.solver.sweeping.probe import convergence_rate
from dprobgd.solver.sweeping.sweeper import (
    ROUGH_LEFTOVER,
    Leftover,
    Sweeper,
    SweptLevels,
    normal_clip,
)

# The weights of an effect's levels aim at this relative noise in a mean level, within these fractions.
_WEIGHT_NOISE = 0.03
_WEIGHT_SHARES = (0.002, 0.05)
# With persons or weights, this share of the units is clipped in those weights.
_CLIPPED = 0.005
_UNIT_WEIGHTS = HistogramPlan("weights", precision=0.001)
# Rough sweeps end once one takes less than this off every whitened column, or after so many.
_SETTLED = 0.25
_MOST_ROUGH_SWEEPS = 14
# No standardised column is stretched further. One that needs more is absorbed by the effects, or collinear.
_MOST_STRETCH = 1e3
# Sweeps are trusted if each leaves at most this fraction of the mean square that it finds.
_SLOWEST = 0.28
# If the probe cannot tell, the last sweeps are planned for this rate.
_ASSUMED_RATE = 0.03
# What sweeps leave undone may bias a slope by about this fraction of its standard error.
_BIAS = 0.25
_MOST_LAST_SWEEPS = 8
# The last sweeps aim at noise that is this fraction of the sampling error, within these fractions.
_LAST_NOISE = 0.3
_LAST_SHARES = (0.03, 0.5)
# A sweep that left more noise than this would make rows so long that the next one's clip cut them.
_MOST_LEFTOVER = 0.7
# A rehearsal sweeps until one takes off less than this mean square, at most so often.
_EXACT = 1e-22
_MOST_EXACT_SWEEPS = 200


@dataclass(frozen=True)
class Swept:
    """The columns once the effects are out, in the coordinates of the `sweeper`'s matrix.

    Attributes:
        moment, moment_noise: The columns' second moment, and its noise along an axis.
        outcome_square: The outcome's mean square before any sweep, in the table's units over its scale.
        is_trusted: Whether the sweeps were seen to converge.
    """

    sweeper: Sweeper
    leftover: Leftover
    moment: Floats
    moment_noise: float
    outcome_square: float
    is_trusted: bool


def weigh_levels(
    data: PrivateRows, problem: Problem, widths: list[int], weight_scale: float, columns: int
) -> tuple[SweptLevels, float]:
    """The levels of the effects, which have these `widths`, and the share of rows at those not kept."""
    budget, weights, kept, lost, error = data.budget, [], [], 0.0, 0.0
    # Below this weight, the noise in a level's mean would exceed the spread of its rows.
    least = (
        2 * normal_clip(columns) * budget.multiplier(_LAST_SHARES[1] * budget.left / len(widths))
    )
    for at, width in enumerate(widths):
        rows, clip = data.by_category(at - len(widths)), 1.0
        by_level = BinCounts(Weighting(problem.weighted), np.empty((width + 1, 0)))
        if not problem.is_plain:
            sizes = release_sizes(
                rows, _UNIT_WEIGHTS, partial(SummandSizes, by_level), weight_scale
            )
            clip = sizes.limit(0.0 if budget.curator.is_rehearsal else _CLIPPED, sizes.units)
        query = SumsByGroup(by_level, clip, is_positive=True)
        wanted = _WEIGHT_NOISE * weight_scale * data.usable_units / (width + 1)
        released = rows.release(
            "hidden levels", query, budget.share(query.sensitivity, wanted, *_WEIGHT_SHARES)
        )
        own, noise = released.value[:, 0] / weight_scale, released.deviation / weight_scale
        is_kept = own > max(least, CLEAR * noise)
        total = max(float(own.sum()), noise)
        of_small = float(own[~is_kept].sum())
        if of_small > SEEN * noise * math.sqrt(np.count_nonzero(~is_kept)) or not is_kept.any():
            lost = max(lost, of_small / total if is_kept.any() else 1.0)
        error = max(error, noise**2 * float(np.sum(1 / own[is_kept])) / total)
        weights.append(own)
        kept.append(is_kept)
    return SweptLevels(weights, kept, weight_scale, error), lost


def sweep_exactly(sweeper: Sweeper, *, must_sweep: bool) -> Swept | None:
    """Sweep with no noise until nothing is left. See `sweep_privately` for the result."""
    outcome_square, is_trusted = float(sweeper.moment(None)[0][-1, -1]), False
    for _ in range(_MOST_EXACT_SWEEPS):
        if is_trusted := sweeper.sweep(sweeper.clips(), 0.001 * sweeper.data.budget.left) < _EXACT:
            break
    if not (is_trusted or must_sweep):
        return None
    return Swept(sweeper, Leftover(0.0, 0.0), *sweeper.moment(None), outcome_square, is_trusted)


def sweep_privately(sweeper: Sweeper, *, must_sweep: bool) -> Swept | None:
    """The result is None if sweeps are seen to be too slow, unless there is no other way: `must_sweep`."""
    outcome_square, undone = _sweep_roughly(sweeper)
    rate, is_trusted, is_slow = sweeper.levels.error, True, sweeper.is_saturated
    if sweeper.is_within or len(sweeper.effects) > 1:
        # A slow pattern hardly shows in the sums, so any part of a column may be left.
        limits, undone = convergence_rate(sweeper), 1.0
        is_trusted, is_slow = limits.high <= _SLOWEST, is_slow or limits.low > _SLOWEST
        rate = max(rate, (limits.low + limits.high) / 2 if is_trusted else _ASSUMED_RATE)
    if is_slow and not must_sweep:
        return None
    clips = sweeper.clips()
    shares, are_enough = _last_shares(sweeper, clips, rate, undone)
    # What is undone is no noise, and adds nothing known to a mean square. But it may bias a product.
    leftover = Leftover(0.0, undone)
    for at, share in enumerate(shares):
        clips = sweeper.clips() if at else clips
        sweeper.sweep(clips, share)
        leftover = leftover.after(rate, sweeper.leftover(clips, share))
    is_trusted = is_trusted and are_enough and not sweeper.is_saturated
    return Swept(sweeper, leftover, *sweeper.moment(sweeper.sizes()), outcome_square, is_trusted)


def _sweep_roughly(sweeper: Sweeper) -> tuple[float, float]:
    """Whiten and sweep in turn. Gives the outcome's first mean square, and about what is left to sweep."""
    standardising, (moment, noise) = sweeper.matrix, sweeper.moment(sweeper.sizes())
    outcome_square, stretch = float(moment[-1, -1]), _whitening(moment, noise, np.eye(len(moment)))
    for _ in range(_MOST_ROUGH_SWEEPS):
        sweeper.matrix = stretch @ standardising
        clips = sweeper.clips()
        share = sweeper.rough_share(clips)
        removed = sweeper.sweep(clips, share, is_damped=True)
        # A sweep also removes the noise that the one before has left, which is under half of its own.
        noise = min(sweeper.leftover(clips, share).square, 1) / 2
        stretch = _whitening(*sweeper.moment(sweeper.sizes()), stretch)
        if removed < _SETTLED + noise and not sweeper.is_saturated:
            break
    sweeper.matrix = stretch @ standardising
    return outcome_square, min(max(removed, ROUGH_LEFTOVER), 1.0)


def _whitening(moment: Floats, noise: float, stretch: Floats) -> Floats:
    """The next `stretch` of the standardised columns, given their second moment under the present one."""
    values, axes = np.linalg.eigh(moment)
    stretch = (axes / np.sqrt(raised(np.maximum(values, 0), noise))).T @ stretch
    left, factors, right = np.linalg.svd(stretch)
    return np.asarray((left * np.minimum(factors, _MOST_STRETCH)) @ right)


def _last_shares(
    sweeper: Sweeper, clips: list[float], rate: float, undone: float
) -> tuple[list[float], bool]:
    """The share of each of the last sweeps, and whether they bring the mean square `undone` low enough.

    Each sweep leaves the fraction `rate` of it, and as much of the noise of the one before.
    """
    budget, whole = sweeper.data.budget, sweeper.leftover(clips, 1.0)
    sampling = sweeper.data.usable_units**-0.5
    # With the best shares, the noise of earlier sweeps multiplies that of the whole by this much.
    spread = whole.spread / (1 - math.sqrt(rate)) ** 2
    total = float(
        np.clip(spread / (_LAST_NOISE * sampling), *np.multiply(_LAST_SHARES, budget.left))
    )
    tolerance = _BIAS * math.hypot(sampling, spread / total)
    needed = max(math.ceil(math.log(tolerance / undone) / math.log(max(rate, 1e-9))), 1)
    least = whole.square / _MOST_LEFTOVER
    count = max(min(needed, _MOST_LAST_SWEEPS, int(total / least)), 1)
    fractions = math.sqrt(rate) ** np.arange(count)[::-1]
    floor = min(least, total / count)
    shares = floor + (total - count * floor) * fractions / fractions.sum()
    return shares.tolist(), count == needed
