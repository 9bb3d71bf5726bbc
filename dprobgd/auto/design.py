"""The table in whitened coordinates, served block by block so that it is never copied whole."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from dprobgd.arrays import Floats, Ints, Mask, Vector
from dprobgd.threads import map_blocks

_BLOCK_VALUES = 2**17
# Blocks are kept up to this many values. A sample gets more, since gathering it again is slow.
_CACHED_VALUES, _CACHED_SAMPLE_VALUES = 2**22, 2**25
# Rows beyond this count for nothing, which keeps every later product finite.
_FARTHEST = 1e100


@dataclass(frozen=True)
class Frame:
    """Public coordinates: z = matrix · ((x[columns] − centres) / scales, then 1 if `intercept`).

    `jumps` holds how far each rare or indicator column moves, in its scale, and 0 for the others.
    """

    columns: Ints
    centres: Floats
    scales: Floats
    jumps: Floats
    intercept: bool
    matrix: Floats
    label_centre: float
    label_scale: float

    @property
    def size(self) -> int:
        return len(self.matrix)

    @property
    def whitened_jumps(self) -> Floats:
        """A column for each of `jumps`: how z moves."""
        return self.matrix[:, : len(self.jumps)] * self.jumps


@dataclass(frozen=True)
class Block:
    """Usable rows: `z` has a column for each, of norm `norms`, and `y` its standardised label."""

    z: Floats
    norms: Floats
    y: Floats

    def residuals(self, w: Floats) -> Floats:
        return self.y - w @ self.z

    def second_moment(self, weights: Floats) -> Floats:
        return (self.z * weights) @ self.z.T


Statistic = Callable[[Block], Floats]
# A matrix, or its columns one by one, which saves a table from being copied into a matrix.
Covariates = Floats | list[Vector]


def complete_rows(X: Floats, y: Floats) -> Mask:
    def scan(start: int, stop: int) -> Mask:
        complete: Mask = np.isfinite(y[start:stop])
        finite = np.isfinite(X[start:stop])
        return complete if finite.all() else complete & finite.all(axis=1)

    return np.concatenate(map_blocks(scan, len(y), max(1, 4 * _BLOCK_VALUES // X.shape[1])))


def _centre(X: Covariates, rows: slice | Ints, frame: Frame, out: Floats) -> None:
    """Write the frame's columns of `rows`, less their centres, to the rows of `out`."""
    if isinstance(X, list):
        for column, centre, line in zip(frame.columns, frame.centres, out, strict=True):
            np.subtract(X[column][rows], centre, out=line, dtype=np.float64)
        return
    x = X[rows] if len(out) == X.shape[1] else X[rows][:, frame.columns]
    np.subtract(x.T, frame.centres[:, None], out=out)


@dataclass(frozen=True)
class Design:
    """All rows, or the sample `subset`. Rows that are not `complete` count for nothing."""

    X: Covariates
    y: Floats
    complete: Mask
    frame: Frame
    subset: Ints | None = None
    _cache: dict[int, Block] = field(default_factory=dict, init=False)

    @property
    def rows(self) -> int:
        return len(self.y if self.subset is None else self.subset)

    def transformed(self, matrix: Floats) -> "Design":
        return replace(self, frame=replace(self.frame, matrix=matrix @ self.frame.matrix))

    def total(self, statistic: Statistic) -> Floats:
        """The sum of `statistic` over all blocks."""
        first, *rest = self.map(statistic)
        return sum(rest, first)

    def map(self, statistic: Statistic) -> list[Floats]:
        most = _CACHED_VALUES if self.subset is None else _CACHED_SAMPLE_VALUES
        cached = self.rows * self.frame.size <= most

        def work(start: int, stop: int) -> Floats:
            with np.errstate(all="ignore"):
                block = self._cache.get(start) or self._block(start, stop)
                if cached:
                    self._cache[start] = block
                return statistic(block)

        size = self.frame.size
        return map_blocks(work, self.rows, max(_BLOCK_VALUES // size, 16 * size))

    def _block(self, start: int, stop: int) -> Block:
        frame = self.frame
        rows = slice(start, stop) if self.subset is None else self.subset[start:stop]
        centred, kept = np.empty((frame.size, stop - start)), len(frame.columns)
        _centre(self.X, rows, frame, centred[:kept])
        centred[kept:] = 1.0
        z = (frame.matrix / np.append(frame.scales, np.ones(frame.size - kept))) @ centred
        norms = np.sqrt(np.einsum("ij,ij->j", z, z))
        y = np.clip((self.y[rows] - frame.label_centre) / frame.label_scale, -_FARTHEST, _FARTHEST)
        usable = self.complete[rows] & (norms < _FARTHEST)
        if usable.all():
            return Block(z, norms, y)
        return Block(z[:, usable], norms[usable], y[usable])
