"""Private histograms of sizes: the lengths of rows, and the sizes of residuals and of scores."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.queries.bounds import ONE_BIN
from dprobgd.queries.private_rows import PrivateRows
from dprobgd.queries.query import Grid, Query
from dprobgd.queries.scores import ResidualSizes
from dprobgd.queries.whitening import Whitening
from dprobgd.sizes import CLEAR, SMALLEST, Sizes

# A histogram takes at least this fraction of what is left of the budget.
_LEAST_SHARE = 0.0005
# With more noise in each bin than this share of the rows, it shows nothing.
_USELESS = 0.04
# To avoid that it may take up to this fraction, whatever its plan says.
_MOST_SHARE = 0.06
# By the rows over the noise in a count: bins per octave, and octaves below and above the guess.
# Where counts would drown in the noise, bins are fewer and wider.
_GRIDS = (
    (5000, 8, 8, 12),
    (1000, 4, 7, 11),
    (100, 2, 6, 10),
    (30, 1, 6, 10),
    (0, 1, 4, 4),
)
# With less noise than this a single row shows, and none need be clipped.
_ONE_ROW_SEEN = 0.2
# The grid then reaches this many octaves further.
_FURTHER = 16
# The result has at least this many bins per octave, whatever was released.
_FINE = 4
# A grid is moved at most this often when most rows lie off one of its ends.
_MOST_MOVES = 6
# A count in the tail must be this many times its noise. A fit sees about a thousand empty bins there, and
# one false count would set its clip.
_CLEAR_IN_THE_TAIL = 5.0
# The tail is fitted to the largest values, which number this many times the noise in a count.
_TAIL_NOISES = 25
# They are at least this many.
_TAIL_ROWS = 100
# Generalised Pareto tails that are tried: from bounded ones to some with no variance.
_SHAPES = np.linspace(-0.45, 0.75, 13)[:, None, None]
_WIDTHS = np.geomspace(0.03, 4, 24)[None, :, None]
# The mean and the deviation of the prior on the shape. Most tails are about exponential, with shape 0.
_SHAPE_PRIOR = (0.05, 0.27)
# No tail is exactly Pareto: a count may miss the fit by this part of itself.
_MISFIT = 0.1


@dataclass(frozen=True)
class HistogramPlan:
    """How to release the distribution.

    Attributes:
        precision: The noise wanted in each bin, as a share of the units.
        most: The part of what is left of the budget that this may cost.
        fineness: Above 1 for values that lie close together, and below for the far tail.
        follows_bulk: Whether the grid moves down to most values, even if it then loses the largest.
    """

    name: str
    precision: float
    most: float = 0.007
    fineness: float = 1.0
    follows_bulk: bool = True


def release_sizes(
    data: PrivateRows, plan: HistogramPlan, query: Callable[..., Query], guess: float
) -> Sizes:
    budget, whole = data.budget, data
    if ONE_BIN * budget.multiplier(plan.most) < plan.precision * data.subsample.usable_units:
        data = data.subsample
    for _ in range(_MOST_MOVES):
        share = max(
            budget.share(ONE_BIN, plan.precision * data.usable_units, _LEAST_SHARE, plan.most),
            budget.share(ONE_BIN, _USELESS * data.usable_units, 0, _MOST_SHARE),
        )
        noise = ONE_BIN * budget.multiplier(share)
        per_octave, below, above = next(
            g[1:] for g in _GRIDS if plan.fineness * data.usable_units / noise >= g[0]
        )
        above += _FURTHER * (noise < _ONE_ROW_SEEN)
        grid = Grid(guess / 2**below, per_octave, (below + above) * per_octave)
        counts = data.release(plan.name, query(grid=grid), share).value
        body = _body(counts, noise, per_octave)
        most = max(body.sum() * 2 / 3, CLEAR * noise)
        if counts[-1] > most:
            guess *= 2 ** (above + below - 1)
        elif counts[0] > most and guess > SMALLEST and plan.follows_bulk:
            guess /= 2 ** (above + below - 2)
        else:
            break
    # Within a wide bin, a steep tail lies mostly at the lower edge. A fitted shape tells how much.
    parts = max(_FINE // per_octave, 1)
    fine = Grid(grid.lowest, per_octave * parts, grid.bins * parts)
    smooth = _with_fitted_tail(counts, body, fine, noise)
    units = float(smooth.sum())
    return Sizes(
        fine.edges, smooth / units, min(units / data.units, 1) * whole.units, noise / units
    )


def release_residuals(
    data: PrivateRows, whitening: Whitening, coefficients: Floats, guess: float
) -> Sizes:
    plan = HistogramPlan("residual sizes", precision=0.004)
    return release_sizes(data, plan, partial(ResidualSizes, whitening, coefficients), guess)


def _body(counts: Floats, noise: float, per_octave: int) -> Floats:
    """The counts that stand out from the noise, alone or by the octave, and those beside them."""
    octaves = np.convolve(counts, np.ones(per_octave), mode="same") / math.sqrt(per_octave)
    evidence = np.maximum(counts, octaves)
    clear = evidence >= min(CLEAR * noise, evidence.max())
    near = np.convolve(clear, np.ones(3 * per_octave + 1))[2 * per_octave : -per_octave] > 0
    return np.where(near, np.maximum(counts, 1e-3 * noise), 0.0)


@cache
def _pareto_shares(per_octave: int, bins: int) -> Floats:
    """For each shape and width, the share of a tail in each bin from its start on."""
    excess = (Grid(1.0, per_octave, bins).edges - 1) / _WIDTHS
    return -np.diff(np.maximum(1 + _SHAPES * excess, 1e-300) ** (-1 / _SHAPES))


def _with_fitted_tail(counts: Floats, body: Floats, grid: Grid, noise: float) -> Floats:
    """Replace the counts that are lost in the noise at the top by a generalised Pareto tail.

    It is the posterior mean over a grid of tails, fitted to the peaks over a threshold.
    """
    # The last bin holds gross errors, which are no part of the tail.
    above = np.cumsum(body[-2::-1])[::-1]
    wanted = min(max(_TAIL_NOISES * noise, _TAIL_ROWS), above[0] / 2)
    start = max(int(np.count_nonzero(above >= wanted)) - 1, 0)
    parts = grid.bins // len(counts)
    fits = (
        _pareto_shares(grid.per_octave, grid.bins)[..., : grid.bins - start * parts] * above[start]
    )
    seen = counts[start:]
    misses = (seen - fits.reshape(*fits.shape[:-1], len(seen), -1).sum(axis=-1)) ** 2 / (
        noise**2 + 1 + np.abs(seen) + (_MISFIT * seen) ** 2
    )
    # Student's t with four degrees of freedom, so that a cluster of outliers does not bend the fit.
    log_chances = -2.5 * np.log1p(misses / 4).sum(axis=-1)
    usual_shape, doubt = _SHAPE_PRIOR
    log_chances -= ((_SHAPES[..., 0] - usual_shape) / doubt) ** 2 / 2
    chances = np.exp(log_chances - log_chances.max())
    fit = np.maximum(np.tensordot(chances / chances.sum(), fits, 2), 1e-200).reshape(-1, parts)
    totals = np.clip(fit.sum(axis=1), 0, np.maximum(seen, 0) + 2 * noise)
    # With little noise, an empty bin is seen to be so: this is the likelihood of one row against none.
    totals *= np.exp(np.minimum(seen - 1 / 2, 0) / noise**2)
    totals = np.where(seen > _CLEAR_IN_THE_TAIL * noise, seen, totals)
    tail = fit * (totals / fit.sum(axis=1))[:, None]
    return np.append(np.repeat(body[:start] / parts, parts), tail)
