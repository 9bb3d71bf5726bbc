"""Queries for sweeping out fixed effects. A row's vector v is a linear map of its numbers and outcome."""

from dataclasses import dataclass

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.queries.bounds import GroupTerms
from dprobgd.queries.query import Query, SizeHistogram
from dprobgd.queries.score_bounds import SmallMoments
from dprobgd.queries.whitening import product_without_overflow
from dprobgd.table.block import Block


@dataclass(frozen=True, eq=False)
class RowVectors:
    """v = `matrix` · (numbers, outcome), for rows whose weights are divided by `weight_scale`."""

    matrix: Floats
    weight_scale: float

    def weighted(self, block: Block, power: float) -> Floats:
        """v times a power of the row's weight, with shape (entries, rows)."""
        vectors = product_without_overflow(self.matrix, np.vstack([block.numbers, block.labels]))
        weights = 1.0 if block.weights is None else block.weights
        return np.asarray(vectors * (weights / self.weight_scale) ** power)


@dataclass(frozen=True, eq=False)
class LevelSums:
    """weight·v for each row, to be summed in each of so many `levels`, which are the rows' groups."""

    vectors: RowVectors
    levels: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.levels, len(self.vectors.matrix)

    def terms(self, block: Block) -> GroupTerms:
        return GroupTerms(block, np.asarray(block.groups), self.vectors.weighted(block, 1))


@dataclass(frozen=True, eq=False)
class VectorSizes(SizeHistogram):
    """A histogram of √(Σ weight·‖v‖²) over each unit's rows, which `VectorMoment` clips to its radius."""

    vectors: RowVectors

    def sizes(self, block: Block) -> Floats:
        vectors = self.vectors.weighted(block, 1 / 2)
        return np.sqrt(block.by_unit(np.einsum("ij,ij->j", vectors, vectors)))


@dataclass(frozen=True, eq=False)
class VectorMoment(Query):
    """The packed Σ weight·vvᵀ, with each unit's part clipped to a trace of `radius`²."""

    vectors: RowVectors
    radius: float

    @property
    def bound(self) -> SmallMoments:
        return SmallMoments(len(self.vectors.matrix), self.radius)

    def terms(self, block: Block) -> tuple[Block, Floats]:
        return block, self.vectors.weighted(block, 1 / 2)
