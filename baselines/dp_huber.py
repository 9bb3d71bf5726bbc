"""DP Huber (Chang, Yang, Zha and Zhou 2026): DP-RobGD's two clips, with a fixed threshold.

The method is arXiv 2603.07505. Its threshold follows the labels' scale and not the residuals', so its
noise does not fall with σ. With p coefficients it makes these releases:

- The mean and mean square of y clipped to ±ln n, which give a scale s. Their sensitivities are 2·ln n/n
  and (ln n)²/n, and each gets 1/32 of μ².
- The start: a Huber fit with threshold s and a ridge λ, on rows clipped to √p/6 and so of norm B with the
  intercept. Its sensitivity is 2Bs/nλ, and it gets 1/16. The authors' code fits twice Huber's loss and
  scales its noise to the loss itself, which is half of what that fit needs.
- The gradients, with rows clipped to Θ and residuals at τ. Each has the sensitivity 2Θτ, and together
  they get 7/8.
"""

import math
from dataclasses import dataclass

import numpy as np

from dprobgd import checks
from dprobgd.arrays import Floats
from dprobgd.baselines._shared import PrivateBaseline
from dprobgd.privacy.clipping import clip_rows, clip_values
from dprobgd.privacy.curator import Curator
from dprobgd.robgd.kernels.fused import FusedGradient

# The published split of μ² under Gaussian accounting.
_SHARE_OF_EACH_MOMENT = 1 / 32
_SHARE_OF_START = 1 / 16
_SHARE_OF_DESCENT = 7 / 8
# The published scale for labels whose noisy variance is not positive.
_FALLBACK_SCALE = 2.0
# The authors' code adds a ridge of 0.2 to twice Huber's loss, which gives the same fit.
_RIDGE = 0.1
# The descent in `private_start` shrinks its distance to the minimum by this factor, which leaves an error
# far below the ridge's bias.
_START_ACCURACY = 0.01


@dataclass(eq=False, repr=False, kw_only=True)
class DPHuber(PrivateBaseline):
    """The defaults are the published ones, which are meant for covariates of unit variance.

    The covariates are therefore divided by √`lambda_max`. With p coefficients, the descent takes
    ⌈`steps_factor`·κ·ln n⌉ steps, clips rows at `row_clip_factor`·√(p + ln n), and clips residuals
    at `clip_factor`·s·√(nε/(p + ln n)), where s is the labels' private standard deviation.
    """

    lambda_max: float = 1.0
    condition_number: float = 1.0
    fit_intercept: bool = False
    clip_factor: float = 0.04
    row_clip_factor: float = 0.5
    step_size: float = 0.2
    steps_factor: float = 2.0
    accountant: str = "exact"

    def _fit(self, X: Floats, y: Floats, curator: Curator) -> None:
        has_intercept = checks.flag("fit_intercept", self.fit_intercept)
        unit = math.sqrt(checks.number("lambda_max", self.lambda_max))
        kappa = checks.number("condition_number", self.condition_number)
        clip_factor = checks.number("clip_factor", self.clip_factor)
        row_clip_factor = checks.number("row_clip_factor", self.row_clip_factor)
        step_size = checks.number("step_size", self.step_size)
        rows, log_rows = len(y), math.log(max(len(y), 2))
        steps = math.ceil(checks.number("steps_factor", self.steps_factor) * kappa * log_rows)
        whole = curator.accountant(self.accountant).multiplier(1)

        X = np.divide(X, unit, dtype=np.float64)
        scale = private_scale(y, log_rows, whole / math.sqrt(_SHARE_OF_EACH_MOMENT), curator)
        w = private_start(X, y, has_intercept, scale, whole / math.sqrt(_SHARE_OF_START), curator)

        size = len(w) + log_rows
        norm = row_clip_factor * math.sqrt(size)
        threshold = clip_factor * scale * math.sqrt(rows * curator.ledger.epsilon / size)
        gradient = _huber_gradient(_with_ones(X) if has_intercept else X, y, norm)
        for _ in range(steps):
            noisy = curator.gaussian(
                "gradient",
                gradient(w, threshold),
                sensitivity=2 * norm * threshold,
                multiplier=whole * math.sqrt(steps / _SHARE_OF_DESCENT),
            )
            w = w - step_size * noisy / rows
        self.coef_ = w[: self.n_features_in_] / unit
        self.intercept_ = float(w[-1]) if has_intercept else 0.0


def private_scale(y: Floats, limit: float, multiplier: float, curator: Curator) -> float:
    """The standard deviation of the labels clipped to ±`limit`, from two noisy moments."""
    clipped, rows = clip_values(y, limit), len(y)
    mean = curator.gaussian(
        "mean of y", clipped.mean(), sensitivity=2 * limit / rows, multiplier=multiplier
    )
    mean_square = curator.gaussian(
        "mean of y²", np.mean(clipped**2), sensitivity=limit**2 / rows, multiplier=multiplier
    )
    variance = float(mean_square - mean**2)
    return math.sqrt(variance) if variance > 0 else _FALLBACK_SCALE


def private_start(
    X: Floats, y: Floats, has_intercept: bool, threshold: float, multiplier: float, curator: Curator
) -> Floats:
    """A Huber fit with a ridge λ, on rows clipped to √p/6, with noise added to its coefficients.

    Rows have norm at most B, so a step of 1/(B² + λ) shrinks the distance between two neighbours'
    iterates by a factor 1 − λ·step, and the replaced row adds at most 2Bτ·step/n to it. The distance
    thus stays under 2Bτ/nλ at every step, and privacy does not rest on reaching the minimum.
    """
    norm = math.sqrt(X.shape[1] + int(has_intercept)) / 6
    clipped = clip_rows(X, norm)
    if has_intercept:
        clipped, norm = _with_ones(clipped), math.hypot(norm, 1)
    gradient, step_size = _huber_gradient(clipped, y, norm), 1 / (norm**2 + _RIDGE)
    w: Floats = np.zeros(clipped.shape[1])
    for _ in range(math.ceil(math.log(_START_ACCURACY) / math.log1p(-_RIDGE * step_size))):
        w = w - step_size * (gradient(w, threshold) / len(y) + _RIDGE * w)
    sensitivity = 2 * norm * threshold / (len(y) * _RIDGE)
    return curator.gaussian("start", w, sensitivity=sensitivity, multiplier=multiplier)


def _huber_gradient(X: Floats, y: Floats, norm: float) -> FusedGradient:
    return FusedGradient(X, y, np.ones(len(y), dtype=np.bool_), norm)


def _with_ones(X: Floats) -> Floats:
    return np.column_stack([X, np.ones(len(X))])
