"""The whitening of a model whose terms are among those of a longer model, taken from the longer one's.

The shorter model's whitened terms are those combinations of the longer one's in which no omitted term has
a part. Nothing more has to be released for them.
"""

from dataclasses import dataclass, replace

import numpy as np

from dprobgd.arrays import Floats, Ints
from dprobgd.queries.whitening import Whitening
from dprobgd.solver.problem import Problem
from dprobgd.solver.steering.geometry import Geometry


def standardised_terms(problem: Problem, whitening: Whitening) -> list[str]:
    """The names of the terms that vary, in the order of the standardised terms. The constant has none."""
    numbers = [problem.names[column] for column in whitening.columns]
    return numbers + problem.names[problem.numbers :]


@dataclass(frozen=True)
class LongerModel:
    """The geometry of a model with a constant, and the `names` of its standardised terms."""

    names: list[str]
    geometry: Geometry

    def places(self, names: list[str]) -> Ints:
        """The index of each of `names` among the standardised terms, and last that of the constant."""
        place = {name: at for at, name in enumerate(self.names)}
        return np.array([*(place[name] for name in names), len(self.names)], np.intp)

    def keeps_levels(self, kept: Ints) -> bool:
        """Whether a model with the terms `kept` has all the absorbed levels."""
        return bool(np.isin(self.geometry.level_terms, kept).all())

    def rest_basis(self, kept: Ints) -> Floats:
        """As rows, what a model that `keeps_levels` has of the coordinates after the levels."""
        whitening = self.geometry.whitening
        return basis_without_others(whitening.matrix[whitening.level_count :], kept)

    def geometry_for(self, first: Geometry, names: list[str]) -> Geometry | None:
        """The white geometry of the model with these terms, or None if this model cannot supply it."""
        if not set(names) <= set(self.names) or not self.keeps_levels(kept := self.places(names)):
            return None
        white, basis = self.geometry.whitening, self.rest_basis(kept)
        on_levels, rest = np.split(white.matrix[:, kept], [white.level_count])
        matrix = np.vstack([on_levels, basis @ rest])
        own_place = {place: at for at, place in enumerate(kept)}
        return replace(
            self.geometry,
            whitening=replace(first.whitening, matrix=matrix, levels=white.levels[:, kept]),
            start=first.start,
            terms=first.terms,
            level_terms=np.array([own_place[at] for at in self.geometry.level_terms], np.intp),
            rest=basis @ self.geometry.rest @ basis.T,
        )


def basis_without_others(matrix: Floats, kept: Ints) -> Floats:
    """Orthonormal rows that span the combinations of the rows of `matrix` with only the columns `kept`."""
    others = np.delete(matrix, kept, axis=1)
    return np.asarray(np.linalg.qr(others, mode="complete").Q[:, others.shape[1] :].T)
