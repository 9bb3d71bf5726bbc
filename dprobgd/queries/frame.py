"""Public coordinates in which queries see the rows."""

import uuid
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dprobgd.arrays import Floats, Ints

# A length is at least this part of the terms that make it up: some 1e9 times their rounding error.
_ROUNDING = 3e-7


@dataclass(frozen=True)
class SquaredLength:
    """‖z‖² = ‖dense · s‖² + squares · s² + linear · s, plus `rounding` times what a sum in it may cancel.

    Coordinates that follow a single term need no matrix product, and in many frames most do.
    """

    dense: Floats
    squares: Floats
    linear: Floats
    rounding: float


@dataclass(frozen=True, eq=False)
class Frame:
    """A row's terms are s = ((x[columns] − centres) / scales, the categories' indicators, 1).

    Coefficients multiply s. Queries clip z = `matrix` · s, which the solver makes about white.

    Attributes:
        fences: A row with a term beyond its fence counts for nothing. One for each of `columns`.
        weight_scale: Every row's weight is divided by this.
        equal_units: Whether a unit's weights are instead scaled to add up to 1.
        levels: Maps s to the indicators of the absorbed levels: those of the largest category, or
            just the constant. The first coordinates of z are these times `level_lengths`.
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
    # Tells whether values that were cached for a frame are this frame's, also in another process.
    key: str = field(default_factory=lambda: uuid.uuid4().hex, init=False)

    @property
    def size(self) -> int:
        return len(self.matrix)

    @property
    def level_count(self) -> int:
        return len(self.levels)

    @cached_property
    def level_lengths(self) -> Floats:
        rows = self.matrix[: self.level_count]
        lengths: Floats = np.sum(rows * self.levels, axis=1) / np.sum(self.levels**2, axis=1)
        return lengths

    @cached_property
    def level_numbers(self) -> Floats:
        """Maps s to the number of its absorbed level, if it has just one."""
        return np.arange(self.level_count) @ self.levels

    @cached_property
    def squared_length(self) -> "SquaredLength":
        is_simple = np.count_nonzero(self.matrix[:, :-1], axis=1) <= 1
        simple, constants = self.matrix[is_simple, :-1], self.matrix[is_simple, -1]
        linear = np.append(2 * constants @ simple, constants @ constants)
        squares, rounding = np.sum(simple**2, axis=0), 0.0
        if not self.level_count:
            # Without the constant, z is 0 at the origin, where s is not. What is computed there is
            # rounding error, and a row's weight must not be set from that.
            rounding = _ROUNDING**2 * float(np.sum(self.matrix**2))
        return SquaredLength(self.matrix[~is_simple], squares + rounding, linear, rounding)

    @cached_property
    def stretch(self) -> float:
        return float(np.abs(self.matrix).max())

    def transformed(self, matrix: Floats) -> "Frame":
        return replace(self, matrix=matrix @ self.matrix)
