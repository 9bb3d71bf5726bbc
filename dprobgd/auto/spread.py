"""A private picture of how a positive quantity is spread: row norms, or sizes of residuals."""

import math
from dataclasses import dataclass

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.auto.budget import Budget, share_for
from dprobgd.auto.design import Block, Design, Statistic


@dataclass(frozen=True)
class Spread:
    """Released shares of rows, in bins with the geometric `edges`.

    Attributes:
        rows: The noisy number of usable rows.
        noise: The deviation of the noise in each share.
    """

    edges: Floats
    shares: Floats
    rows: float
    noise: float

    @property
    def middles(self) -> Floats:
        return np.sqrt(self.edges[:-1] * self.edges[1:])

    def exceeded_by(self, tail: float) -> float:
        """The value that a share `tail` of the rows exceeds."""
        below = np.cumsum(self.shares)
        level = (1 - min(tail, 0.999)) * below[-1]
        k = int(np.searchsorted(below, level))
        missing = (below[k] - level) / self.shares[k]
        return float(self.edges[k + 1] * (self.edges[k] / self.edges[k + 1]) ** missing)

    @property
    def least_tail(self) -> float:
        """The smallest share of rows that stands out from the noise."""
        return min(4 * self.noise, 0.2)


def release_spread(
    name: str, design: Design, sizes: Statistic, guess: float, budget: Budget, precision: float
) -> Spread:
    """Release a histogram of `sizes` on a public grid around `guess`.

    `precision` is the noise wanted in each bin, as a share of the rows. It is met if it is cheap;
    only a histogram that would otherwise be useless gets more of the budget.
    """
    whole = math.sqrt(2) / (budget.mu * design.rows)
    cheap = share_for(whole, precision, 5e-4, 0.015 * budget.left)
    share = max(cheap, share_for(whole, 0.03, 0, 0.09 * budget.left))
    noise = math.sqrt(2) * budget.multiplier(share)
    clarity = design.rows / noise
    # Fewer, wider bins where the counts would drown in the noise.
    per_octave = 8 if clarity > 3000 else 4 if clarity > 500 else 2 if clarity > 100 else 1
    below, above = (10, 10) if clarity > 300 else (6, 6) if clarity > 40 else (4, 3)
    bins = (below + above) * per_octave
    edges = guess * 2.0 ** (np.arange(bins + 1) / per_octave - below)

    def count(block: Block) -> Floats:
        position = np.log2(np.fmax(sizes(block), edges[0]) / edges[0]) * per_octave
        index = np.minimum(position, bins - 1).astype(np.intp)
        return np.bincount(index, minlength=bins).astype(np.float64)

    counts = budget.vector(name, design.total(count), math.sqrt(2), share)
    # A bin counts if it, or its octave, stands out from the noise, or if it lies near one that does.
    octaves = np.convolve(counts, np.ones(per_octave), mode="same") / math.sqrt(per_octave)
    evidence = np.maximum(counts, octaves)
    clear = evidence >= min(4.5 * noise, evidence.max())
    near = np.convolve(clear, np.ones(3 * per_octave + 1))[2 * per_octave : -per_octave] > 0
    counts = np.where(near, np.maximum(counts, 1e-3 * noise), 0.0)
    rows = float(counts.sum())
    return Spread(edges, counts / rows, min(rows, design.rows), noise / rows)
