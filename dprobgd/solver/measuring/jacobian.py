"""The Jacobian J of the summed score, and the directions in which its noise hides it.

The score's weights bound each unit's part in J, so J is released as it is, with normal noise of known size.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dprobgd.arrays import Floats, Mask
from dprobgd.queries.moments import SecondMoment
from dprobgd.queries.private_rows import PrivateRows
from dprobgd.queries.scores import ClippedScore
from dprobgd.queries.whitening import Whitening
from dprobgd.sizes import NO_RADIUS
from dprobgd.solver.curvature import Blocks, Curvature, Shares

# A direction is lost if J along it is under this many deviations of its noise. Then J may be 0 there: the
# terms are redundant, or a group has too few rows, or its outcome never varies.
LOST = 2.5
# A direction that the whitening has stretched this far is likely an exact collinearity, so it must show
# twice as clearly. Otherwise noise would give one duplicate in 100 a huge and significant coefficient.
REDUNDANT = 30
# The normal quantile of a 95% interval.
_CRITICAL = 1.96
# Fieller's interval treats a direction that is only just seen as if J were this many deviations.
_AT_LIMIT = math.sqrt(LOST**2 - _CRITICAL**2)
# Noise tilts a lost direction toward every term. A term is on it if it lies over this many tilts out.
_TILTS = 3.5


def jacobian_query(score: ClippedScore) -> SecondMoment:
    if score.leverage is None:
        return SecondMoment(score.whitening, 1.0, NO_RADIUS, score)
    return SecondMoment(score.whitening, score.leverage.level_length, score.leverage.radius, score)


def release_jacobian(
    sample: PrivateRows, units: float, score: ClippedScore, share: float
) -> "Jacobian":
    """J for a table of so many `units`, from all of them or from a large random `sample`."""
    query = jacobian_query(score)
    blocks = Blocks.of(query, sample.release("Jacobian", query, share), units / sample.units)
    return Jacobian.of(score.whitening, blocks)


@dataclass(frozen=True)
class Jacobian:
    """J has a direction for each absorbed level, and one for each axis of the covariance within levels.

    Attributes:
        released: J as it was released, before `matrix` drew it in for its noise.
    """

    matrix: Curvature
    released: Blocks

    @classmethod
    def of(cls, whitening: Whitening, blocks: Blocks) -> "Jacobian":
        levels = Shares(blocks.counts, np.full(len(blocks.counts), blocks.count_noise**2))
        return cls(Curvature.of(whitening, blocks, levels, is_within=True), blocks)

    @cached_property
    def values(self) -> Floats:
        """J along each direction."""
        return np.append(self.matrix.levels.means, self.matrix.values)

    @cached_property
    def noises(self) -> Floats:
        """The deviation of each of `values`. Partialling out noisy means adds to that of an axis."""
        matrix, levels = self.matrix, self.matrix.levels
        variances = np.full(len(matrix.values), matrix.noise**2)
        if len(weights := levels.positive):
            means, typical = matrix.axes.T @ matrix.means, weights @ weights / weights.sum()
            hidden = np.maximum(matrix.hidden_between, 0) / typical
            variances += (
                4 * self.released.sum_noise**2 * (means**2 @ (weights / typical) ** 2 + hidden)
            )
            variances += 2 * (len(weights) - 1) * (self.released.sum_noise**2 / typical) ** 2
            variances += means**4 @ levels.variances
        return np.sqrt(np.append(levels.variances, variances))

    @cached_property
    def is_lost(self) -> Mask:
        on_terms = self.directions(np.ones(len(self.values))) @ self.matrix.whitening.matrix[:, :-1]
        is_stretched = np.linalg.norm(on_terms, axis=1) > REDUNDANT
        return self.values < np.where(is_stretched, 2 * LOST, LOST) * self.noises

    @property
    def is_faint(self) -> bool:
        """Whether even the clearest direction is nearly lost, so that the cause is too few rows."""
        return bool(np.all(self.values < 3 * LOST * self.noises))

    def directions(self, factors: Floats) -> Floats:
        """The directions as rows, in whitened coordinates, each times its factor."""
        return self.matrix.root(*np.split(factors, [self.matrix.whitening.level_count]))

    def _inverse(self, values: Floats) -> Floats:
        root = self.directions(values**-0.5)
        return np.asarray(root.T @ root)

    @cached_property
    def inverse(self) -> Floats:
        """J⁻¹ in the directions that are not lost. It takes a summed score to Newton's step."""
        return self._inverse(np.where(self.is_lost, math.inf, self.values))

    @property
    def damped_inverse(self) -> Floats:
        """The same, with short steps along the lost directions too."""
        return self._inverse(np.maximum(self.values, LOST * self.noises))

    @cached_property
    def _cautious_inverse(self) -> Floats:
        """The inverse for errors. An error is a score over a noisy J, so Fieller's interval applies.

        For a J of j with noise s, that interval is as wide as if J were √(j² − 1.96²·s²) with no noise.
        """
        squares = self.values**2 - (_CRITICAL * self.noises) ** 2
        return self._inverse(np.sqrt(np.where(self.is_lost, math.inf, squares)))

    def noise_in(self, step: Floats) -> Floats:
        """The variance that the noise in J gives each coordinate of J·`step`."""
        matrix, lengths = self.matrix, self.matrix.whitening.level_lengths
        on_levels, rest = np.split(step, [len(lengths)])
        shifts = on_levels * lengths
        at_levels = lengths**2 * (
            self.released.sum_noise**2 * (rest @ rest) + matrix.levels.variances * shifts**2
        )
        at_rest = matrix.noise**2 / 2 * (rest @ rest + rest**2) + self.released.sum_noise**2 * (
            shifts @ shifts
        )
        return np.append(at_levels, at_rest)

    def responses(self, targets: Floats) -> tuple[Floats, Floats]:
        """How each column of `targets` responds to an error in the score, and its lost loadings.

        A target is a coefficient, as a linear function of the whitened ones. Its loading on a lost
        direction is how far it lies along that, or 0 if noise explains that much. A target with a loading
        is not identified. The loadings have the shape (targets, lost directions).
        """
        responses = self._cautious_inverse @ targets
        lost = self.directions(np.ones(len(self.values)))[self.is_lost]
        noises = self.noises[self.is_lost]
        loadings = lost @ targets
        # Noise E in J turns a lost direction u by J⁻¹Eu, and so moves a target t by (J⁻¹t)ᵀEu.
        squares = (self.inverse @ targets) ** 2
        tilts = np.reshape(
            [self.noise_in(direction) @ squares for direction in lost], loadings.shape
        )
        # What the tilts do not explain of the loadings responds as if J were at the limit of being lost.
        unexplained = 1 - tilts.sum(axis=0) / np.maximum(np.sum(loadings**2, axis=0), 1e-300)
        is_seen = loadings**2 > _TILTS**2 * tilts
        small = np.where(is_seen, 0.0, loadings) * np.sqrt(np.maximum(unexplained, 0))
        responses += lost.T @ (small / (_AT_LIMIT * noises[:, None]))
        return responses, np.where(is_seen, loadings, 0.0).T
