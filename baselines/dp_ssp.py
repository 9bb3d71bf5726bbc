"""DP-SSP: perturb the sufficient statistics, then solve."""

import math
from dataclasses import dataclass

from dprobgd import checks
from dprobgd.arrays import Floats
from dprobgd.baselines._shared import BoundedBaseline, clipped_moments, solve_with_floor
from dprobgd.privacy.curator import Curator


@dataclass(eq=False, repr=False, kw_only=True)
class DPSSP(BoundedBaseline):
    """Eigenvalues of the noisy XᵀX are raised to the spectral norm of its noise, if below it."""

    gram_share: float = 0.25

    def _fit(self, X: Floats, y: Floats, curator: Curator) -> None:
        norm, label = self._bounds()
        share = checks.number("gram_share", self.gram_share, 0, 1)
        whole = curator.accountant(self.accountant).multiplier(1)
        gram, product = clipped_moments(X, y, norm, label)
        sensitivity, multiplier = math.sqrt(2) * norm**2, whole / math.sqrt(share)
        gram = curator.symmetric("XᵀX", gram, sensitivity=sensitivity, multiplier=multiplier)
        product = curator.gaussian(
            "Xᵀy", product, sensitivity=2 * norm * label, multiplier=whole / math.sqrt(1 - share)
        )
        noise = sensitivity * multiplier * math.sqrt(2 * X.shape[1])
        self.coef_ = solve_with_floor(gram, product, noise)
