"""DP-RobGD without its separate clipping, to measure what that clipping is worth."""

import numpy as np

from dprobgd.arrays import Floats, Mask, norm_clipped_sum, squared_norms
from dprobgd.kernels.interface import Gradient
from dprobgd.robgd.algorithms import Schedule
from dprobgd.robgd.estimator import DPRobGD


class NormClippedDPRobGD(DPRobGD):
    """Clips each gradient in norm to Θθ. The sensitivity, the noise and all else stay as they are."""

    def _gradient_kernel(self, X: Floats, y: Floats, mask: Mask, plan: Schedule) -> Gradient:
        X, y = X[mask], y[mask]
        norms = np.sqrt(squared_norms(X))

        def gradient(w: Floats, threshold: float) -> Floats:
            return norm_clipped_sum(X, norms, X @ w - y, plan.norm_bound * threshold)

        return gradient
