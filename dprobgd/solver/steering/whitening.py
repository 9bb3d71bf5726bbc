"""Rounds of whitening, each with a released Gram matrix.

Each round resolves eigenvalues down to its noise and stretches their axes, so that the next sees deeper.
A robust whitening counts no row for more than one of typical length, so a few rows cannot inflate it.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.queries.moments import SecondMoment, UnitLengths
from dprobgd.queries.private_rows import PrivateRows
from dprobgd.queries.score_bounds import Leverage
from dprobgd.queries.scores import ClippedScore
from dprobgd.queries.whitening import Whitening
from dprobgd.sizes import NO_RADIUS, SEEN, WEAK, Sizes
from dprobgd.solver.curvature import Blocks, Curvature, Shares, raised
from dprobgd.solver.histograms import HistogramPlan, release_sizes
from dprobgd.solver.problem import Problem
from dprobgd.solver.steering.geometry import Geometry, level_lengths

# Lengths lie close together, so their bins are narrow.
LENGTHS = HistogramPlan("row lengths", precision=0.003, fineness=3)
# Whitening stops short once it has spent this fraction of the budget, or after so many rounds.
_MOST_OF_BUDGET = 0.2
_MOST_ROUNDS = 8
# A round aims at noise whose norm is this fraction of the mean eigenvalue, within these shares.
_NOISE = 0.2
_SHARES = (0.002, 0.04)
# The mass that long rows lose may lie along one axis or be spread over all. It counts as if it lay
# along √p of them, at this weight.
_WEIGHT_OF_LOSS = 0.6
# A round is the last if no axis is left under this fraction of the mean eigenvalue, or near its noise.
_NEAR_WHITE = 0.1
# Nor may more than this fraction of an eigenvalue be variance between levels that noise hides.
_HIDDEN_BETWEEN = 0.3
# In a costly table, the columns are only scaled if their eigenvalues then lie within this factor of
# 1. The length of a row then takes p steps and not p².
_NEARLY_WHITE = 1.5
# Stretching an axis further than this would only magnify rounding errors.
_MOST_STRETCH = 1e6
# Clipping lets a level's count differ from what was known of it by about this fraction.
_LEVEL_DRIFT = 0.08
# A row is long if it exceeds the typical length by this much, which normal rows hardly ever do.
_LONG = 3.5
# A larger share of long rows than this may hold most of what the table says about a slope.
_MANY_LONG = 0.02


@dataclass(frozen=True)
class Whitened:
    """A geometry, and the distribution of ‖z‖ in it.

    Attributes:
        is_white: False if the budget allowed no round.
        is_robust: Whether rows beyond `typical_length` were weighted down, as they must be in the fit.
    """

    geometry: Geometry
    lengths: Sizes
    is_white: bool
    is_robust: bool

    @property
    def has_long_rows(self) -> bool:
        """Whether many rows are long, as with long-tailed columns or with bad covariates."""
        long = max(self.lengths.median, math.sqrt(self.geometry.whitening.size)) + _LONG
        return bool(1 - self.lengths.below(long) > _MANY_LONG)

    def row_weights(self, level_length: float) -> Leverage:
        """The weights under which the Gram matrix is white. They set no limit on a whole unit."""
        typical = typical_length(self.geometry.whitening, level_length)
        return Leverage(level_length, NO_RADIUS, row_radius=typical if self.is_robust else math.inf)


def typical_length(whitening: Whitening, level_length: float) -> float:
    """The root mean square length of white rows, with a level's indicator at `level_length`."""
    return math.hypot(level_length, math.sqrt(whitening.size - whitening.level_count))


def whiten(
    sample: PrivateRows, geometry: Geometry, problem: Problem, units: float, *, is_robust: bool
) -> Whitened:
    """Whiten with a `sample` of a table of so many `units`.

    Units count equally here. Their weights matter little to a whitening, but much to its noise.
    """
    equal = replace(geometry.whitening, equal_units=not problem.is_plain)
    geometry = replace(geometry, whitening=equal).with_rare_terms_short()
    lengths = _release_lengths(sample, geometry.whitening)
    noise = _spectral_noise(geometry.whitening, lengths, lengths.exceeded_by(1 / 3))
    is_white = bool(noise * sample.budget.multiplier(_SHARES[1] * sample.budget.left) < 1)
    if is_white:
        typical = typical_length(geometry.whitening, level_length(geometry.whitening))
        longest, is_costly = typical if is_robust else math.inf, geometry.is_costly(units)
        geometry = _in_rounds(sample, geometry, lengths, longest, is_costly=is_costly)
    if equal.equal_units:
        geometry = replace(geometry, whitening=replace(geometry.whitening, equal_units=False))
    if is_white or equal.equal_units:
        lengths = _release_lengths(sample, geometry.whitening)
    return _with_lengths(geometry, lengths, is_white=is_white, is_robust=is_robust)


def already_white(sample: PrivateRows, geometry: Geometry, *, is_robust: bool) -> Whitened:
    """For a geometry that was taken from another model, so that only the lengths are new."""
    geometry = geometry.with_rare_terms_short()
    lengths = _release_lengths(sample, geometry.whitening)
    return _with_lengths(geometry, lengths, is_white=True, is_robust=is_robust)


def _with_lengths(
    geometry: Geometry, lengths: Sizes, *, is_white: bool, is_robust: bool
) -> Whitened:
    edges = geometry.lengths_of(lengths.edges, level_length(geometry.whitening))
    return Whitened(geometry, replace(lengths, edges=edges), is_white, is_robust)


def _in_rounds(
    sample: PrivateRows, geometry: Geometry, lengths: Sizes, longest: float, *, is_costly: bool
) -> Geometry:
    floor = (1 - _MOST_OF_BUDGET) * sample.budget.left
    for done in range(1, _MOST_ROUNDS + 1):
        gram = _release_gram(sample, geometry, lengths, None, _LEVEL_DRIFT, longest)
        if done == 1 and is_costly and (scaled := _only_scaled(geometry, gram)):
            return scaled
        # An eigenvalue that is lost in the noise is taken to be a little under that noise. If that
        # stretches its axis too far, the next round shrinks it again.
        daring = _whitened_by(geometry, gram, _floored(gram, 0.6))
        is_last = done == _MOST_ROUNDS or sample.budget.left < floor
        is_last = is_last or np.abs(daring.whitening.matrix).max() > _MOST_STRETCH
        if is_last or _is_resolved(gram, daring.whitening):
            break
        geometry = daring
        lengths = _release_lengths(sample, geometry.whitening)
    # An exact collinearity stays stretched. That shows clearly which terms are on it.
    return _whitened_by(geometry, gram, _floored(gram, 1.2))


def rewhitened(sample: PrivateRows, geometry: Geometry, score: ClippedScore) -> Geometry:
    """One round with the Jacobian of `score`, in which the levels may have quite other weights."""
    lengths = _release_lengths(sample, geometry.whitening, score)
    jacobian = _release_gram(sample, geometry, lengths, score, drift=1 / 2, longest=math.inf)
    geometry = _whitened_by(geometry, jacobian, _floored(jacobian, 1.2))
    return replace(geometry, start=score.coefficients)


def _floored(gram: Curvature, noises: float) -> Floats:
    return raised(np.maximum(gram.values, 0), noises * gram.noise)


def _whitened_by(geometry: Geometry, gram: Curvature, values: Floats) -> Geometry:
    """Whiten as if `gram` had the eigenvalues `values`."""
    whitening, count = geometry.whitening, geometry.whitening.level_count
    lengths = geometry.level_scale * level_lengths(gram.levels.positive, geometry.level_square)
    root = gram.root(lengths, values**-0.5)
    # Turning back to the earlier axes keeps each coordinate near its own term.
    root[count:] = gram.axes @ root[count:]
    white = replace(
        geometry,
        whitening=whitening.transformed(root),
        levels=gram.levels,
        rest=np.eye(len(values)),
    )
    return white.with_rare_terms_short()


def _is_resolved(gram: Curvature, whitened: Whitening) -> bool:
    """Whether a round, which gave `whitened`, had to stretch no axis that it could hardly see."""
    if not len(gram.values):
        return True
    if np.any(gram.hidden_between > _HIDDEN_BETWEEN * _floored(gram, WEAK)):
        return False
    count = whitened.level_count
    change = (whitened.matrix @ gram.whitening.from_terms.T)[count:, count:]
    presumed = np.linalg.svd(change, compute_uv=False) ** -2.0
    return bool(presumed.min() > max(SEEN * gram.noise, _NEAR_WHITE * presumed.mean()))


def _only_scaled(geometry: Geometry, gram: Curvature) -> Geometry | None:
    """A geometry that only centres and scales the columns, if that is nearly white."""
    matrix = (gram.axes * gram.values) @ gram.axes.T
    variances = np.maximum(np.diag(matrix), gram.noise)
    values = np.linalg.eigvalsh(matrix / np.sqrt(np.outer(variances, variances)))
    if not len(values) or values[0] < 1 / _NEARLY_WHITE or values[-1] > _NEARLY_WHITE:
        return None
    return _whitened_by(geometry, replace(gram, axes=np.eye(len(values))), variances)


def level_length(whitening: Whitening) -> float:
    """The length of a level's indicator in a matrix. It splits the noise between levels and the rest."""
    if not whitening.level_count:
        return 0.0
    rest = max(whitening.size - whitening.level_count, 1)
    return math.sqrt(min(max(whitening.level_count / 2, 1), 4 * rest))


def _release_lengths(
    sample: PrivateRows, whitening: Whitening, score: ClippedScore | None = None
) -> Sizes:
    length = level_length(whitening)
    guess = typical_length(whitening, length)
    return release_sizes(sample, LENGTHS, partial(UnitLengths, whitening, length, score), guess)


def _kept_share(lengths: Sizes, radius: Floats | float) -> Floats:
    """The mean clipping factor, which is what is kept along an axis that does not make rows long."""
    return np.asarray(np.minimum(np.divide.outer(radius, lengths.middles), 1) ** 2 @ lengths.shares)


def _spectral_noise(whitening: Whitening, lengths: Sizes, radius: Floats | float) -> Floats:
    """The norm of a Gram matrix's noise at a multiplier of 1, over its mean eigenvalue."""
    size = max(whitening.size - whitening.level_count, 1)
    trace = lengths.mean_square - lengths.excess(np.asarray(radius), 2)
    # Noise in the lengths must not let the levels take all of the trace.
    rest = np.maximum(
        trace - level_length(whitening) ** 2 * _kept_share(lengths, radius), trace / 5
    )
    return np.asarray(2 * size**1.5 * np.square(radius) / lengths.units / rest)


def _radius(whitening: Whitening, lengths: Sizes, multiplier: float, longest: float) -> float:
    """The radius up to `longest` that balances the noise against the mass that long rows lose."""
    radii = np.minimum(lengths.clips(), max(longest, lengths.median))
    lost = (
        _WEIGHT_OF_LOSS * math.sqrt(whitening.size) * lengths.excess(radii, 2) / lengths.mean_square
    )
    noise = multiplier * _spectral_noise(whitening, lengths, radii)
    return float(radii[np.argmin(np.hypot(noise, lost))])


def _release_gram(
    sample: PrivateRows,
    geometry: Geometry,
    lengths: Sizes,
    score: ClippedScore | None,
    drift: float,
    longest: float,
) -> Curvature:
    """The Gram matrix per unit, or with a `score` its Jacobian. Long rows are clipped.

    The levels' weights may differ from those of `geometry` by about the fraction `drift`.
    """
    budget, whitening, length = sample.budget, geometry.whitening, level_length(geometry.whitening)
    radius = _radius(whitening, lengths, budget.multiplier(_SHARES[1] / 10 * budget.left), longest)
    noise = float(_spectral_noise(whitening, lengths, radius))
    if whitening.level_count > 1:
        # The count of a typical level should stand out from the noise as well.
        typical = lengths.units * max(float(np.median(geometry.levels.means)), 1e-9)
        noise = max(noise, SEEN * math.sqrt(2) * (radius / length) ** 2 / typical)
    share = budget.share(noise, _NOISE, *_SHARES)
    radius = _radius(whitening, lengths, budget.multiplier(share), longest)
    query = SecondMoment(whitening, length, radius, score)
    units = lengths.units * float(_kept_share(lengths, radius))
    blocks = Blocks.of(query, sample.release("whitening", query, share), 1 / units)
    return Curvature.of(whitening, blocks, _pooled(geometry.levels, blocks, drift))


def _pooled(known: Shares, blocks: Blocks, drift: float) -> Shares:
    """The posterior of the levels' weights. They need not add up to what they did before."""
    counts, noise = blocks.counts, blocks.count_noise
    if not len(counts):
        return known
    total = max(float(counts.sum()), noise * math.sqrt(len(counts)))
    ratio = total / max(float(known.means.sum()), noise)
    prior = ratio * known.means
    variances = ratio**2 * known.variances + (drift * prior) ** 2
    gain = variances / (variances + noise**2)
    # A count far from what was known of it is taken as it is.
    gain[(counts - prior) ** 2 > SEEN**2 * (variances + noise**2)] = 1.0
    return Shares(np.maximum(prior + gain * (counts - prior), 1e-3 * noise), gain * noise**2)
