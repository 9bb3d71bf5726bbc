"""Counting rows by their group and by where their value lies, for descriptions."""

import math
from dataclasses import dataclass

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.queries.block import Block
from dprobgd.queries.bounds import clipping_factors, scaled
from dprobgd.queries.group_bounds import GroupTerms


@dataclass(frozen=True)
class Weighting:
    """A unit whose rows weigh more than `cap` together is scaled down to that."""

    is_weighted: bool
    cap: float = math.inf

    def of(self, block: Block) -> Floats:
        weights = (
            block.weights if self.is_weighted and block.weights is not None else np.ones(len(block))
        )
        if self.cap == math.inf:
            return weights
        return scaled(weights, block.by_row(clipping_factors(block.by_unit(weights), self.cap)))


@dataclass(frozen=True)
class WholeWeight:
    """The weight of all rows."""

    weighting: Weighting
    shape = (1, 1)

    def terms(self, block: Block) -> GroupTerms:
        return GroupTerms(block, np.zeros(len(block), np.intp), self.weighting.of(block)[None])


@dataclass(frozen=True, eq=False)
class BinCounts:
    """The weight in each group and bin. A line of `cuts` has the upper ends of a group's bins."""

    weighting: Weighting
    cuts: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return self.cuts.size + len(self.cuts), 1

    def terms(self, block: Block) -> GroupTerms:
        groups = np.asarray(block.groups, np.intp)
        cells = groups * (self.cuts.shape[1] + 1)
        for cut in self.cuts.T:
            cells += block.labels > cut[groups]
        return GroupTerms(block, cells, self.weighting.of(block)[None])


@dataclass(frozen=True, eq=False)
class Deviations:
    """weight·([low < value ≤ high] − share), for the ranges and shares in each group's line."""

    weighting: Weighting
    lows: Floats
    highs: Floats
    shares: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.shares), self.shares.shape[1]

    def terms(self, block: Block) -> GroupTerms:
        groups, values = np.asarray(block.groups, np.intp), block.labels
        is_inside = (values > self.lows[groups].T) & (values <= self.highs[groups].T)
        return GroupTerms(
            block, groups, (is_inside - self.shares[groups].T) * self.weighting.of(block)
        )
