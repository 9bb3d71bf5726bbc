"""Choice among the kernels."""

from dprobgd.arrays import Floats, Mask
from dprobgd.kernels.anchored import AnchoredDistance, AnchoredGradient
from dprobgd.kernels.fused import FusedDistance, FusedGradient
from dprobgd.kernels.interface import Distance, Gradient, Groups
from dprobgd.kernels.reference import ReferenceDistance, ReferenceGradient

BACKENDS = ("anchored", "fused", "numpy")


def gradient_kernel(
    backend: str, X: Floats, y: Floats, mask: Mask, norm_bound: float, steps: int
) -> Gradient:
    if backend == "numpy":
        return ReferenceGradient(X, y, mask, norm_bound)
    plain = FusedGradient(X, y, mask, norm_bound)
    return AnchoredGradient(plain, steps) if backend == "anchored" else plain


def distance_kernel(backend: str, X: Floats, y: Floats, groups: Groups, trim: float) -> Distance:
    if backend == "numpy":
        return ReferenceDistance(X, y, groups, trim)
    plain = FusedDistance(X, y, groups, trim)
    # A group of a few rows is recomputed in less time than it takes to check it.
    return AnchoredDistance(plain) if backend == "anchored" and groups.size >= 8 else plain
