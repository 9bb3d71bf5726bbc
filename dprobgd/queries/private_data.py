"""The solver's only view of a table: it asks a query, and gets the total with noise."""

import math
from dataclasses import dataclass

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.errors import PrivacyError
from dprobgd.privacy.budget import Budget
from dprobgd.queries.bounds import Bins
from dprobgd.queries.query import Query, Source


@dataclass(frozen=True)
class Released:
    """A total, and the deviation of the independent normal noise in each of its entries."""

    value: Floats
    deviation: float


class PrivateData:
    """Rows behind a budget.

    Attributes:
        units: The public number of units, or for a sample the number to be expected.
        usable: The share of them with a complete row, as far as releases have told.
        doubt: The deviation of that share, as a part of it.
    """

    def __init__(
        self, source: Source, budget: Budget, whole: "PrivateData | None" = None, one_in: int = 1
    ) -> None:
        self._source, self.budget = source, budget
        self.usable, self.doubt = 1.0, 0.0
        self._scout: PrivateData | None = None
        # How many units a sample has drawn is not public.
        self.units: float = source.units if whole is None else whole.units / one_in
        self._most_units: float = self.units if whole is None else whole._most_units

    @property
    def scout(self) -> "PrivateData":
        """A small sample for rough counts, or these same rows."""
        return self._scout or self

    @scout.setter
    def scout(self, sample: "PrivateData") -> None:
        # A reference to itself would keep the rows in memory until the garbage collector comes by.
        self._scout = None if sample is self else sample

    @property
    def usable_units(self) -> float:
        return self.usable * self.units

    def release(self, name: str, query: Query, share: float) -> Released:
        sensitivity = query.bound.sensitivity(self._most_units)
        noisy = self.budget.vector(name, self._source.total(query), sensitivity, share)
        return Released(noisy, sensitivity * self.budget.multiplier(share))

    def release_histograms(self, name: str, query: Query, share: float) -> list[dict[int, float]]:
        """For histograms of many bins: those that pass the threshold.

        Each histogram costs `share`.
        """
        if not isinstance(query.bound, Bins):
            raise PrivacyError(f"release {name!r} is no histogram")
        lines = np.atleast_2d(self._source.total(query))
        counts = [{float(k): int(line[k]) for k in np.flatnonzero(line)} for line in lines]
        released = [self.budget.histogram(name, line, share) for line in counts]
        return [{int(k): count for k, count in line.items()} for line in released]

    def sample(self, one_in: int) -> "PrivateData":
        """Fewer rows, for speed. The ledger takes no credit for the sampling."""
        seed = int(self.budget.curator.rng.integers(2**63))
        sample = PrivateData(self._source.sample(one_in, seed), self.budget, self, one_in)
        # A sample has only about the expected number.
        sample.usable, sample.doubt = self.usable, math.hypot(self.doubt, sample.usable_units**-0.5)
        return sample
