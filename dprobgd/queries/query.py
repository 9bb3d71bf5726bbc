"""What a query is, and the pieces that several of them share."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from dprobgd.arrays import Floats, Ints
from dprobgd.queries.block import Block

# Replacing a unit takes its vote from one bin and gives it to another.
ONE_VOTE = math.sqrt(2)


class Query(Protocol):
    @property
    def sensitivity(self) -> float:
        """The most that replacing a unit moves the total, in the L2 norm."""

    def total(self, block: Block) -> Floats:
        """The sum over the block's units. Totals of blocks add up to that of the table."""


class Source(Protocol):
    """Rows, wherever they are."""

    @property
    def units(self) -> int:
        """The public number of rows, or of persons."""

    def total(self, query: Query) -> Floats: ...

    def sample(self, one_in: int, seed: int) -> "Source":
        """About one unit in `one_in`, each chosen whatever the others hold."""


@dataclass(frozen=True)
class Grid:
    """Bins of equal ratio from `lowest` up. The first and the last take all that lies beyond."""

    lowest: float
    per_octave: int
    bins: int

    @property
    def edges(self) -> Floats:
        return self.lowest * 2.0 ** (np.arange(self.bins + 1) / self.per_octave)

    def count(self, sizes: Floats) -> Floats:
        places = np.log2(np.fmax(sizes / self.lowest, 1.0)) * self.per_octave
        return tally(np.minimum(places, self.bins - 1).astype(np.intp), self.bins)


def tally(votes: Ints, bins: int) -> Floats:
    return np.bincount(votes, minlength=bins).astype(np.float64)


def clipping_factors(sizes: Floats, limit: float) -> Floats:
    """min(1, limit / size)."""
    factors = np.maximum(sizes, limit)
    return np.divide(limit, factors, out=factors)


@cache
def _triangle(size: int) -> tuple[Ints, Floats]:
    rows, columns = np.triu_indices(size)
    return rows * size + columns, np.where(rows == columns, 1.0, math.sqrt(2))


def pack(symmetric: Floats) -> Floats:
    """The upper triangle as a vector whose L2 norm is the matrix's Frobenius norm."""
    places, weights = _triangle(len(symmetric))
    return symmetric.take(places) * weights


def unpack(packed: Floats) -> Floats:
    size = math.isqrt(2 * len(packed))
    places, weights = _triangle(size)
    upper = np.zeros((size, size))
    upper.put(places, packed / weights)
    return upper + np.triu(upper, 1).T
