"""The solver's only view of a table: it asks a query, and gets the total with noise."""

import math
from dataclasses import dataclass

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.privacy.budget import Budget
from dprobgd.queries.query import ONE_VOTE, Query, Source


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
        scout: A small sample for rough counts, or these same rows.
    """

    def __init__(self, source: Source, budget: Budget, units: float | None = None) -> None:
        self._source, self.budget = source, budget
        self.usable, self.doubt = 1.0, 0.0
        self.scout = self
        self.units = source.units if units is None else units

    @property
    def usable_units(self) -> float:
        return self.usable * self.units

    def release(self, name: str, query: Query, share: float) -> Released:
        noisy = self.budget.vector(name, self._source.total(query), query.sensitivity, share)
        return Released(noisy, query.sensitivity * self.budget.multiplier(share))

    def release_histograms(self, name: str, query: Query, share: float) -> list[dict[int, float]]:
        """For a total with a line of many bins for each vote: the bins that pass the threshold.

        Each line costs `share`.
        """
        lines = self._source.total(query)
        assert query.sensitivity >= ONE_VOTE * len(lines) ** 0.5
        counts = [{float(k): int(line[k]) for k in np.flatnonzero(line)} for line in lines]
        released = [self.budget.histogram(name, line, share) for line in counts]
        return [{int(k): count for k, count in line.items()} for line in released]

    def sample(self, one_in: int) -> "PrivateData":
        """Fewer rows, for speed. The ledger takes no credit for the sampling."""
        seed = int(self.budget.curator.rng.integers(2**63))
        sample = PrivateData(self._source.sample(one_in, seed), self.budget, self.units / one_in)
        # A sample has only about the expected number.
        sample.usable, sample.doubt = self.usable, math.hypot(self.doubt, sample.usable_units**-0.5)
        return sample
