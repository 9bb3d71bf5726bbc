"""Simulated data. What a method may be told comes from the generator, never from its sample."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from dprobgd import checks
from dprobgd.arrays import Floats
from dprobgd.errors import InputError
from dprobgd.experiments.data.noises import LabelNoise
from dprobgd.experiments.data.normals import fill_normal
from dprobgd.experiments.data.sample import Sample, Truth
from dprobgd.privacy.clipping import squared_norms
from dprobgd.privacy.threads import map_blocks, serial_blas

# Rows are drawn in blocks of this many numbers. Each block has its own seed, so a change alters the data.
_BLOCK_VALUES = 2**17
# The rows drawn to check a generator's moments. They estimate a normal's variance to 0.3%.
_MEASURED_ROWS = 200_000
# A stated moment is rejected if it is this many standard errors from the measured one. Even among a
# million moments, chance alone is unlikely to cause that.
_MOMENT_TOLERANCE = 6


@dataclass(kw_only=True)
class Simulation(ABC):
    """y = x·w* + noise. A subclass implements `fill`, and may state Σ = E xxᵀ in `covariance`."""

    n: int
    d: int
    sigma: float
    intercept: bool
    kappa: float = 1.0

    def __post_init__(self) -> None:
        self.n, self.d = checks.whole("data.n", self.n, 2), checks.whole("data.d", self.d)
        self.sigma = checks.number("data.sigma", self.sigma, 0, 1e30, allow_low=True)
        self.kappa = checks.number("data.kappa", self.kappa, 1, 1e12, allow_low=True)
        self.intercept = checks.flag("data.intercept", self.intercept)

    @abstractmethod
    def fill(self, rng: np.random.Generator, rows: Floats) -> None:
        """Draw covariates into `rows`."""

    def variances(self) -> Floats:
        """The diagonal of Σ, if Σ is diagonal."""
        return np.append(self.kappa, np.ones(self.d - 1))

    def covariance(self) -> Floats:
        return np.diag(self.variances())

    @cached_property
    def _moments(self) -> Floats | None:
        """The second moments of (x, 1), or None if E x = 0 and Σ is the diagonal matrix of `variances`.

        The moments that a user's generator states are checked on a separate sample. If they are wrong,
        the measured moments are used instead.
        """
        if type(self).__module__ == __name__ and type(self).covariance is Simulation.covariance:
            return None
        if np.shape(covariance := self.covariance()) != (self.d, self.d):
            raise InputError(f"the Σ of {type(self).__name__} must be {self.d} × {self.d}")
        stated = np.eye(self.d + 1)
        stated[:-1, :-1] = covariance
        measured, errors = self._measured_moments()
        if not (
            np.abs(measured - stated) <= _MOMENT_TOLERANCE * errors + 1e-9 * np.abs(stated)
        ).all():
            return measured
        return None if np.array_equal(covariance, np.diag(self.variances())) else stated

    def _measured_moments(self) -> tuple[Floats, Floats]:
        """The sample second moments of (x, 1) and their standard errors, from rows that no method sees."""
        rng, sums = np.random.default_rng(0), np.zeros((2, self.d + 1, self.d + 1))
        block = max(1, _BLOCK_VALUES // self.d)
        starts = range(0, _MEASURED_ROWS, block)
        with serial_blas():
            for _ in starts:
                drawn = np.empty((block, self.d))
                self.fill(rng, drawn)
                rows = np.column_stack([drawn, np.ones(block)])
                sums += rows.T @ rows, (rows**2).T @ rows**2
        count = len(starts) * block
        means, squares = sums / count
        return means, np.sqrt(np.maximum(squares - means**2, 0) / count)

    def spectrum(self) -> Floats:
        """The eigenvalues of Σ."""
        if self._moments is None:
            return self.variances()
        values: Floats = np.linalg.eigvalsh(self._moments[:-1, :-1])
        return values.clip(min=np.finfo(float).eps * values[-1])

    def norm_bound(self) -> float:
        """A norm that at most e⁻³ of Gaussian rows exceed (Laurent and Massart)."""
        variances = self.spectrum()
        return math.sqrt(
            variances.sum() + 2 * math.sqrt(3 * variances @ variances) + 6 * max(variances)
        )

    def signal_bound(self) -> float:
        """A bound on |x·w*| for a unit vector w*, which few rows exceed."""
        return min(self.norm_bound(), 4 * math.sqrt(max(self.spectrum())))

    def weights(self, rng: np.random.Generator) -> Floats:
        """Draw the true coefficients w*, uniformly on the unit sphere."""
        w = rng.standard_normal(self.d)
        return w / np.linalg.norm(w)

    def facts(self, noise: LabelNoise) -> dict[str, float]:
        variances = self.spectrum()
        return {
            "lambda_max": float(variances.max()),
            "condition_number": float(variances.max() / variances.min()),
            "root_trace": math.sqrt(variances.sum()),
            "norm_bound": self.norm_bound(),
            "clean_label_bound": self.signal_bound() + self.intercept + self.sigma * noise.bound,
        }

    def draw(self, noise: LabelNoise, seed: list[int]) -> Sample:
        """Draw a sample. Each block has its own random stream, so the number of threads does not matter."""
        w, moments = self.weights(np.random.default_rng([*seed, 0])), self._moments
        variances = self.variances() if moments is None else np.diag(moments)[:-1]
        X, y = np.empty((self.n, self.d)), np.empty(self.n)

        def work(start: int, stop: int) -> None:
            rng = np.random.Generator(np.random.SFC64([*seed, 1 + start]))
            rows = X[start:stop]
            self.fill(rng, rows)
            errors = noise.draw(rng, rows[:, 0] / math.sqrt(variances[0]))
            y[start:stop] = rows @ w + (self.sigma * errors + self.intercept)

        with serial_blas():
            map_blocks(work, self.n, max(1, _BLOCK_VALUES // self.d))
        noise_variance = noise.variance * self.sigma**2
        truth = Truth(w, float(self.intercept), variances, self.sigma, noise_variance, moments)
        return Sample(X, y, truth)


@cache
def projected_top_eigenvalue(kappa: float, d: int) -> float:
    """E[x₁² / ‖x‖²] for x ~ N(0, diag(κ, 1, …, 1)).

    Writing 1/‖x‖² as ∫ exp(−t‖x‖²) dt makes it ∫ κ(1 + 2κt)^(−3/2) (1 + 2t)^(−(d−1)/2) dt. In ln t
    the integrand is smooth and dies off fast, so a plain sum is exact to rounding.
    """
    if kappa == 1 or d == 1:
        return 1 / d
    t = np.exp(np.arange(-800, 800) / 10)
    return float(
        np.sum(t * kappa * (1 + 2 * kappa * t) ** -1.5 * (1 + 2 * t) ** ((1 - d) / 2)) / 10
    )


@dataclass(kw_only=True)
class Gaussian(Simulation):
    """x ~ N(0, diag(κ, 1, …, 1)), projected to the unit sphere if `project`."""

    project: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        self.project = checks.flag("data.project", self.project)

    def fill(self, rng: np.random.Generator, rows: Floats) -> None:
        fill_normal(rng, rows)
        rows[:, 0] *= math.sqrt(self.kappa)
        if self.project:
            rows *= (1 / np.sqrt(squared_norms(rows)))[:, None]

    def variances(self) -> Floats:
        if not self.project:
            return super().variances()
        top = projected_top_eigenvalue(self.kappa, self.d)
        rest = top if self.kappa == 1 or self.d == 1 else (1 - top) / (self.d - 1)
        return np.append(top, np.full(self.d - 1, rest))

    def norm_bound(self) -> float:
        return 1.0 if self.project else super().norm_bound()


@dataclass(kw_only=True)
class Weibull(Simulation):
    """Independent, symmetric covariates whose tails fall like exp(−|x|^(1 / `tail_exponent`))."""

    tail_exponent: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.tail_exponent = checks.number("data.tail_exponent", self.tail_exponent, 0, 10)

    def fill(self, rng: np.random.Generator, rows: Floats) -> None:
        sizes = rng.standard_exponential(rows.shape) ** self.tail_exponent
        scales = np.sqrt(self.variances() / math.gamma(1 + 2 * self.tail_exponent))
        rows[:] = np.copysign(sizes, rng.random(rows.shape) - 0.5) * scales


@dataclass(kw_only=True)
class NearOrigin(Simulation):
    """Gaussian rows, of which a share `mass` is multiplied by `shrink`."""

    mass: float
    shrink: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.mass = checks.number("data.mass", self.mass, 0, 1)
        self.shrink = checks.number("data.shrink", self.shrink, 0, 1)

    def fill(self, rng: np.random.Generator, rows: Floats) -> None:
        fill_normal(rng, rows)
        rows[:, 0] *= math.sqrt(self.kappa)
        rows[rng.random(len(rows)) < self.mass] *= self.shrink

    def variances(self) -> Floats:
        return super().variances() * (1 - self.mass + self.mass * self.shrink**2)


@dataclass(kw_only=True)
class Bakshi(Simulation):
    """w* = (1, 1). x₁ is uniform on [−1, 1]; x₂ is ±1 with probability α, else on [−ασ, ασ]."""

    mass: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.d != 2:
            raise InputError(f"data.d must be 2 for the hard instance, got {self.d}")
        self.mass = checks.share("data.mass", self.mass) or 0.05
        self.kappa = float(self.variances().max() / self.variances().min())

    def fill(self, rng: np.random.Generator, rows: Floats) -> None:
        rows[:] = rng.uniform(-1, 1, rows.shape)
        far = rng.random(len(rows)) < self.mass
        rows[:, 1] = np.where(far, np.sign(rows[:, 1]), self.mass * self.sigma * rows[:, 1])

    def variances(self) -> Floats:
        middle = (1 - self.mass) * (self.mass * self.sigma) ** 2 / 3
        return np.array([1 / 3, self.mass + middle])

    def norm_bound(self) -> float:
        return math.sqrt(2)

    def signal_bound(self) -> float:
        return 2.0

    def weights(self, rng: np.random.Generator) -> Floats:
        return np.ones(2)
