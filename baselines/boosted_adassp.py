"""Boosted AdaSSP (Tang et al. 2023): Newton steps on clipped residuals, with one noisy XᵀX."""

import math
from dataclasses import dataclass

import numpy as np

from dprobgd import checks
from dprobgd.arrays import Floats
from dprobgd.baselines._shared import MomentBaseline, clipped_moments, solve_with_floor
from dprobgd.baselines.adassp import release_ridged_gram
from dprobgd.kernels.fused import FusedGradient
from dprobgd.privacy.curator import Curator


@dataclass(eq=False, repr=False, kw_only=True)
class BoostedAdaSSP(MomentBaseline):
    """Residuals are clipped at the fixed level `clip_factor` × `label_bound`."""

    rounds: int = 320
    clip_factor: float = 0.0075

    def _fit(self, X: Floats, y: Floats, curator: Curator) -> None:
        norm, label = self._bounds()
        rounds = checks.whole("rounds", self.rounds)
        threshold = label * checks.number("clip_factor", self.clip_factor)
        on_gram, on_gradients = self._multipliers(curator)
        gram, _ = clipped_moments(X, y, norm, label)
        gram, floor = release_ridged_gram(gram, norm, on_gram, curator)
        gradient = FusedGradient(X, y, np.ones(len(y), dtype=np.bool_), norm)
        w: Floats = np.zeros(X.shape[1])
        for _round in range(rounds):
            noisy = curator.gaussian(
                "gradient",
                gradient(w, threshold),
                sensitivity=2 * norm * threshold,
                multiplier=on_gradients * math.sqrt(rounds),
            )
            w = w - solve_with_floor(gram, noisy, floor)
        self.coef_ = w
