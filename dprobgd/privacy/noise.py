"""The one source of privacy noise: OpenDP for release, NumPy for fits that must repeat."""

import secrets
from functools import cache
from typing import Any, Protocol

import numpy as np

from dprobgd.arrays import Floats


class Noise(Protocol):
    def gaussian(self, values: Floats, scale: float) -> Floats:
        """The vector `values` plus independent normal noise of deviation `scale`."""

    def laplace(self, values: Floats, scale: float) -> Floats:
        """The vector `values` plus independent Laplace noise."""

    def choice(self, log_weights: Floats) -> int:
        """An index drawn with probability proportional to exp(log_weights)."""

    def uniform(self, low: float, high: float) -> float: ...


class SeededNoise:
    """Repeatable noise. Whoever knows the seed can subtract it, so it is not for release."""

    def __init__(self, generator: np.random.Generator) -> None:
        self._generator = generator

    def gaussian(self, values: Floats, scale: float) -> Floats:
        return values + self._generator.normal(0.0, scale, len(values))

    def laplace(self, values: Floats, scale: float) -> Floats:
        return values + self._generator.laplace(0.0, scale, len(values))

    def choice(self, log_weights: Floats) -> int:
        return int(np.argmax(log_weights + self._generator.gumbel(size=len(log_weights))))

    def uniform(self, low: float, high: float) -> float:
        return float(self._generator.uniform(low, high))


@cache
def _opendp() -> tuple[Any, Any]:
    # Not `opendp.prelude`, which also imports every optional integration.
    import opendp.domains
    import opendp.measurements
    import opendp.measures
    import opendp.metrics
    import opendp.mod

    opendp.mod.enable_features("contrib")
    return opendp, opendp.domains.vector_domain(opendp.domains.atom_domain(T=float, nan=False))


class SecureNoise:
    """OpenDP's exact samplers on a cryptographic generator.

    OpenDP is handed the values themselves. Adding its noise to them in floating point would
    bring back the attacks on the low bits that it prevents.
    """

    def gaussian(self, values: Floats, scale: float) -> Floats:
        dp, vectors = _opendp()
        add = dp.measurements.make_gaussian(vectors, dp.metrics.l2_distance(T=float), scale)
        return np.array(add(values.tolist()), dtype=np.float64)

    def laplace(self, values: Floats, scale: float) -> Floats:
        dp, vectors = _opendp()
        add = dp.measurements.make_laplace(vectors, dp.metrics.l1_distance(T=float), scale)
        return np.array(add(values.tolist()), dtype=np.float64)

    def choice(self, log_weights: Floats) -> int:
        dp, vectors = _opendp()
        possible = np.flatnonzero(np.isfinite(log_weights))
        # This measure selects Gumbel noise, which gives exactly the softmax distribution.
        select = dp.measurements.make_noisy_max(
            vectors,
            dp.metrics.linf_distance(T=float),
            dp.measures.zero_concentrated_divergence(),
            1.0,
        )
        return int(possible[select(log_weights[possible].tolist())])

    def uniform(self, low: float, high: float) -> float:
        return secrets.SystemRandom().uniform(low, high)
