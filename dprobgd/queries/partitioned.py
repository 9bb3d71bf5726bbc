"""Rows in parts. Each part returns its total, and noise is added once, to their sum."""

import operator
from dataclasses import dataclass
from functools import cached_property, reduce

from dprobgd.arrays import Floats
from dprobgd.parts import Parts
from dprobgd.queries.query import Query
from dprobgd.queries.rows import Rows


@dataclass(frozen=True, eq=False)
class PartitionedRows:
    """All rows of a person must be in one part."""

    parts: Parts[Rows]

    @cached_property
    def units(self) -> int:
        return sum(self.parts.gather(operator.attrgetter("units")))

    def total(self, query: Query) -> Floats:
        total: Floats = reduce(
            operator.add, self.parts.gather(operator.methodcaller("total", query))
        )
        return total

    def sample(self, one_in: int, seed: int) -> "PartitionedRows":
        return PartitionedRows(self.parts.map(operator.methodcaller("sample", one_in, seed)))
