"""The estimate: one Newton step from the mean of several noisy sums of the score.

Near the root β*, a sum that is released at β is J(β* − β) plus sampling error and noise. So the mean of the
points β, moved by J⁻¹ times the mean of their sums, is β* plus J⁻¹ times the mean error. That holds
however the points were chosen.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.queries.private_rows import Released
from dprobgd.solver.measuring.jacobian import Jacobian

# The variance of a sum without noise counts as this, so that it can be divided by.
_LEAST_VARIANCE = 1e-200


@dataclass(frozen=True)
class Root:
    """An estimate of the coefficients at which the summed score is 0.

    Attributes:
        last_step: The part of `coefficients` that the Newton step gave.
        variances: Of the privacy noise in each coordinate of the equation that `coefficients` solve. It
            comes from the sums, and from the Jacobian that the step used.
        pooled: The mean of the points from which the step was taken, and the mean of their sums.
    """

    coefficients: Floats
    last_step: Floats
    variances: Floats
    pooled: tuple[Floats, Released]


def find_root(sums: Sequence[tuple[Floats, Released]], jacobian: Jacobian) -> Root:
    """The root from the latest of the `sums`, each with the coefficients at which it was released.

    Taking more of them lowers their noise, but lengthens the step, which the noise in J spoils. The count
    with the least variance is taken.
    """
    roots = [_root_of(sums[first:], jacobian) for first in range(len(sums))]
    return min(roots, key=lambda root: float(root.variances.sum()))


def _root_of(sums: Sequence[tuple[Floats, Released]], jacobian: Jacobian) -> Root:
    precisions = [1 / max(released.deviation**2, _LEAST_VARIANCE) for _, released in sums]
    point = np.average([point for point, _ in sums], axis=0, weights=precisions)
    total = np.average([released.value for _, released in sums], axis=0, weights=precisions)
    step = jacobian.inverse @ total
    change = jacobian.matrix.whitening.matrix.T @ step
    variance = 1 / sum(precisions)
    pooled = point, Released(total, variance**0.5)
    return Root(point + change, change, variance + jacobian.noise_in(step), pooled)
