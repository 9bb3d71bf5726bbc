"""The root and the Jacobian of a least-squares model, from the releases of a model with more terms.

The sum of the longer model's score is linear in the coefficients. If it is S at the point b, it is
S + G(b − β) at β, where G is the Gram matrix. The shorter model solves its own part of that equation, with
its omitted coefficients held at 0. If S is 0, the solution on its terms K is G_KK⁻¹·G_K·b. The noise in G
enters only through b − β, which is what the omitted terms explain.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from dprobgd.arrays import Floats, Ints
from dprobgd.queries.private_rows import Released
from dprobgd.queries.whitening import Whitening
from dprobgd.solver.measuring.jacobian import Jacobian, jacobian_query
from dprobgd.solver.measuring.root import Root, find_root
from dprobgd.solver.measuring.sandwich import Sandwich
from dprobgd.solver.steering.nesting import LongerModel, basis_without_others

# The Jacobian is denoised and the equation is not, so one Newton step does not quite solve it.
_STEPS = 3


@dataclass(frozen=True)
class LinearScore:
    """The longer model's summed score as a function of its coefficients. G is the `sandwich`'s Jacobian."""

    longer: LongerModel
    sandwich: Sandwich

    @property
    def _whitening(self) -> Whitening:
        return self.sandwich.score.whitening

    @cached_property
    def matrix(self) -> Floats:
        """G for the whitened terms, as it was released."""
        gram, lengths = self.sandwich.jacobian.released, self._whitening.level_lengths
        sums = gram.sums * lengths
        return np.block([[np.diag(gram.counts * lengths**2), sums.T], [sums, gram.moment]])

    def shorter(self, own: Whitening, kept: Ints) -> tuple[Root, Jacobian]:
        """For the model with the standardised terms `kept`. `own` has their centres and scales."""
        to_own, jacobian = self._restricted(own, kept)
        from_terms, (point, total) = self._whitening.from_terms, self.sandwich.root.pooled
        # The whitening alone gives a first guess of what the omitted terms do to the others.
        coefficients = np.linalg.lstsq(from_terms[:, kept], from_terms @ point)[0]
        for _ in range(_STEPS):
            omitted = self.omitted_part(point, coefficients, kept)
            score = Released(to_own @ (total.value + self.matrix @ omitted), total.deviation)
            root = find_root([(coefficients, score)], jacobian)
            coefficients = root.coefficients
        omitted = self.omitted_part(point, coefficients, kept)
        variances = to_own**2 @ (total.deviation**2 + self.sandwich.jacobian.noise_in(omitted))
        return replace(root, variances=variances), jacobian

    def omitted_part(self, longer: Floats, shorter: Floats, kept: Ints) -> Floats:
        """The difference between two models' coefficients, on the longer one's whitened terms."""
        from_terms = self._whitening.from_terms
        return np.asarray(from_terms @ longer - from_terms[:, kept] @ shorter)

    def _restricted(self, own: Whitening, kept: Ints) -> tuple[Floats, Jacobian]:
        """The map to the shorter model's whitened terms, and its Jacobian in them.

        The map is orthonormal in the coordinates in which G got its noise, so the noise keeps its size.
        """
        whitening, gram = self._whitening, self.sandwich.jacobian.released
        count = whitening.level_count
        if self.longer.keeps_levels(kept):
            basis, levels = self.longer.rest_basis(kept), whitening.levels[:, kept]
            to_own = block_diag(np.eye(count), basis)
            gram = replace(gram, sums=basis @ gram.sums, moment=basis @ gram.moment @ basis.T)
        else:
            scales = np.ones(whitening.size)
            scales[:count] = (
                jacobian_query(self.sandwich.score).level_length / whitening.level_lengths
            )
            to_own = basis_without_others(scales[:, None] * whitening.matrix, kept) * scales
            # This rotation leaves the noise of the score independent between the new coordinates.
            to_own = np.linalg.eigh(to_own @ to_own.T).eigenvectors.T @ to_own
            levels, moment = np.empty((0, len(kept))), to_own @ self.matrix @ to_own.T
            gram = replace(gram, counts=np.empty(0), sums=np.empty((len(kept), 0)), moment=moment)
        own = replace(own, matrix=to_own @ whitening.matrix[:, kept], levels=levels)
        return to_own, Jacobian.of(own, gram)
