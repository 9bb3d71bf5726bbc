"""The multiples of a step, to which values are rounded before they get integer noise.

The step follows the noise's scale, so that every release draws from one distribution, and draws can
be made before their release is known. All arithmetic is exact until the noise has been added.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

# The noise's deviation in steps. So fine a discrete Gaussian has the continuous one's privacy curve.
STEPS_PER_DEVIATION = 2**40
# Rounding adds at most this part to a sensitivity, and the noise is raised to match.
ROUNDING_COST = Fraction(1, 100_000)


@dataclass(frozen=True)
class Lattice:
    step: Fraction

    @classmethod
    def for_release(cls, size: int, scale: float, sensitivity: float | None) -> "Lattice | None":
        """One whose noise has at least the deviation `scale`. None if its steps would be too coarse.

        Rounding moves each entry by half a step, so two vectors end up at most √size steps further
        apart. With no sensitivity the values are whole numbers, which lie on the lattice already.
        Their step ignores the size, since the output shows the step.
        """
        step = Fraction(scale) / STEPS_PER_DEVIATION
        if sensitivity is None:
            return cls(Fraction(1, math.floor(1 / step))) if step <= ROUNDING_COST else None
        step *= 1 + ROUNDING_COST
        return cls(step) if size * step**2 <= (ROUNDING_COST * Fraction(sensitivity)) ** 2 else None

    def nearest(self, values: Iterable[float]) -> list[int]:
        """In steps. Python's integers are several times faster than its fractions."""
        top, bottom = self.step.as_integer_ratio()
        ratios = map(float.as_integer_ratio, values)
        return [(2 * above * bottom + below * top) // (2 * below * top) for above, below in ratios]

    def values(self, points: Iterable[int]) -> list[float]:
        top, bottom = self.step.as_integer_ratio()
        return [point * top / bottom for point in points]
