"""The covariance M of the summed score: the meat of the sandwich, for independent units or clusters."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.queries.groups import ClusterScores, SumsByGroup
from dprobgd.queries.private_rows import PrivateRows
from dprobgd.queries.score_bounds import unpack
from dprobgd.queries.scores import ClippedScore, ScoreCovariance
from dprobgd.solver.curvature import raised
from dprobgd.solver.problem import Clusters

# A variance v with noise s is raised by (this·s)²/v. That is what Student's t adds to a 95% interval for a
# variance so uncertain: (1.96² + 1)/4 times s²/v.
FOR_NOISY_VARIANCE = 1.1


class Covariance(Protocol):
    @property
    def mean_variance(self) -> float:
        """The sampling variance of an average coordinate of the summed score."""

    def factor(self, responses: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """For the columns b of `responses`, the covariance of the bᵀ(summed score + noise).

        `variances` are those of the noise. The first result is a factor F of that covariance FFᵀ. The
        second is the part of each variance that is a margin for the noise in M.
        """


@dataclass(frozen=True)
class OfUnits:
    """Σ ggᵀ over independent units, with noise of `deviation` along any one axis."""

    matrix: Floats
    deviation: float

    @classmethod
    def release(
        cls, sample: PrivateRows, units: float, score: ClippedScore, share: float
    ) -> "OfUnits":
        """M for a table of so many `units`, from all of them or from a large random `sample`."""
        released = sample.release("score covariance", ScoreCovariance(score), share)
        scale = units / sample.units
        return cls(scale * unpack(released.value), scale * released.deviation)

    @property
    def mean_variance(self) -> float:
        return max(float(np.diag(self.matrix).mean()), 0.0)

    def factor(self, responses: Floats, variances: Floats) -> tuple[Floats, Floats]:
        # Only the span of the responses matters. Noise spreads the eigenvalues of a smaller matrix less.
        basis = np.linalg.qr(responses).Q
        values, axes = np.linalg.eigh(basis.T @ (self.matrix + np.diag(variances)) @ basis)
        values = raised(values, FOR_NOISY_VARIANCE * self.deviation)
        return responses.T @ basis @ axes * np.sqrt(values), np.zeros(responses.shape[1])


@dataclass(frozen=True)
class OfClusters:
    """The scores' `sums` in groups of whole clusters, one group to a row, with noise of `deviation`.

    Attributes:
        clusters: How many clusters the groups hold together.
    """

    sums: Floats
    deviation: float
    clusters: int

    @classmethod
    def release(
        cls, data: PrivateRows, score: ClippedScore, clusters: Clusters, groups: int, share: float
    ) -> "OfClusters":
        """Merging clusters into fewer `groups` adds less noise, and leaves the groups independent."""
        summand = ClusterScores(score, np.arange(clusters.groups) % groups)
        released = data.release("cluster sums", SumsByGroup(summand, score.clip), share)
        return cls(released.value, released.deviation, clusters.count)

    @property
    def mean_variance(self) -> float:
        squares = float(np.sum(self.sums**2)) / self.sums.shape[1]
        return max(squares - len(self.sums) * self.deviation**2, 0.0)

    def factor(self, responses: Floats, variances: Floats) -> tuple[Floats, Floats]:
        groups, by_group = len(self.sums), responses.T @ self.sums.T
        seen = np.sum(by_group**2, axis=1)
        noise = groups * self.deviation**2 * np.sum(responses**2, axis=0)
        # Student's t allows for the number of clusters. Merging them loses further degrees of freedom.
        merged = max(1 - groups / self.clusters, 0)
        # The scores sum to 0 at the estimate, which takes one group's worth from the squares.
        sampling = (seen - noise) * (1 + merged / max(groups - 1, 1))
        known = np.maximum(sampling, 0)
        deviations = np.sqrt(2 / groups * (noise**2 + 2 * noise * known + merged * known**2))
        privacy = responses.T * np.sqrt(variances)
        of_privacy = np.sum(privacy**2, axis=1)
        whole = raised(sampling + of_privacy, FOR_NOISY_VARIANCE * deviations)
        sampling = np.maximum(whole - of_privacy, 0)
        scales = np.sqrt(sampling / np.where(seen > 0, seen, 1))
        return np.column_stack([scales[:, None] * by_group, privacy]), sampling - known
