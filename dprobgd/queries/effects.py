"""Queries for the average effect of a variable, on the rows that `changes.feature_rows` makes."""

from dataclasses import dataclass

import numpy as np

from dprobgd.arrays import Floats, Mask
from dprobgd.queries.bounds import Box, GroupTerms
from dprobgd.queries.groups import SummandSizes, Weighting
from dprobgd.queries.query import Query
from dprobgd.queries.whitening import product_without_overflow
from dprobgd.table.block import Block
from dprobgd.table.changes import Change, FittedMean


@dataclass(frozen=True)
class NotZeroOrOne(Query):
    """The number of units with a row in which the number with index `place` is neither 0 nor 1."""

    place: int
    bound = Box(0, 1)

    def terms(self, block: Block) -> Mask:
        is_other = ~np.isin(block.numbers[self.place], (0, 1))
        return block.by_unit(is_other.astype(np.float64))[None] > 0


@dataclass(frozen=True, eq=False)
class RowEffects:
    """weight·(effect − `centre`) for each row, to be summed in a single group.

    With an `error_factor` F, it is weight·Fᵀ·(the effect's gradient in the coefficients) instead. If FFᵀ is
    the coefficients' covariance, the norm of its mean is the average effect's standard error. A row in
    which the effect overflows adds nothing.
    """

    mean: FittedMean
    change: Change
    weighting: Weighting
    centre: float = 0.0
    error_factor: Floats | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return 1, 1 if self.error_factor is None else self.error_factor.shape[1]

    def terms(self, block: Block) -> GroupTerms:
        effects, gradients = self.mean.effects(self.change, block.numbers)
        values = (effects - self.centre)[None] if self.error_factor is None else gradients
        values = np.where(np.isfinite(values).all(axis=0), values, 0.0)
        if self.error_factor is not None:
            values = product_without_overflow(self.error_factor.T, values)
        values = values * self.weighting.of(block)
        return GroupTerms(block, np.zeros(len(block), np.intp), values)


@dataclass(frozen=True, eq=False)
class NonzeroSizes(SummandSizes):
    """`SummandSizes` of only the units that add something. Most may not, if an effect is in one group."""

    def sizes(self, block: Block) -> Floats:
        sizes = super().sizes(block)
        return np.asarray(sizes[sizes > 0])
