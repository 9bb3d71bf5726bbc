"""Iterative Hessian mixing (Lev et al. 2026): Newton steps, each with a fresh sketch of XᵀX.

A sketch is a set of rows drawn from N(0, A), where A is XᵀX with a ridge. Its privacy is argued as follows.

Let ‖x‖ ≤ B and λmin(A) ≥ γB². Replacing a row takes xxᵀ from A and adds another such matrix. In axes
that whiten A, that changes two variances, each by a factor of at most γ/(γ − 1). Along each axis the
best test thresholds a χ² sum, and tells the two apart as well as it would two normals μ apart. That μ
grows with the threshold, so it is taken where a mass of δ/2 lies beyond, and that mass is charged.

The ridge makes up what a released lower bound on λmin lacks. That bound and the sketch's tail each cost a
quarter of the fit's δ.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri, ndtri, ndtri_exp

from dprobgd import checks
from dprobgd.arrays import Floats
from dprobgd.baselines._shared import MomentBaseline, clipped_moments, newton_steps
from dprobgd.privacy.composition import last_safe, make_accountant
from dprobgd.privacy.curator import Curator
from dprobgd.privacy.ledger import ALL_ROWS, Release
from dprobgd.privacy.noise import Noise

# As in AdaSSP, this share of the budget for XᵀX goes to its least eigenvalue.
_LEAST_EIGENVALUE_SHARE = 0.1
# A smaller χ² tail probability is too near underflow for its logarithm to be accurate.
_LEAST_TAIL = 1e-300


@dataclass(eq=False, repr=False, kw_only=True)
class IHM(MomentBaseline):
    """Residuals are clipped at `clip_factor` × `label_bound`. The defaults are the published ones.

    A sketch has `sketch_factor` × max(d, ln(4·steps/ϱ)) rows, where the failure chance ϱ is δ/10.
    """

    steps: int = 3
    sketch_factor: float = 6.0
    clip_factor: float = 1.0
    gram_share: float = 0.5

    def _fit(self, X: Floats, y: Floats, curator: Curator) -> None:
        norm, label_bound = self._bounds()
        steps, columns = checks.whole("steps", self.steps), X.shape[1]
        threshold = label_bound * checks.number("clip_factor", self.clip_factor)
        factor = checks.number("sketch_factor", self.sketch_factor, 2, allow_low=True)
        # A quarter of δ is for the bound on λmin, and a quarter for the tail of the sketch.
        epsilon, delta = curator.ledger.epsilon, curator.ledger.delta
        whole = make_accountant(self.accountant, epsilon, delta / 2).multiplier(1)
        gram_multiplier, gradient_multiplier = self._split(whole)
        rows = int(factor * max(columns, math.log(40 * steps / delta)))
        gram, _ = clipped_moments(X, y, norm, label_bound)
        sketches = _release_ridged_sketch(
            gram, norm, steps * rows, gram_multiplier, delta / 4, curator
        )
        inverses = [rows * np.linalg.inv(part.T @ part) for part in np.split(sketches, steps)]
        self.coef_ = newton_steps(X, y, inverses, norm, threshold, gradient_multiplier, curator)


def _release_ridged_sketch(
    gram: Floats, norm: float, rows: int, multiplier: float, delta: float, curator: Curator
) -> Floats:
    """Release draws from N(0, XᵀX + η²I), where η² raises λmin to the γB² that privacy needs."""
    least_multiplier = multiplier / math.sqrt(_LEAST_EIGENVALUE_SHARE)
    least = curator.gaussian(
        "λmin",
        np.linalg.eigvalsh(gram)[0],
        sensitivity=norm**2,
        multiplier=least_multiplier,
        delta=delta,
    )
    lower_bound = max(0.0, float(least) + float(ndtri(delta)) * norm**2 * least_multiplier)
    mu = math.sqrt(1 - _LEAST_EIGENVALUE_SHARE) / multiplier
    log_factor = largest_log_factor(rows, mu, delta)
    ridge = max(0.0, norm**2 / -math.expm1(-log_factor) - lower_bound)
    mixed = gram + ridge * np.eye(len(gram))
    return release_sketch(curator, "sketch", mixed, rows, log_factor=log_factor, delta=delta)


def sketch_mu(rows: int, log_factor: float, delta: float) -> float:
    """The μ of a Gaussian release that is no more private than the sketch, once `delta` is charged."""
    narrow_tail = float(chdtrc(rows, chdtri(rows, delta / 2) * math.exp(log_factor)))
    if not narrow_tail > _LEAST_TAIL:
        return math.inf
    return math.sqrt(2) * float(ndtri_exp(math.log(delta / 2)) - ndtri_exp(math.log(narrow_tail)))


def largest_log_factor(rows: int, mu: float, delta: float) -> float:
    """ln(γ/(γ − 1)) for the least γ at which the sketch spends at most `mu`."""
    return last_safe(lambda log_factor: sketch_mu(rows, log_factor, delta) <= mu, 0.0, 10.0)


def release_sketch(
    curator: Curator, name: str, matrix: Floats, rows: int, *, log_factor: float, delta: float
) -> Floats:
    """Release `rows` draws from N(0, `matrix`). They are not hardened against low-bit attacks.

    Replacing a row may change two variances, each by a factor of at most exp(`log_factor`).
    """

    def draw(noise: Noise) -> Floats:
        values, axes = np.linalg.eigh(matrix)
        normal = noise.gaussian(np.zeros(rows * len(matrix)), 1.0, None)
        root: Floats = (axes * np.sqrt(np.maximum(values, 0))) @ axes.T
        return normal.reshape(rows, -1) @ root

    scale = log_factor / sketch_mu(rows, log_factor, delta)
    release = Release(name, ALL_ROWS, "sketch", log_factor, scale, delta)
    return curator.mechanism(release, matrix, draw)
