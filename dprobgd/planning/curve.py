"""The width of a private interval over the non-private one, as a curve with one constant.

The variance from privacy noise falls as p/(nμ)² and that from sampling as 1/n, for p coefficients and
n rows. So width² = 1 + constant·p/(nμ²). `scripts/fit_plan.py` measures the constants.
"""

import math
from dataclasses import dataclass

from dprobgd.privacy.budget import whole_cost
from dprobgd.privacy.composition import last_safe
from dprobgd.privacy.curator import EPSILON_LIMITS

# The constant's median over fits to the development corpus, and its 10% and 90% quantiles.
TYPICAL, LIKELY = 227.0, (45.0, 3300.0)
# With nμ/√p under this, half of those fits gave no estimate.
_FEW_ROWS = 100


@dataclass(frozen=True)
class Curve:
    """For a model that has `share` of the budget."""

    rows: int
    coefficients: int
    delta: float
    share: float = 1.0

    def _mu_squared(self, epsilon: float) -> float:
        if epsilon == math.inf:
            return math.inf
        return self.share * whole_cost(epsilon, self.delta).mu_squared

    def noise(self, epsilon: float) -> float:
        """The variance from noise over that from sampling, but for the constant."""
        return self.coefficients / (self.rows * self._mu_squared(epsilon))

    def width(self, epsilon: float, constant: float = TYPICAL) -> float:
        return math.sqrt(1 + constant * self.noise(epsilon))

    def epsilon(self, width: float, constant: float = TYPICAL) -> float:
        """The least that gives `width`; infinite if none that can be accounted for does."""

        def suffices(epsilon: float) -> bool:
            return self.width(epsilon, constant) <= width

        least, most = EPSILON_LIMITS
        return last_safe(suffices, most, least) if suffices(most) else math.inf

    def may_stop(self, epsilon: float) -> bool:
        """Whether a fit may well give no estimate."""
        return self.rows * math.sqrt(self._mu_squared(epsilon) / self.coefficients) < _FEW_ROWS
