"""HPTR (Liu, Kong and Oh 2022): propose a sensitivity, test it, and release by a robust score.

It is rebuilt from a second-hand description of arXiv 2111.06578, so its privacy rests on the argument
here.

The score of a candidate β is min(τ, maxᵥ |Nᵥ(β)| / (σᵥ·γ)). Nᵥ is the mean of ⟨v, x⟩(y − xᵀβ) without the
least and the greatest tenth. σᵥ² is the mean of ⟨v, x⟩², and γ² the least mean squared residual of any
candidate, each without the greatest tenth. On each of L grids of candidates, with ε₀ = ε/2L and δ₀ = δ/L:

1. Propose that one row moves no score by more than Δ = 24/n.
2. Test: release the margin with Laplace noise of scale 1/ε₀, and give no estimate unless that exceeds
   ln(1/δ₀)/ε₀.
3. Release a candidate with chance proportional to exp(−ε₀·score / 2Δ). The next grid is centred on it.

The margin. Replacing k rows moves each order statistic by at most k places. For all tables within k rows,
sliding a trimmed window by k places therefore bounds its mean, and the ends of the slid windows bound how
far that mean differs between two neighbours. Write a for that difference in Nᵥ, [G₋, G₊] for the bounds
on σᵥ·γ, and 1 + ρ for the largest ratio of σᵥ·γ between neighbours. Distance k is safe if each candidate
either

- has a direction with |Nᵥ| ≥ τG₊ throughout, so that its score is τ on all those tables; or
- has a/G₋ + τρ ≤ Δ in every direction. A score s < τ can then rise to at most s(1 + ρ) + a/G₋ ≤ s + Δ.

The margin is the largest k such that 1, …, k are safe, up to a public limit. A neighbour's bounds at k
lie within the table's at k + 1, and tighter bounds stay safe. So the margin moves by at most 1.

The guarantee. Take two neighbours and one grid, which depends on earlier releases alone. The test is
ε₀-private. If either margin is at least 1, the two tables' scores are within Δ, and the release is
ε₀-private too. If both are 0, each table reaches the release with chance δ₀/2. A grid thus costs (2ε₀,
δ₀), and the ledger adds up the L grids. The rounding of sums is not covered.

Departures from the published method:

- It searches L ever finer grids and 1, 8 or 13 directions v, not all of them, so that it can be computed.
  That costs L times the noise and a bound on ‖w*‖, and can lose the optimum when κ is large. At d = 2 and
  n = 6e4, L is 3, and the rows are sorted about 12,000 times.
- γ is the least over the grid, so that a coarse grid still has a candidate under the cap.
- Every score is capped at τ, where the published method releases only candidates under τ. The support
  then does not depend on the data, so the test need not bound the mass near its edge.
- The margin is a lower bound on the distance to an unsafe table, since the exact one cannot be computed.
- Δ and τ are constants. Δ is a fifth above what normal data with 5% of far rows need, on the tuning
  seeds; `make tuning` has d = 10, so it leaves HPTR out. There is no estimate if a covariate is zero in
  nine rows of ten, or if tails are too long for Δ.
"""

import itertools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dprobgd import checks
from dprobgd.arrays import Floats
from dprobgd.baselines._shared import PrivateBaseline
from dprobgd.errors import InputError, NoEstimateError
from dprobgd.privacy.composition import ROUNDING_MARGIN
from dprobgd.privacy.curator import Curator
from dprobgd.privacy.noise import Noise

# A row with a larger cell counts as zeros, so that no product overflows.
_LARGEST_CELL = 1e50
# A smaller mean of squares is near underflow, where the bounds in `TrimmedMeans` would not hold.
_LEAST_SQUARE = 1e-200
# The safety test gets stricter by this fraction with each further replaced row, so that rounding cannot
# decide a tie differently for a table at distance k + 1 and for its neighbour at distance k.
_SLACK = 1e-9
# This many values are sorted at once, which is few enough to stay in the processor's cache.
_BLOCK_VALUES = 2**17


@dataclass(frozen=True)
class TrimmedMeans:
    """Trimmed means, with bounds on them over all tables within k replaced rows.

    Each array has an entry along its last axis for k = 0, …, `reach`.

    Replacing k values moves each order statistic by at most k places. So a neighbour's bounds at k
    lie within these at k + 1.

    Attributes:
        low: The least trimmed mean of any table within k rows.
        high: The greatest trimmed mean of any such table.
        step: The most that the mean differs between two neighbours that are both within k rows.
    """

    low: Floats
    high: Floats
    step: Floats

    @classmethod
    def of(cls, values: Floats, cut: int, reach: int) -> "TrimmedMeans":
        """Means along the last axis, without `cut` values at each end. Sorts `values` in place."""
        values.sort(axis=-1)
        return cls._of_sorted(values, cut, values.shape[-1] - cut, reach)

    @classmethod
    def of_squares(cls, values: Floats, cut: int, reach: int) -> "TrimmedMeans":
        """Means of the squares along the last axis, without the `cut` greatest squares."""
        # The least that a replaced square can be is 0.
        padded = np.concatenate([np.zeros((*values.shape[:-1], reach)), values**2], axis=-1)
        padded.sort(axis=-1)
        return cls._of_sorted(padded, reach, padded.shape[-1] - cut, reach)

    @classmethod
    def _of_sorted(cls, ordered: Floats, start: int, stop: int, reach: int) -> "TrimmedMeans":
        """Means of the window from `start` to `stop`, as it slides by up to `reach` places either way."""
        if not (reach <= start and start + 2 * reach <= stop <= ordered.shape[-1] - reach):
            raise ValueError(f"a window from {start} to {stop} cannot slide by {reach}")
        bottom = ordered[..., start - reach : start + reach]
        top = ordered[..., stop - reach : stop + reach]
        # Nothing is subtracted, so a huge value outside a window cannot round its sum away.
        sums = np.zeros((*ordered.shape[:-1], 2 * reach + 1))
        sums[..., :-1] += bottom[..., ::-1].cumsum(axis=-1)[..., ::-1]
        sums[..., 1:] += top.cumsum(axis=-1)
        sums += ordered[..., start + reach : stop - reach].sum(axis=-1, keepdims=True)
        k, kept = np.arange(reach + 1), stop - start
        means, widths = sums / kept, ordered[..., stop - 1 + k] - ordered[..., start - k]
        return cls(means[..., reach::-1], means[..., reach:], widths / kept)


@dataclass(frozen=True)
class Proposal:
    """The public constants of a score and of its test.

    Attributes:
        cut: The number of rows trimmed from an end.
        cap: τ, the largest score.
        sensitivity: Δ, the most that one row may move a score.
        reach: The largest margin that is looked for, at most `cut`.
    """

    cut: int
    cap: float
    sensitivity: float
    reach: int


@dataclass(frozen=True)
class Scores:
    """Each candidate's capped score, and the margin.

    A margin of k ≥ 1 means that no score differs by more than Δ between any two neighbours within k
    rows of this table. Replacing a row moves the margin by at most 1.
    """

    values: Floats
    margin: int

    def __call__(self, points: Floats) -> Floats:
        """The negated scores, so that higher is better. Each point holds the index of a candidate."""
        return -self.values[points[:, 0].astype(np.intp)]

    def landmarks(self) -> Floats:
        return np.arange(len(self.values), dtype=np.float64)[:, None]

    def sample(self, noise: Noise, scale: float) -> Floats:
        return np.array([noise.choice(-self.values / scale)], dtype=np.float64)


def directions(columns: int) -> Floats:
    """1, 8 or 13 directions with small whole coordinates. The score ignores their length and sign."""
    most = 2 if columns == 2 else 1
    vectors = itertools.product(range(-most, most + 1), repeat=columns)
    return np.array([v for v in vectors if math.gcd(*v) == 1 and v > (0,) * columns], np.float64)


def scores_of(X: Floats, y: Floats, candidates: Floats, proposal: Proposal) -> Scores:
    """The score of β is the largest over v of |trimmed mean of ⟨v, x⟩(y − xᵀβ)| / (σᵥ·γ), up to τ.

    Arrays here have a last axis for the distance k from the table, from 0 to `reach`.
    """
    cut, reach, cap = proposal.cut, proposal.reach, proposal.cap
    usable = (np.abs(X) < _LARGEST_CELL).all(axis=1) & (np.abs(y) < _LARGEST_CELL)
    columns, labels = np.where(usable, X.T.astype(np.float64), 0.0), np.where(usable, y, 0.0)
    projections = directions(len(columns)) @ columns
    spreads = TrimmedMeans.of_squares(projections, cut, reach)
    if not (spreads.low[:, 0] > _LEAST_SQUARE).all():
        # There is no score, so this table and all its neighbours have a margin of 0.
        return Scores(np.full(len(candidates), cap), 0)

    size = max(1, _BLOCK_VALUES // projections.size)
    blocks = [slice(start, start + size) for start in range(0, len(candidates), size)]
    least, most = np.full((2, reach + 1), np.inf)
    growth = np.zeros(reach + 1)
    for block in blocks:
        misfits = TrimmedMeans.of_squares(labels - candidates[block] @ columns, cut, reach)
        least = np.minimum(least, misfits.low.min(axis=0))
        most = np.minimum(most, misfits.high.min(axis=0))
        growth = np.maximum(growth, (misfits.step / misfits.low).max(axis=0))
    # The bounds on σᵥ·γ, and on the factor by which one row changes it.
    low, high = np.sqrt(spreads.low) * np.sqrt(least), np.sqrt(spreads.high) * np.sqrt(most)
    factor = np.sqrt((1 + spreads.step / spreads.low) * (1 + growth))

    values, stricter = np.empty(len(candidates)), 1 + _SLACK * np.arange(reach + 1)
    is_safe = np.minimum(spreads.low.min(axis=0), least) > _LEAST_SQUARE * stricter
    for block in blocks:
        residuals = labels - candidates[block] @ columns
        means = TrimmedMeans.of(residuals[:, None] * projections, cut, reach)
        floor = (np.maximum(means.low, -means.high) / high).max(axis=1)
        moves = (means.step / low + cap * (factor - 1)).max(axis=1)
        # A NaN fails both comparisons, and so counts as unsafe.
        is_steady = (floor >= cap * stricter) | (moves * stricter <= proposal.sensitivity)
        is_safe &= is_steady.all(axis=0)
        values[block] = np.fmin(floor[:, 0], cap)
    return Scores(values, int(np.cumprod(is_safe[1:]).sum()))


def _grid_plan(columns: int, shrink: float, candidates: int) -> tuple[int, int]:
    """The number of nested grids, and the number of steps to either side of each grid's centre.

    Each grid spans one step of the previous grid, to either side of the point released there. The result
    has the fewest grids that make the last step at most the first half-width divided by `shrink`.
    """
    widest = max(2, int((candidates ** (1 / columns) + 1e-9 - 1) / 2))
    grids = max(1, math.ceil(math.log(shrink) / math.log(widest)))
    return grids, max(2, math.ceil(shrink ** (1 / grids)))


def _refusal(rows: int, needed: float) -> NoEstimateError:
    if rows < needed:
        return NoEstimateError.too_few_rows("the safety test failed", rows, needed)
    return NoEstimateError(
        "the safety test failed: a few rows could move a score by more than the proposed "
        f"sensitivity (n_samples={rows}). Try a larger sensitivity or trim."
    )


@dataclass(eq=False, repr=False, kw_only=True)
class HPTR(PrivateBaseline):
    """Robust to bad covariates as well as bad labels, and exponential in d.

    Its privacy rests on none of its parameters. If they do not suit the data, it gives no estimate.

    Args:
        label_bound: With `lambda_max` and `condition_number`, it bounds the coefficients searched.
        trim: The share of rows that a trimmed mean leaves out at an end.
        cap: τ. The best candidate of a coarse grid scores up to about 1, and must be under it.
        sensitivity: nΔ. Clean normal data need about 17, and 5% of far rows about 20.
        fineness: The last grid's step is the searched half-width over `fineness`·√n.
        candidates: Roughly the largest number of points in one grid.
    """

    label_bound: float = 1.0
    lambda_max: float = 1.0
    condition_number: float = 1.0
    trim: float = 0.1
    cap: float = 1.5
    sensitivity: float = 24.0
    fineness: float = 4.0
    candidates: int = 729

    max_columns: ClassVar[int] = 3

    def _half_width(self) -> float:
        """The first grid's half-width: ‖w*‖ is at most the bound on the labels divided by √λmin."""
        bound = checks.number("label_bound", self.label_bound, 1e-30, 1e30)
        lambda_max = checks.number("lambda_max", self.lambda_max, 1e-30, 1e30)
        kappa = checks.number("condition_number", self.condition_number, 1, 1e30, allow_low=True)
        return bound * math.sqrt(kappa / lambda_max)

    def _fit(self, X: Floats, y: Floats, curator: Curator) -> None:
        rows, columns = X.shape
        half_width, cap = self._half_width(), checks.number("cap", self.cap)
        cut = int(checks.number("trim", self.trim, 0, 0.25) * rows)
        sensitivity = checks.number("sensitivity", self.sensitivity) / rows
        shrink = checks.number("fineness", self.fineness, 0, 1e12) * math.sqrt(rows)
        grids, steps = _grid_plan(columns, shrink, checks.whole("candidates", self.candidates))
        if columns > self.max_columns:
            raise InputError(f"HPTR takes at most {self.max_columns} columns, got {columns}")
        epsilon = ROUNDING_MARGIN * curator.ledger.epsilon / (2 * grids)
        delta = ROUNDING_MARGIN * curator.ledger.delta / grids
        # At a margin of 0 the test passes with chance δ/2. At twice the threshold it fails as seldom.
        threshold = -math.log(delta) / epsilon
        ample_margin = math.ceil(2 * threshold) + 1
        proposal = Proposal(cut, cap, sensitivity, min(cut, ample_margin))
        # The bounds stay tight while the reach is a small part of what is trimmed.
        needed = 4 * ample_margin / self.trim
        if not cut:
            raise NoEstimateError.too_few_rows("no row can be trimmed", rows, needed)

        offsets = np.array(list(itertools.product(range(-steps, steps + 1), repeat=columns)))
        centre = np.zeros(columns)
        for _ in range(grids):
            half_width /= steps
            candidates = centre + half_width * offsets
            scores = scores_of(X, y, candidates, proposal)
            margin = curator.laplace("safety test", scores.margin, sensitivity=1, epsilon=epsilon)
            if margin <= threshold:
                raise _refusal(rows, needed)
            chosen = curator.exponential(
                "candidate", scores, sensitivity=sensitivity, epsilon=epsilon, delta=delta
            )
            centre = candidates[int(chosen[0])]
        self.coef_ = centre
