"""Array types, and row clipping in NumPy."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
# A column of a table: numbers, or an indicator.
Vector = Floats | Mask


def squared_norms(rows: Floats) -> Floats:
    with np.errstate(all="ignore"):
        norms: Floats = np.einsum("ij,ij->i", rows, rows, dtype=np.float64)
    return norms


def clip_rows(rows: Floats, bound: float) -> Floats:
    """A copy with each row scaled to norm at most `bound`, or zeroed if it has no finite norm."""
    norms = np.sqrt(squared_norms(rows))
    with np.errstate(invalid="ignore"):
        clipped: Floats = rows * (bound / np.maximum(norms, bound))[:, None]
    clipped[~np.isfinite(norms)] = 0.0
    return clipped


def clip_values(values: Floats, bound: float) -> Floats:
    """A copy clipped to ±`bound`, with NaN as zero. `np.clip` alone would let NaN through."""
    clipped: Floats = np.clip(values, -bound, bound, dtype=np.float64)
    clipped[np.isnan(clipped)] = 0.0
    return clipped
