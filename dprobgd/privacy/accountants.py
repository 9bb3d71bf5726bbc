"""Accountants choose the noise for a planned series of releases. The ledger checks the result."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from scipy.special import ndtri_exp

from dprobgd import checks
from dprobgd.privacy.composition import gaussian_mu

# Keeps a sum of equal shares of δ from rounding to more than the whole.
ROUNDING_MARGIN = 1 - 1e-9


@dataclass(frozen=True)
class HistogramNoise:
    """How one thresholded histogram is noised, and the δ its threshold costs."""

    mechanism: Literal["gaussian", "laplace"]
    scale: float
    threshold: float
    delta: float

    @classmethod
    def gaussian(cls, mu: float, epsilon: float, delta: float) -> "HistogramNoise":
        """Noise that spends `mu`, with a threshold that spends `delta` of an ε budget."""
        scale = math.sqrt(2) / mu
        # A lone bin passes with chance δ/(1 + e^ε). Any divisor from 1 up is sound, so it stops
        # growing where it would hold the threshold up however large ε is (docs/explanation/privacy.md).
        log_chance_of_lone_bin = math.log(delta) - np.logaddexp(0.0, min(epsilon, 50))
        return cls("gaussian", scale, 1 - scale * float(ndtri_exp(log_chance_of_lone_bin)), delta)


@dataclass(frozen=True)
class ExactAccountant:
    """Exact composition of Gaussian releases."""

    epsilon: float
    delta: float
    # The share of the gradient's true sensitivity that the noise is scaled to.
    gradient_sensitivity_share: ClassVar[float] = 1.0

    def multiplier(self, releases: int) -> float:
        """Noise deviation per unit of sensitivity, for each of `releases` equal releases."""
        return math.sqrt(releases) / gaussian_mu(self.epsilon, self.delta)

    def histogram(self, releases: int) -> HistogramNoise:
        half = self.delta / 2
        mu = gaussian_mu(self.epsilon, half) / math.sqrt(releases)
        return HistogramNoise.gaussian(mu, self.epsilon, ROUNDING_MARGIN * half / releases)


@dataclass(frozen=True)
class PaperAccountant:
    """Algorithm 1's printed accounting: advanced composition of (ε₀, δ₀) releases."""

    epsilon: float
    delta: float
    # The paper prints Θθ/n where replacing a row moves the gradient by 2Θθ/n. Its composition is
    # loose enough to absorb that, which the ledger confirms with the true sensitivity.
    gradient_sensitivity_share: ClassVar[float] = 0.5

    def per_release(self, releases: int) -> tuple[float, float]:
        """(ε₀, δ₀)."""
        delta = self.delta / (2 * releases)
        return self.epsilon / (4 * math.sqrt(releases * math.log(1 / delta))), delta

    def multiplier(self, releases: int) -> float:
        epsilon, delta = self.per_release(releases)
        return math.sqrt(2 * math.log(1.25 / delta)) / epsilon

    def histogram(self, releases: int) -> HistogramNoise:
        epsilon, delta = self.per_release(releases)
        return HistogramNoise("laplace", 2 / epsilon, 1 + 2 * math.log(2 / delta) / epsilon, delta)


Accountant = ExactAccountant | PaperAccountant
ACCOUNTANTS: dict[str, type[Accountant]] = {"exact": ExactAccountant, "paper": PaperAccountant}


def make_accountant(name: str, epsilon: float, delta: float) -> Accountant:
    return ACCOUNTANTS[checks.choice("accountant", name, ACCOUNTANTS)](epsilon, delta)
