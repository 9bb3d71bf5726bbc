"""The solver's only view of a table. The solver asks a query, and gets the total with noise added."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dprobgd.arrays import Floats, Ints
from dprobgd.errors import PrivacyError
from dprobgd.models.two_stage import FirstStage
from dprobgd.privacy.budget import Budget
from dprobgd.queries.bounds import Bins
from dprobgd.queries.query import Query, RowSource
from dprobgd.table import transforms
from dprobgd.table.rows import PartitionedRows, Rows
from dprobgd.table.terms import Terms


@dataclass(frozen=True)
class Released:
    """A noisy total, and the standard deviation of the independent normal noise in each entry."""

    value: Floats
    deviation: float


class PrivateRows:
    """Rows that can be read only through noisy totals, each of which is charged to a budget.

    Attributes:
        units: The public number of units (rows or persons). For a sample it is the expected number.
        usable: The share of the units that have a complete row, as estimated from releases so far.
        usable_error: The relative standard error of `usable`.
        is_exact: Whether totals get no noise, so that nothing need be clipped.
    """

    is_exact = False

    def __init__(
        self,
        source: RowSource,
        budget: Budget,
        parent: "PrivateRows | None" = None,
        one_in: int = 1,
    ) -> None:
        """`source` has one in `one_in` of the units of `parent`, if these rows were made from others."""
        self._source, self._budget = source, budget
        self.usable, self.usable_error = 1.0, 0.0
        self._subsample: PrivateRows | None = None
        # The number of units that a sample has drawn is not public. So estimates use the expected
        # number, and the bound on rounding uses the number in the whole table.
        self.units: float = source.units if parent is None else parent.units / one_in
        self._most_units: float = self.units if parent is None else parent._most_units

    @property
    def budget(self) -> Budget:
        return self._budget

    @property
    def subsample(self) -> "PrivateRows":
        """A small sample for rough counts, or these rows themselves if no sample was set."""
        return self._subsample or self

    @subsample.setter
    def subsample(self, sample: "PrivateRows") -> None:
        # A reference to `self` would be a cycle, and keep the rows in memory until garbage collection.
        self._subsample = None if sample is self else sample

    @property
    def usable_units(self) -> float:
        return self.usable * self.units

    def release(self, name: str, query: Query, share: float) -> Released:
        """The total of `query` with normal noise. It costs `share`, under the ledger entry `name`."""
        sensitivity = query.bound.sensitivity(self._most_units)
        noisy = self.budget.vector(name, self._source.total(query), sensitivity, share)
        return Released(noisy, sensitivity * self.budget.multiplier(share))

    def release_histograms(self, name: str, query: Query, share: float) -> list[dict[int, float]]:
        """For each of the query's histograms, the noisy counts of the bins that pass the privacy threshold.

        This suits histograms with many empty bins. Each histogram costs `share`.
        """
        if not isinstance(query.bound, Bins):
            raise PrivacyError(f"release {name!r} is no histogram")
        lines = np.atleast_2d(self._source.total(query))
        counts = [{float(k): int(line[k]) for k in np.flatnonzero(line)} for line in lines]
        released = [self.budget.histogram(name, line, share) for line in counts]
        return [{int(k): count for k, count in line.items()} for line in released]

    def sample(self, one_in: int) -> "PrivateRows":
        """A sample of about one unit in `one_in`, for speed. No privacy amplification is claimed."""
        seed = int(self.budget.curator.rng.integers(2**63))
        sample = PrivateRows(self._source.sample(one_in, seed), self.budget, self, one_in)
        sample.usable = self.usable
        # The sample's size is random, which adds to the error of the usable share.
        sample.usable_error = math.hypot(self.usable_error, sample.units**-0.5)
        return sample

    def part(self, fraction: float) -> "PrivateRows":
        """The same rows, with a budget that is a `fraction` of what is left of this one."""
        return PrivateRows(self._source, self.budget.part(fraction), self)

    def exact(self) -> "PrivateRows":
        """The same rows, whose totals get no noise at all. Only a rehearsal can ask them anything."""
        rows = _ExactRows(self._source, self.budget, self)
        rows.usable = self.usable
        return rows

    # The solver can change the rows only through the methods below. See `table/transforms.py`.

    def within_persons(self) -> "PrivateRows":
        return self._changed(transforms.within_persons)

    def with_several_rows(self) -> "PrivateRows":
        return self._changed(transforms.with_several_rows)

    def without_effect(self, place: int) -> "PrivateRows":
        return self._changed(partial(transforms.without_effect, place))

    def on_groups(self, terms: Ints, centres: Floats | None = None) -> "PrivateRows":
        return self._changed(partial(transforms.on_groups, terms, centres))

    def in_one_group(self) -> "PrivateRows":
        return self._changed(transforms.in_one_group)

    def with_terms(self, numbers: list[int], categories: list[int]) -> "PrivateRows":
        return self._changed(partial(transforms.with_terms, numbers, categories))

    def with_slopes(self, slopes: list[Terms]) -> "PrivateRows":
        return self._changed(partial(transforms.with_slopes, slopes), self.usable)

    def less_effects(self, effects: transforms.LevelEffects, by: int | None) -> "PrivateRows":
        return self._changed(partial(transforms.less_effects, effects, by), self.usable)

    def by_category(self, place: int) -> "PrivateRows":
        return self._changed(partial(transforms.by_category, place), self.usable)

    def with_only_effects(self, count: int) -> "PrivateRows":
        return self._changed(partial(transforms.with_only_effects, count), self.usable)

    def first_stage(self, mixture: Floats) -> "PrivateRows":
        return self._changed(partial(transforms.first_stage_rows, mixture))

    def second_stage(self, stages: list[FirstStage]) -> "PrivateRows":
        return self._changed(partial(transforms.second_stage_rows, stages))

    def _changed(self, change: Callable[[Rows], Rows], usable: float = 1.0) -> "PrivateRows":
        """`usable` is the share of the units that will have a complete row, if that is known already."""
        assert isinstance(self._source, PartitionedRows)
        rows = PrivateRows(PartitionedRows(self._source.parts.map(change)), self.budget, self)
        rows.usable = usable
        return rows


class _ExactRows(PrivateRows):
    is_exact = True

    def release(self, name: str, query: Query, share: float) -> Released:
        if not self.budget.curator.is_rehearsal:
            raise PrivacyError(f"release {name!r} has no noise, and this is no rehearsal")
        # The entry keeps the step in the rehearsal's ledger.
        self.budget.vector(name, 0.0, 1.0, share)
        return Released(self._source.total(query), 0.0)
