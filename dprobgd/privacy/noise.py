"""The one source of privacy noise: OpenDP for release, NumPy for fits that must repeat."""

import math
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any, Protocol

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.threads import map_blocks, thread_count

# Rounding to the lattice adds at most this part to a sensitivity, and the noise is raised to match.
ROUNDING_COST = 1e-5
# With this many steps to a deviation, the discrete Gaussian's privacy curve is the continuous one's.
_STEPS_PER_DEVIATION = 2**16
# Values are clamped well inside 64 bits, which cannot move two of them further apart.
_LARGEST_STEP = 2.0**62
# Draws for one thread at a time. The fewest take about 1 ms, which is worth waking it for.
_FEWEST_DRAWS, _MOST_DRAWS = 40, 500
_FLAG_LOCK = threading.Lock()


class Noise(Protocol):
    def gaussian(self, values: Floats, scale: float, sensitivity: float | None) -> Floats:
        """The vector `values`, of this L2 `sensitivity`, plus normal noise of deviation `scale`.

        With no sensitivity the values are whole numbers, and how many there are is private.
        """

    def laplace(self, values: Floats, scale: float, sensitivity: float | None) -> Floats:
        """The vector `values` plus independent Laplace noise."""

    def choice(self, log_weights: Floats) -> int:
        """An index drawn with probability proportional to exp(log_weights)."""

    def uniform(self, low: float, high: float) -> float: ...


class SeededNoise:
    """Repeatable noise. Whoever knows the seed can subtract it, so it is not for release."""

    def __init__(self, generator: np.random.Generator) -> None:
        self._generator = generator

    def gaussian(self, values: Floats, scale: float, sensitivity: float | None) -> Floats:
        return values + self._generator.normal(0.0, scale, len(values))

    def laplace(self, values: Floats, scale: float, sensitivity: float | None) -> Floats:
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

    return opendp, opendp.domains.vector_domain(opendp.domains.atom_domain(T=float, nan=False))


@contextmanager
def _contributed_features() -> Iterator[None]:
    """OpenDP builds these samplers only under a global flag, which is the caller's to set."""
    flags = _opendp()[0].mod
    with _FLAG_LOCK:
        was_off = "contrib" not in flags.GLOBAL_FEATURES
        flags.enable_features("contrib")
        try:
            yield
        finally:
            if was_off:
                flags.disable_features("contrib")


@cache
def _integer_vectors() -> tuple[Any, Any]:
    dp, _ = _opendp()
    return dp.domains.vector_domain(dp.domains.atom_domain(T="i64")), dp.metrics.l2_distance(
        T="i64"
    )


@lru_cache(maxsize=8)
def _discrete_gaussian(scale: int) -> Any:
    """It keeps no state, and takes as long to build as to make twenty draws."""
    with _contributed_features():
        return _opendp()[0].measurements.make_gaussian(*_integer_vectors(), float(scale))


def lattice_step(size: int, scale: float, sensitivity: float | None) -> float:
    """A power of two, so that dividing by it is exact.

    Rounding moves each entry by half a step, so two vectors end up at most √size steps further apart.
    Whole numbers need no rounding. Their step ignores the size, since the output shows the step.
    """
    harmless = 1.0 if sensitivity is None else ROUNDING_COST * sensitivity / math.sqrt(size)
    coarsest = min(harmless, scale / _STEPS_PER_DEVIATION)
    return math.ldexp(1.0, math.frexp(coarsest)[1] - 1)


class SecureNoise:
    """OpenDP's exact samplers on a cryptographic generator.

    OpenDP is handed the values themselves. Adding its noise to them in floating point would
    bring back the attacks on the low bits that it prevents.
    """

    def gaussian(self, values: Floats, scale: float, sensitivity: float | None) -> Floats:
        """Integer noise on a lattice, which OpenDP draws several times faster than floats."""
        step = lattice_step(len(values), scale, sensitivity)
        integers = np.clip(np.rint(values / step), -_LARGEST_STEP, _LARGEST_STEP).astype(np.int64)
        add = _discrete_gaussian(math.ceil(scale * (1 + ROUNDING_COST) / step))
        draws = min(max(-(-len(values) // thread_count()), _FEWEST_DRAWS), _MOST_DRAWS)
        parts = map_blocks(
            lambda start, stop: add(integers[start:stop].tolist()), len(values), draws
        )
        return np.concatenate(parts).astype(np.float64) * step

    def laplace(self, values: Floats, scale: float, sensitivity: float | None) -> Floats:
        dp, vectors = _opendp()
        with _contributed_features():
            add = dp.measurements.make_laplace(vectors, dp.metrics.l1_distance(T=float), scale)
        return np.array(add(values.tolist()), dtype=np.float64)

    def choice(self, log_weights: Floats) -> int:
        dp, vectors = _opendp()
        possible = np.flatnonzero(np.isfinite(log_weights))
        # This measure selects Gumbel noise, which gives exactly the softmax distribution.
        with _contributed_features():
            select = dp.measurements.make_noisy_max(
                vectors,
                dp.metrics.linf_distance(T=float),
                dp.measures.zero_concentrated_divergence(),
                1.0,
            )
        return int(possible[select(log_weights[possible].tolist())])

    def uniform(self, low: float, high: float) -> float:
        return secrets.SystemRandom().uniform(low, high)
