"""The two stages of a fit with instruments, on one budget, and the strength of the instruments."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.errors import Caution
from dprobgd.models import two_stage
from dprobgd.models.two_stage import FirstStage
from dprobgd.queries.private_rows import PrivateRows
from dprobgd.solver.estimate import Estimate
from dprobgd.solver.problem import Problem
from dprobgd.solver.regression import Regression
from dprobgd.solver.scales.columns import Facts

Regress = Callable[[PrivateRows, Problem, Facts], Regression]
# The first stages' fraction of the budget. They also pay for the scales that the second stage uses.
_FIRST_STAGES = 0.4
# With several endogenous terms, this further fraction measures the variance in their conditional F.
_CONDITIONAL = 0.15
# Instruments are weak below this F. The estimate's bias may then exceed a tenth of its worst case. This is
# Montiel Olea and Pflueger's critical value for their effective F.
WEAK_F = 23.1


@dataclass(frozen=True)
class _Contrasts:
    """Combinations of the instruments' coefficients that are identified, with their matrices.

    Attributes:
        gram: Of the instruments, with the other terms partialled out.
    """

    values: Floats
    covariance: Floats
    privacy: Floats
    gram: Floats

    @classmethod
    def of(cls, regression: Regression, basis: Floats) -> "_Contrasts":
        count, errors = basis.shape[1], regression.errors
        whole, privacy, bread = (
            basis @ each[:count] for each in (errors.whole, errors.privacy, errors.bread)
        )
        gram = np.linalg.pinv(bread @ bread.T, hermitian=True)
        return cls(
            basis @ regression.estimate.slopes[:count], whole @ whole.T, privacy @ privacy.T, gram
        )


@dataclass(frozen=True)
class _Strength:
    """A first-stage F over `freedom` instruments. `noise_share` is privacy's part of its variance."""

    f: float
    noise_share: float = 1.0
    freedom: int = 1

    @property
    def widening(self) -> float:
        """The factor by which Fieller's 95% interval widens for the noise in the first stage."""
        signal = self.f - self.noise_share
        margin = 1.96 * math.sqrt(self.noise_share * self.f / self.freedom)
        return self.f / math.sqrt(signal**2 - margin**2) if signal > margin else math.inf


def in_two_stages(
    regress: Regress,
    data: PrivateRows,
    problem: Problem,
    facts: Facts,
    count: int,
    instruments: int,
) -> Estimate:
    """The first `count` terms are endogenous. So many `instruments` follow, which the result lacks."""
    names, end, whole = problem.names, count + instruments, data.budget.left

    def first_stage(mixture: Floats, place: int | None, fraction: float) -> Regression:
        """Regress a `mixture` of the endogenous terms, which is the one at `place` if that is given."""
        own = _restated(problem, [*range(count, problem.numbers), place], names[count:])
        target = "| mixture" if place is None else names[place]
        own = replace(
            own,
            target=target,
            described=own.is_small_sample,
            has_r_squared=False,
            slopes_by_level=(),
        )
        rows = data.first_stage(mixture).part(fraction * whole / count / data.budget.left)
        return regress(rows, own, copy.deepcopy(facts) if place is None else facts)

    firsts = [
        first_stage(mixture, place, _FIRST_STAGES) for place, mixture in enumerate(np.eye(count))
    ]
    basis = _identified_contrasts(firsts, instruments)
    found = [_Contrasts.of(first, basis) for first in firsts]
    if len(basis) < count:
        strengths = [_Strength(0.0)] * count
    elif count == 1:
        strengths = [_effective_f(found[0])]
    else:
        strengths = []
        for place in range(count):
            mixture = _unexplained_mixture(found, place)
            mixed = _Contrasts.of(first_stage(mixture, None, _CONDITIONAL), basis)
            strengths.append(_conditional_f(found, mixture, mixed))
    stages = [_released_stage(first, instruments) for first in firsts]

    # A lone instrument stays as it is, and so does what is known of it. A mixture is new each time.
    is_lone, others = instruments == 1, names[end:]
    stand_ins = (
        names[count:end] if is_lone else [f"instruments for {name}" for name in names[:count]]
    )
    columns = [count if is_lone else None] * count + [*range(end, problem.numbers + 1)]
    own = replace(
        _restated(problem, columns, stand_ins + others), has_r_squared=False, slopes_by_level=()
    )
    result = regress(data.second_stage(stages), own, copy.deepcopy(facts)).estimate
    dropped = [name for name in result.dropped if name in others]
    result = replace(result, names=names[:count] + others, dropped=dropped)
    return _in_own_terms(result, stages, strengths)


def _restated(problem: Problem, columns: list[int | None], names: list[str]) -> Problem:
    """`problem` with the bounds of these of its columns, the outcome last."""
    bounds = {
        at: problem.bounds[column]
        for at, column in enumerate(columns)
        if column is not None and column in problem.bounds
    }
    return replace(problem, names=names, bounds=bounds)


def _identified_contrasts(firsts: list[Regression], count: int) -> Floats:
    """As rows, a basis of the combinations of `count` instruments that lie on no lost direction."""
    scales = np.linalg.norm(firsts[0].errors.bread[:count], axis=1)
    scales = np.where(scales > 0, scales, 1.0)
    lost = np.hstack([first.errors.loadings[:count] for first in firsts]) / scales[:, None]
    lost = lost[:, lost.any(axis=0)]
    if not lost.size:
        return np.diag(1 / scales)
    lost /= np.abs(lost).max(axis=0)
    axes, sizes, _ = np.linalg.svd(lost)
    # Two first stages find the same lost direction, each with its own noise.
    return np.asarray(axes[:, np.count_nonzero(sizes > 0.3) :].T / scales)


def _effective_f(stage: _Contrasts) -> _Strength:
    """Montiel Olea and Pflueger's effective F, for a single endogenous term."""
    variance = max(float(np.sum(stage.covariance * stage.gram)), 1e-300)
    noise_share = min(float(np.sum(stage.privacy * stage.gram)) / variance, 1.0)
    signal = float(stage.values @ stage.gram @ stage.values)
    return _Strength(signal / variance, noise_share, len(stage.values))


def _unexplained_mixture(stages: list[_Contrasts], place: int) -> Floats:
    """One endogenous term less its two-stage regression on the others, as a factor on each."""
    values = np.array([stage.values for stage in stages])
    products = values @ stages[place].gram @ values.T
    others = np.delete(np.arange(len(stages)), place)
    scales = np.sqrt(np.diag(products)[others]).clip(min=1e-300)
    correlations = products[np.ix_(others, others)] / np.outer(scales, scales)
    slopes = np.linalg.lstsq(correlations, products[others, place] / scales)[0] / scales
    return np.insert(-slopes, place, 1.0)


def _conditional_f(stages: list[_Contrasts], mixture: Floats, mixed: _Contrasts) -> _Strength:
    """Sanderson and Windmeijer's F. `mixed` is the mixture's own first stage, for its sampling variance."""
    values = mixture @ [stage.values for stage in stages]
    privacy = np.tensordot(mixture**2, [stage.privacy for stage in stages], 1)
    sampling, axes = np.linalg.eigh(mixed.covariance - mixed.privacy)
    precision = np.linalg.pinv((axes * sampling.clip(min=0)) @ axes.T + privacy, hermitian=True)
    freedom = len(values) - len(stages) + 1
    noise_share = min(float(np.sum(privacy * precision)) / len(values), 1.0)
    return _Strength(float(values @ precision @ values) / freedom, noise_share, freedom)


def _released_stage(first: Regression, count: int) -> FirstStage:
    slopes = first.estimate.slopes
    errors = np.hypot.reduce(first.errors.whole[:count], axis=1, initial=0)
    strongest = np.argmax(np.abs(slopes[:count]) / np.where(errors > 0, errors, np.inf))
    others = np.append(slopes[count:], first.estimate.intercept)
    return FirstStage(slopes[:count], others, float(slopes[strongest]) or 1.0)


def _in_own_terms(
    result: Estimate, stages: list[FirstStage], strengths: list[_Strength]
) -> Estimate:
    count = len(stages)
    widening = np.ones(len(result.errors))
    widening[:count] = [strength.widening for strength in strengths]
    result = replace(
        result,
        errors=np.where(
            np.isinf(widening), np.inf, result.errors * np.nan_to_num(widening, posinf=1)
        ),
        noise_shares=1 - (1 - np.asarray(result.noise_shares)) / widening**2,
        first_stages=tuple(zip(result.names, (each.f for each in strengths), strict=False)),
    )
    if (weakest := min(each.f for each in strengths)) < WEAK_F:
        given = " given the other endogenous terms" if count > 1 else ""
        note = (
            f"The instruments are weak: the first stage's F is {weakest:.3g}{given}, privacy noise "
            f"included, where about {WEAK_F:.0f} is needed. The estimates may be biased and the "
            "intervals too narrow."
        )
        result = result.with_cautions([Caution("weak instrument", note)])
    return result.changed(two_stage.to_own_terms(stages, len(widening)))
