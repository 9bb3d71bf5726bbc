"""Privacy curves: the δ that composed Gaussian and pure releases need at each ε."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, log_ndtr, logsumexp


def gaussian_log_delta(epsilon: float, mu: float) -> float:
    """ln δ(ε) for Gaussian releases with μ² = Σ (sensitivity / deviation)²."""
    if mu == 0:
        upper, lower = 0.0, epsilon
    else:
        upper = float(log_ndtr(-epsilon / mu + mu / 2))
        lower = epsilon + float(log_ndtr(-epsilon / mu - mu / 2))
    return upper + math.log(-math.expm1(lower - upper)) if lower < upper else -math.inf


def log_delta(epsilon: float, mu: float, pure_count: int = 0, pure_epsilon: float = 0.0) -> float:
    """ln δ(ε) for Gaussian releases together with `pure_count` pure releases.

    No pure release is worse than randomised response, whose privacy loss is ±`pure_epsilon`. So
    the curve is a binomial mixture of shifted Gaussian curves.
    """
    if pure_count == 0:
        return gaussian_log_delta(epsilon, mu)
    lies = np.arange(pure_count + 1)
    log_chance = (
        gammaln(pure_count + 1)
        - gammaln(lies + 1)
        - gammaln(pure_count - lies + 1)
        - lies * pure_epsilon
        - pure_count * np.logaddexp(0.0, -pure_epsilon)
    )
    left = epsilon - (pure_count - 2 * lies) * pure_epsilon
    if mu > 0:
        return float(logsumexp(log_chance + [gaussian_log_delta(e, mu) for e in left]))
    losing = left < 0
    if not losing.any():
        return -math.inf
    return float(logsumexp(log_chance[losing] + np.log(-np.expm1(left[losing]))))


def last_safe(is_safe: Callable[[float], bool], safe: float, unsafe: float) -> float:
    """Bisect to the edge of a monotone condition, and return a point on its safe side."""
    while (middle := (safe + unsafe) / 2) not in (safe, unsafe):
        if is_safe(middle):
            safe = middle
        else:
            unsafe = middle
        if abs(safe - unsafe) < 1e-14 * abs(middle):
            break
    return safe


@lru_cache(maxsize=256)
def gaussian_mu(epsilon: float, delta: float) -> float:
    """The largest μ that is (ε, δ)-private."""

    def is_safe(mu: float) -> bool:
        return gaussian_log_delta(epsilon, mu) <= math.log(delta)

    unsafe = 1.0
    while is_safe(unsafe):
        unsafe *= 2
    # The margin keeps rounding in the ledger's running sum from crossing the budget.
    return last_safe(is_safe, 0.0, unsafe) * (1 - 1e-10)
