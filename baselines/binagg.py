"""BinAgg (Lin, Slavković and Bhoomireddy 2025): weighted least squares on noisy sums by bin.

Replacing a row costs:

- for the bins, which PrivTree makes by halving the box of the stated ranges along its axes in turn, a
  pure ε of 6 over the Laplace scale;
- for their counts, a sensitivity of √2, and for their sums of y, 2·By;
- for their sums of x, each over the largest size that it can add, √(2d), or the bin's diagonal in those
  units if that is more.

The authors' code has a sensitivity of 1 for each, which for the sums of x is √d too small even for adding
a row. It also subtracts the mean over the bins of the noise's bias, where the estimating equation needs
the sum. Where the sum leaves less of the matrix than the noise could, it is held to that level here. With
an intercept, x and y are measured from the middles of their ranges, which lessens the noise. With no more
bins than coefficients there is no estimate; their code splits boxes further and solves anyway.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg
from scipy.special import log_ndtr

from dprobgd import checks
from dprobgd.arrays import Floats
from dprobgd.baselines._privtree import release_tree
from dprobgd.baselines._shared import NormalIntervals, PrivateBaseline
from dprobgd.errors import InputError, NoEstimateError
from dprobgd.privacy.clipping import clip_values
from dprobgd.privacy.curator import Curator

# As in the published method, bins with a lower noisy count are dropped.
_LEAST_COUNT = 2


@dataclass(eq=False, repr=False, kw_only=True)
class BinAgg(NormalIntervals, PrivateBaseline):
    """`bounds` is one range for all columns, or one for each by position. Values are clipped to them.

    μ goes to the bins, the counts, the sums of x and the sums of y as `tree_weight` : `count_weight`
    : `x_weight` : 3. The defaults are the published ones.
    """

    bounds: Any = (-1.0, 1.0)
    target_bounds: Any = (-1.0, 1.0)
    fit_intercept: bool = False
    tree_weight: float = 1.0
    count_weight: float = 3.0
    x_weight: float = 3.0
    accountant: str = "exact"

    def _fit(self, X: Floats, y: Floats, curator: Curator) -> None:
        intercept = checks.flag("fit_intercept", self.fit_intercept)
        low, high = _ranges("bounds", self.bounds, X.shape[1])
        (least,), (most,) = _ranges("target_bounds", self.target_bounds, 1)
        # With an intercept the origin can be moved, and the ranges' midpoint gives the least sensitivity.
        if intercept:
            origin, y_origin = (low + high) / 2, (least + most) / 2
        else:
            origin, y_origin = np.zeros(X.shape[1]), 0.0
        tree_multiplier, count_multiplier, x_multiplier, y_multiplier = self._multipliers(curator)

        X = np.clip(np.nan_to_num(X), low, high, dtype=np.float64)
        points = (X - low) / (high - low)
        tree = release_tree(curator, "bins", points, epsilon=_pure_epsilon(1 / tree_multiplier))
        bins, *corners = tree.leaves(points)
        lower, upper = (low - origin + corner * (high - low) for corner in corners)
        # The clip only undoes rounding at the edges of a bin.
        rows = np.clip(X - origin, lower[bins], upper[bins])
        if intercept:
            rows, lower, upper = (
                np.column_stack([a, np.ones(len(a))]) for a in (rows, lower, upper)
            )

        def sums(values: Floats | None) -> Floats:
            return np.bincount(bins, values, len(lower)).astype(np.float64)

        counts = curator.gaussian(
            "counts", sums(None), sensitivity=2**0.5, multiplier=count_multiplier
        )
        # In these units a row adds at most 1 to each sum of its bin. Its replacement lies in another
        # bin, or at most a bin's width away.
        units = np.maximum(np.abs(lower), np.abs(upper))
        widest = float(np.linalg.norm((upper - lower) / units, axis=1).max())
        sensitivity = max(math.sqrt(2 * rows.shape[1]), widest)
        exact = np.column_stack([sums(column) for column in rows.T]) / units
        x_sums = units * curator.gaussian(
            "Σx", exact, sensitivity=sensitivity, multiplier=x_multiplier
        )
        label_bound = max(most - y_origin, y_origin - least)
        exact_y = sums(clip_values(np.clip(y, least, most) - y_origin, label_bound))
        y_sums = curator.gaussian(
            "Σy", exact_y, sensitivity=2 * label_bound, multiplier=y_multiplier
        )

        kept = counts >= _LEAST_COUNT
        if kept.sum() <= rows.shape[1]:
            needed = 2 * len(y) * (rows.shape[1] + 1) / max(kept.sum(), 1)
            raise NoEstimateError.too_few_rows("there are too few bins", len(y), needed)
        noise = (units[kept] * sensitivity * x_multiplier) ** 2
        estimates, covariance = corrected_fit(x_sums[kept], y_sums[kept], 1 / counts[kept], noise)
        uncentre = np.eye(len(estimates))
        if intercept:
            uncentre[-1, :-1] = -origin
            self.intercept_ = float(y_origin + uncentre[-1] @ estimates)
        self.coef_ = estimates[: X.shape[1]]
        self.standard_errors_ = np.sqrt(np.abs(np.diag(uncentre @ covariance @ uncentre.T)))

    def _multipliers(self, curator: Curator) -> list[float]:
        weights = [
            checks.number("tree_weight", self.tree_weight),
            checks.number("count_weight", self.count_weight),
            checks.number("x_weight", self.x_weight),
            3.0,
        ]
        whole = curator.accountant(self.accountant).multiplier(1)
        return [whole * math.hypot(*weights) / weight for weight in weights]


def _ranges(name: str, bounds: Any, columns: int) -> tuple[Floats, Floats]:
    try:
        pairs = [bounds[j] for j in range(columns)] if isinstance(bounds, dict) else bounds
        low, high = np.broadcast_to(np.array(pairs, dtype=np.float64), (columns, 2)).T
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{name} must be (low, high), or that for each column") from None
    if not ((low > -1e50) & (low < high) & (high < 1e50)).all():
        raise InputError(f"{name} must be finite ranges with low < high, got {bounds!r}")
    return low, high


def _pure_epsilon(mu: float) -> float:
    """The largest ε at which a pure release is no less private than a Gaussian one with this μ."""
    return float(log_ndtr(mu / 2) - log_ndtr(-mu / 2))


def corrected_fit(
    x_sums: Floats, y_sums: Floats, weights: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """Weighted least squares, corrected for the variances `noise` of `x_sums`, and its sandwich covariance.

    The correction subtracts the noise's expected part from XᵀWX. In a direction where the remainder is
    smaller than the sampling error of that part, the remainder is raised to that error.
    """
    bins, columns = x_sums.shape
    plain = (x_sums.T * weights) @ x_sums
    remainder, axes = linalg.eigh(plain - np.diag(weights @ noise), plain)
    floor = math.sqrt(2 * columns / bins) * (1 - remainder)
    inverse = (axes / np.maximum(remainder, floor)) @ axes.T
    estimates: Floats = inverse @ (weights * y_sums @ x_sums)
    scores = weights[:, None] * (
        x_sums * (y_sums - x_sums @ estimates)[:, None] + noise * estimates
    )
    return estimates, inverse @ scores.T @ scores @ inverse * bins / (bins - columns)
