"""The public change of coordinates that queries apply to the rows before they clip them."""

import math
import uuid
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dprobgd.arrays import Floats, Ints
from dprobgd.privacy.clipping import RESOLUTION, UNIT_ROUNDOFF

# If z has no coordinate for the constant, z can be 0 although s, which ends in 1, never is. Lengths
# then get this floor (a usual length is √p), so that no entry of s is ever far larger than the length
# by which its row is clipped.
_LEAST_LENGTH = 0.05
# If all centres lie within this many scales of zero, they are folded into the constant and not
# subtracted from each row. That saves copying the rows, and loses one digit of precision at most.
_LARGEST_FOLDED_CENTRE = 8
# A row whose z is longer than this is ignored, and a larger weight or outcome is clipped to it. The
# limit keeps every product finite, and lengths within single precision.
LARGEST = 1e30
# Sums of products of this size, and their squares, are still finite.
_LARGEST_PRODUCT = 1e140


def product_without_overflow(matrix: Floats, lines: Floats) -> Floats:
    """`matrix` · `lines`, with each value of `lines` first clipped so that the product is finite.

    Whether a product that overflows gives infinity or NaN depends on the row's place in its block. Other
    rows can change that place, and so could move this row to another bin of a histogram.
    """
    # The floor keeps the limit finite for a column of zeros.
    limits = _LARGEST_PRODUCT / np.abs(matrix).max(axis=0, initial=1e-160)[:, None]
    clipped = np.fmin(lines, limits)
    return np.asarray(np.dot(matrix, np.fmax(clipped, -limits, out=clipped)))


@dataclass(frozen=True)
class SquaredLength:
    """‖z‖² = ‖dense · s‖² + squares · s² + linear · s.

    `dense` has the coordinates of z that depend on several terms. The others need no matrix product, and
    in many whitenings they are the majority.
    """

    dense: Floats
    squares: Floats
    linear: Floats


@dataclass(frozen=True, eq=False)
class Whitening:
    """The map from a row to its standardised terms s, and on to its p whitened terms z.

    s = ((x[columns] − centres) / scales, the categories' indicators, 1), and coefficients multiply s.
    Queries clip z = `matrix` · s. The solver chooses `matrix` so that the second moment of z is close to
    the identity.

    Attributes:
        fences: A limit for each of `columns`. A row is ignored if such a term exceeds its limit in size.
        label_centre, label_scale: The centre and scale of the outcome.
        weight_scale: Every row's weight is divided by this.
        levels: Maps s to the indicators of the absorbed levels, which are the levels of the largest
            category, or just the constant. The first coordinates of z are meant to be these indicators
            times `level_lengths`. No bound relies on that, since every length is measured from `matrix`.
        equal_units: Whether each unit's weights are rescaled to add up to 1.
    """

    columns: Ints
    centres: Floats
    scales: Floats
    fences: Floats
    label_centre: float
    label_scale: float
    weight_scale: float
    matrix: Floats
    levels: Floats
    equal_units: bool = False
    # Identifies this whitening in caches, also after it has been sent to another process.
    key: str = field(default_factory=lambda: uuid.uuid4().hex, init=False)

    def __post_init__(self) -> None:
        # Rows keep the lengths that were measured under `key`, so no array may change afterwards.
        for name in ("columns", "centres", "scales", "fences", "matrix", "levels"):
            array = np.array(getattr(self, name))
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @property
    def size(self) -> int:
        return len(self.matrix)

    @property
    def level_count(self) -> int:
        return len(self.levels)

    @cached_property
    def level_lengths(self) -> Floats:
        """For each absorbed level, the factor by which its indicator is multiplied in z."""
        rows = self.matrix[: self.level_count]
        lengths: Floats = np.sum(rows * self.levels, axis=1) / np.sum(self.levels**2, axis=1)
        return lengths

    @cached_property
    def level_numbers(self) -> Floats:
        """The vector whose product with s is the number of the row's absorbed level, if it has just one."""
        return np.arange(self.level_count) @ self.levels

    @cached_property
    def has_coded_levels(self) -> bool:
        """Whether the absorbed levels are those of a category, so that each row is at exactly one."""
        return self.level_count > 1 and not self.levels[:, : len(self.columns)].any()

    @cached_property
    def constant_length(self) -> float | None:
        """The norm of z's coordinates for the levels if it is the same in every row, and else None."""
        on_levels = self.matrix[: self.level_count]
        if self.level_count > 1 or on_levels[:, :-1].any():
            return None
        return float(np.abs(on_levels[:, -1]).sum())

    @cached_property
    def level_squares(self) -> tuple[Ints, Floats]:
        """The terms on which the levels' coordinates of z depend, and those coordinates' squared norms.

        Entry j of the norms is for a row in which only term j is 1. The last entry is for a row in which
        all terms but the constant are 0.
        """
        on_levels = self.matrix[: self.level_count]
        on_terms, constant = on_levels[:, :-1], on_levels[:, -1:]
        squares = np.sum(np.hstack([on_terms + constant, constant]) ** 2, axis=0)
        return np.flatnonzero(on_terms.any(axis=0)), squares

    @cached_property
    def from_terms(self) -> Floats:
        """The matrix that maps coefficients on s to the coefficients on z with the same predictions."""
        return np.linalg.pinv(self.matrix.T, rcond=1e-15)

    @cached_property
    def squared_length(self) -> "SquaredLength":
        is_simple = np.count_nonzero(self.matrix[:, :-1], axis=1) <= 1
        simple, constants = self.matrix[is_simple, :-1], self.matrix[is_simple, -1]
        linear = np.append(2 * constants @ simple, constants @ constants)
        linear[-1] += self.least_length**2
        return SquaredLength(self.matrix[~is_simple], np.sum(simple**2, axis=0), linear)

    @property
    def only_scales(self) -> bool:
        """Whether each coordinate of z is a·x + b for a single term x."""
        return not len(self.squared_length.dense)

    @property
    def least_length(self) -> float:
        return 0.0 if self.level_count else _LEAST_LENGTH

    @cached_property
    def folds_centres(self) -> bool:
        """Whether sums may take the numbers as they are stored, and centre and scale them afterwards."""
        is_moderate = (self.scales < LARGEST) & (self.scales > 1 / LARGEST)
        return bool(
            np.all(is_moderate & (np.abs(self.centres) <= _LARGEST_FOLDED_CENTRE * self.scales))
        )

    @cached_property
    def condition(self) -> float:
        """A bound on how much forming z magnifies rounding errors.

        It compares the absolute values of the products that are added up in z with the row's length.
        Each stored term is at most |s| + 2·|centre / scale| in size, and 1 ≤ ‖s‖ ≤ length / σ_min.
        """
        constant = np.eye(1, self.matrix.shape[1], self.matrix.shape[1] - 1)
        squares = self.matrix.T @ self.matrix + self.least_length**2 * constant.T @ constant
        if not np.isfinite(squares).all():
            return math.inf
        sizes = np.abs(self.matrix)
        largest = np.linalg.eigvalsh(sizes.T @ sizes)[-1]
        # An eigenvalue below this floor is rounding error. Near the floor the condition is so large
        # that no short cut is taken.
        least = max(np.linalg.eigvalsh(squares)[0], UNIT_ROUNDOFF * largest)
        offset = np.hypot.reduce(self.centres / self.scales, initial=0) if self.folds_centres else 0
        return float(max(np.sqrt(largest / least), 1) * (1 + 2 * offset))

    @property
    def row_error(self) -> float:
        """Roughly the rounding error in a row's z, as a fraction of its length."""
        return min(len(self.matrix.T) * UNIT_ROUNDOFF * self.condition, 1.0)

    def resolution(self, coefficients: Floats) -> float:
        """The smallest residual that is more than rounding error, in a row of the usual length."""
        offsets = np.abs(self.centres / self.scales)
        if not self.folds_centres:
            # The rows are centred beforehand, so the centres add no rounding error to a residual.
            offsets *= 0.0
        sizes = np.abs(coefficients)
        return RESOLUTION * float(sizes.sum() + 2 * sizes[: len(offsets)] @ offsets)

    def transformed(self, matrix: Floats) -> "Whitening":
        """The whitening whose z is `matrix` times this one's z."""
        return replace(self, matrix=matrix @ self.matrix)
