"""Clipping whole arrays, and the bounds on rounding that are charged to sensitivities.

A sum in which no term passes through more than m additions is off by at most about m·2⁻⁵³ times the
sum of its terms' sizes, in whatever order they are added.

Rounding elsewhere is treated as follows.

- A short cut, compiled or not, that sums the stored rows and changes coordinates afterwards has an error
  that grows with the condition number of that change, which is public. For a second moment it grows with
  its square, so that is summed in pieces of 4,096 rows. A short cut is taken only for single rows and if
  its error stays under 1e-8 for each row, and the error is charged.
- A single row's length is raised by one part in 2²² and kept in single precision. Where the condition
  number is small, it is worked out from the stored row, and that margin exceeds its rounding. A row's
  place in its block can change it by one part in 2²³, and where the condition number is large, also by
  the rounding of the change of coordinates. That is not charged.
- A person's rows may cancel. The length by which their sum is clipped includes a margin for the sizes of
  its parts, so rounding error is never scaled up to the clip.
- Large tables use compiled loops for sums by person, and with persons the size of the table is private.
  Both ways add a person's rows in their order and give the same bits.
- A linear algebra library may round a row's residual by its place in a block, which other rows can
  change. So in the solver no clip and no histogram of sizes goes below 2³⁰ such roundings. A row can
  still change its bin if it lies within one rounding of an edge.
- DP-RobGD's gradient is charged 2⁻³¹ for each row. An anchor, which serves most rows from one matrix, is
  used only as far as that covers.
"""

import numpy as np

from dprobgd.arrays import Floats

UNIT_ROUNDOFF = 2.0**-53
# No sum within a block has more terms than this.
BLOCK_ROWS = 2**16
# The rounding error of a sum, relative to the sum of its terms' sizes. It allows `BLOCK_ROWS` additions
# within a block, and as many again to join the blocks and partitions (enough for 2³² rows) and to cover
# the few operations that form and clip a term.
SUM_ERROR = 2 * BLOCK_ROWS * UNIT_ROUNDOFF
# Whitening magnifies the rounding of a second moment by the square of its condition number, so second
# moments are summed in shorter pieces of this many rows.
PIECE_ROWS = 2**12
# A short cut sums the stored rows and whitens the total afterwards. It is taken only if its rounding error
# stays under this fraction of each unit's term, and then adds at most 2% to the noise for a million units.
# For larger tables it adds more, but they have far less noise to begin with.
MOST_ERROR = 1e-8
# The rounding error that DP-RobGD's kernels may make for each row, as a fraction of the largest term. A
# smaller value would shorten the usual reach of the anchors in `robgd/kernels/anchored.py`. This one adds
# 0.5% to the noise for ten million rows.
GRADIENT_ERROR = 2.0**-31
# How a residual is rounded can depend on its row's place in a block, and so on other rows. So no release
# distinguishes residuals smaller than this fraction of the terms that cancel in them. The fraction is 2³⁰
# times the unit roundoff.
RESOLUTION = 2.0**-23


def moment_error(terms: int, condition: float) -> float:
    """The relative rounding error of a second moment that is whitened after each block is summed.

    A whitening with this `condition` number magnifies the error of the additions within a piece, of
    those that join a block's pieces, and of its own products.
    """
    return SUM_ERROR + (2 * PIECE_ROWS + 4 * terms) * UNIT_ROUNDOFF * condition * condition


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
