"""The distribution of a positive quantity, such as the lengths of rows or the sizes of residuals."""

from dataclasses import dataclass

import numpy as np

from dprobgd.arrays import Floats

# A count is taken as real if it exceeds this many standard deviations of its noise.
SEEN = 3.0
# A stricter limit, for where many counts are tested or a false one would mislead.
CLEAR = 4.0
# A count or a curvature under this many standard deviations of its noise may well be zero.
WEAK = 2.0
# Sizes under this, in units of a column's scale, are rounding errors.
SMALLEST = 1e-13
# A clipping threshold is chosen among this many candidates, evenly spaced on a log scale.
CANDIDATES = 80
# A rehearsal needs no clip. This one is beyond any value that a query meets, and its square is finite.
UNLIMITED = 1e150
# A radius that limits no row. Bounds square a radius twice, and this one then stays finite.
NO_RADIUS = UNLIMITED**0.5


@dataclass(frozen=True)
class Sizes:
    """A released histogram of a positive quantity.

    Attributes:
        edges: The edges of the bins, in geometric progression.
        shares: The share of the units in each bin.
        units: The noisy number of usable units.
        noise: The standard deviation of the noise in each share.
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

    def limit(self, tail: float, units: float) -> float:
        """`exceeded_by`, or a value beyond all of so many `units` if `tail` is not even one of them."""
        return self.exceeded_by(tail) if tail * units >= 1 else 2 * self.exceeded_by(0.5 / units)

    def excess(self, limits: Floats, power: int = 1) -> Floats:
        """For each limit, the mean of max(size^power − limit^power, 0), which clipping there removes."""
        # Each bin is spread over four points, so that the result varies smoothly with the limit.
        steps = (self.edges[1] / self.edges[0]) ** ((np.arange(4) + 0.5) / 4)
        values = np.outer(self.edges[:-1], steps).ravel() ** power
        lost: Floats = np.maximum(values - np.asarray(limits)[..., None] ** power, 0)
        return lost @ np.repeat(self.shares / 4, 4)

    def clips(self) -> Floats:
        """Candidate clipping thresholds, from the median to a size that no unit exceeds."""
        return np.geomspace(self.median, self.largest, CANDIDATES)

    def cap(self, multiplier: float, power: int = 1) -> float:
        """The cap on sizes that about minimises the mean squared error of a noisy sum of size^power.

        The noise has the standard deviation `multiplier` · cap^power, and the bias is what the cap
        removes.
        """
        caps = self.clips()
        errors = np.hypot(multiplier * caps**power, self.units * self.excess(caps, power))
        # The cap is raised by a quarter of a bin, since the last bin's values may lie at its upper edge.
        return float(caps[np.argmin(errors)] * (self.edges[1] / self.edges[0]) ** 0.25)
