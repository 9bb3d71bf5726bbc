"""Pieces that several comparison methods use."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprobgd import checks
from dprobgd.arrays import Floats, clip_rows, clip_values, squared_norms
from dprobgd.base import PrivateModel
from dprobgd.errors import NoEstimateError
from dprobgd.kernels.fused import FusedGradient
from dprobgd.kernels.interface import partition
from dprobgd.privacy.curator import Curator
from dprobgd.threads import map_blocks


@dataclass(eq=False, repr=False, kw_only=True)
class PrivateBaseline(PrivateModel):
    """The parameters of every private method."""

    epsilon: float = 1.0
    delta: float | None = None
    random_state: Any = None


@dataclass(eq=False, repr=False, kw_only=True)
class BoundedBaseline(PrivateBaseline):
    """A method that is told bounds on ‖x‖ and |y|. Its privacy does not rest on their truth."""

    norm_bound: float = 1.0
    label_bound: float = 1.0
    accountant: str = "exact"

    def _bounds(self) -> tuple[float, float]:
        return (
            checks.number("norm_bound", self.norm_bound, 1e-50, 1e50),
            checks.number("label_bound", self.label_bound, 1e-50, 1e50),
        )


def clipped_moments(X: Floats, y: Floats, norm: float, label: float) -> tuple[Floats, Floats]:
    """XᵀX and Xᵀy of the clipped rows. Replacing one moves them by √2·norm² and 2·norm·label."""

    def work(start: int, stop: int) -> tuple[Floats, Floats]:
        rows = clip_rows(X[start:stop], norm)
        return rows.T @ rows, clip_values(y[start:stop], label) @ rows

    block = max(2**16 // X.shape[1], 8 * X.shape[1])
    grams, products = zip(*map_blocks(work, len(y), block), strict=True)
    return np.sum(grams, axis=0), np.sum(products, axis=0)


@dataclass(eq=False, repr=False, kw_only=True)
class MomentBaseline(BoundedBaseline):
    """A method that spends `gram_share` of its budget on XᵀX, and the rest on vectors."""

    gram_share: float = 0.25

    def _multipliers(self, curator: Curator) -> tuple[float, float]:
        """The noise for the matrix, and that for one vector with all the rest."""
        share = checks.number("gram_share", self.gram_share, 0, 1)
        whole = curator.accountant(self.accountant).multiplier(1)
        return whole / math.sqrt(share), whole / math.sqrt(1 - share)


class NormClippedGradient:
    """Σ x·residual, with each term clipped in norm, from the kernel that clips the two apart.

    Multiplying a row and its label by ‖x‖ makes its residual the signed length of its gradient,
    and a tiny bound on the row leaves only its direction.
    """

    _TINY = 1e-60

    def __init__(self, X: Floats, y: Floats) -> None:
        norms, everyone = np.sqrt(squared_norms(X)), np.ones(len(y), dtype=np.bool_)
        self._kernel = FusedGradient(X * norms[:, None], y * norms, everyone, self._TINY)

    def __call__(self, w: Floats, bound: float) -> Floats:
        return self._kernel(w, bound) / self._TINY


def solve_with_floor(gram: Floats, vector: Floats, floor: float) -> Floats:
    """Solve a noisy symmetric system after raising its eigenvalues to at least `floor`."""
    values, axes = np.linalg.eigh(gram)
    solution: Floats = axes @ (vector @ axes / np.maximum(values, floor))
    return solution


def batches(
    X: Floats, y: Floats, count: int, rng: np.random.Generator, least: int = 1
) -> Iterator[tuple[Floats, Floats]]:
    """`count` disjoint random batches of equal size, with at least `least` rows each."""
    if len(y) < count * least:
        raise NoEstimateError(
            f"{count} batches need at least {count * least} rows (n_samples={len(y)})"
        )
    (groups,), _ = partition(rng, len(y), [(len(y), count)])
    usable = len(y) // groups.run * groups.run
    X_runs, y_runs = (
        X[:usable].reshape(-1, groups.run, X.shape[1]),
        y[:usable].reshape(-1, groups.run),
    )
    for runs in groups.starts[rng.permutation(len(groups))[:count]] // groups.run:
        rows = X_runs[runs].reshape(-1, X.shape[1])
        yield rows.astype(np.float64, copy=False), y_runs[runs].ravel()


def tail_mean(iterates: Sequence[Floats]) -> Floats:
    mean: Floats = np.mean(iterates[len(iterates) // 2 :], axis=0)
    return mean
