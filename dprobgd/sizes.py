"""The distribution of a positive quantity, such as the lengths of rows or the sizes of residuals."""

from dataclasses import dataclass

import numpy as np

from dprobgd.arrays import Floats

# A count is believed if it is this many times its noise.
SEEN = 3.0
# A count or a curvature under this many times its noise may be nothing.
WEAK = 2.0
# Sizes under this, in units of a column's scale, are rounding errors.
SMALLEST = 1e-13
# A clip is chosen among this many, spaced evenly in their logarithm.
CANDIDATES = 80


@dataclass(frozen=True)
class Sizes:
    """Released shares of units in bins with the geometric `edges`.

    Attributes:
        units: The noisy number of usable units.
        noise: The deviation of the noise in each share.
    """

    edges: Floats
    shares: Floats
    units: float
    noise: float

    @property
    def middles(self) -> Floats:
        return np.sqrt(self.edges[:-1] * self.edges[1:])

    @property
    def median(self) -> float:
        return self.exceeded_by(0.5)

    @property
    def largest(self) -> float:
        return self.exceeded_by(0.0)

    @property
    def mean_square(self) -> float:
        return float(self.excess(np.array(0.0), power=2))

    def below(self, limits: Floats | float) -> Floats:
        """The share of units under each limit."""
        shares = np.append(0, np.cumsum(self.shares))
        return np.asarray(np.interp(limits, np.append(0, self.edges[1:]), shares))

    def exceeded_by(self, tail: float) -> float:
        """The value that a share `tail` of the units exceeds."""
        above = np.cumsum(self.shares[::-1])[::-1]
        k = max(int(np.count_nonzero(above > min(tail, 0.999))) - 1, 0)
        part = min(max((above[k] - tail) / self.shares[k], 0.0), 1.0)
        return float(self.edges[k] * (self.edges[k + 1] / self.edges[k]) ** part)

    def excess(self, limits: Floats, power: int = 1) -> Floats:
        """The mean of what clipping at each limit takes off the values raised to `power`."""
        # Four points in each bin, so that the result is smooth in the limit.
        steps = (self.edges[1] / self.edges[0]) ** ((np.arange(4) + 0.5) / 4)
        values = np.outer(self.edges[:-1], steps).ravel() ** power
        lost: Floats = np.maximum(values - np.asarray(limits)[..., None] ** power, 0)
        return lost @ np.repeat(self.shares / 4, 4)

    def clips(self) -> Floats:
        """Candidates, from the median to one that no unit exceeds."""
        return np.geomspace(self.median, self.largest, CANDIDATES)

    def cap(self, multiplier: float, power: int = 1) -> float:
        """The cap at which the noise in a sum of sizes to `power` balances what the cap takes off."""
        caps = self.clips()
        errors = np.hypot(multiplier * caps**power, self.units * self.excess(caps, power))
        # A little above, since the values in the last bin may lie at its upper edge.
        return float(caps[np.argmin(errors)] * (self.edges[1] / self.edges[0]) ** 0.25)

    def times(self, other: "Sizes", factors: Floats) -> "Sizes":
        """Of the product with an independent quantity, which is `factors` in the bins of `other`."""
        products, shares = np.outer(self.middles, factors), np.outer(self.shares, other.shares)
        # The two grids span under 40 octaves together.
        edges = max(float(products.max()), SMALLEST) * 2.0 ** np.arange(-40, 1 / 16, 1 / 8)
        counts, _ = np.histogram(products.clip(edges[0], edges[-1]), edges, weights=shares)
        return Sizes(edges, counts, self.units, self.noise)
