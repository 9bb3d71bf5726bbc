"""The average effects of variables in a fitted model, with errors by the delta method.

An effect is a private mean over the rows. Its error has two parts: that of the model's coefficients, and
the noise in that mean. As in Stata and statsmodels, the rows' own covariates are taken as given.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dprobgd.arrays import Floats, Mask
from dprobgd.errors import NoEstimateError
from dprobgd.formula.variables import ModelVariable
from dprobgd.queries.columns import UsableUnits
from dprobgd.queries.effects import NonzeroSizes, NotZeroOrOne, RowEffects
from dprobgd.queries.groups import SumsByGroup
from dprobgd.queries.private_rows import PrivateRows
from dprobgd.sizes import CLEAR
from dprobgd.solver.curvature import raised
from dprobgd.solver.describing.counting import GroupCounter
from dprobgd.solver.estimate import Estimate
from dprobgd.solver.histograms import HistogramPlan, release_sizes
from dprobgd.solver.measuring.covariance import FOR_NOISY_VARIANCE
from dprobgd.table.changes import Change, FittedMean

# The fractions of the budget for the count of usable units, their total weight, and all tests for 0 and 1.
_FOR_COUNT = 0.02
_FOR_WEIGHT = 0.06
_FOR_KINDS = 0.08
# An effect's error takes this fraction of its budget, and a first rough mean this fraction of the rest.
_FOR_ERROR = 0.3
_FOR_ROUGH_MEAN = 0.3
# The histogram from which a mean's cap is chosen takes this fraction of that mean's budget.
_SIZES = HistogramPlan("effect sizes", precision=0.002, most=0.45)
# With fewer units than this many deviations of a count on an effect's budget, no cap can be chosen.
_LEAST_UNITS = 60


@dataclass(frozen=True)
class _Effect:
    """One average effect.

    Attributes:
        own: Marks the coefficients of the terms that have the variable.
        from_model: The error from the coefficients, as a row of a factor of the effects' covariance.
        noise: The deviation of the error from this release.
    """

    name: str
    value: float
    own: Mask
    from_model: Floats
    noise: float


def average_effects(
    data: PrivateRows,
    model: Estimate,
    mean: FittedMean,
    variables: list[ModelVariable],
    *,
    is_weighted: bool,
) -> tuple[Estimate, list[str]]:
    """Spend what is left of the budget. The names returned are those of the effects that are slopes."""
    names, factor = np.array([*model.names, ""][: len(model.errors)]), _error_factor(model)
    effects, changes, slopes = dict[str, _Effect | None](), list[tuple[Change, Mask]](), []
    usable = data.release("complete rows", UsableUnits(), _FOR_COUNT * data.budget.left).value[0]
    data.usable = float(np.clip(usable, 1, data.units)) / data.units
    for_kind = _FOR_KINDS * data.budget.left / len(variables)
    for variable in variables:
        if mean.family is None and variable.own_terms:
            for name in variable.own_terms:
                at = model.names.index(name)
                effects[name] = _Effect(
                    name, float(model.slopes[at]), names == name, factor[at], 0.0
                )
            continue
        own = np.isin(names, [name for group in variable.groups for name in group.names])
        for change in variable.level_changes or [_number_change(data, variable, for_kind)]:
            effects[change.name] = None
            changes.append((change, own))
            if change.slopes:
                slopes.append(change.name)

    if changes:
        data = data.with_slopes([change.slopes for change, _ in changes if change.slopes])
        averager = _Averager(
            data, len(changes), by_person=model.unit == "persons", is_weighted=is_weighted
        )
    for at, (change, own) in enumerate(changes):
        rows = averager.part(1 / (len(changes) - at))
        effects[change.name] = averager.effect(rows, mean, change, own, factor)
    data.budget.close()
    return _as_estimate(list(filter(None, effects.values())), model), slopes


def _error_factor(model: Estimate) -> Floats:
    """A matrix F for which FFᵀ is the coefficients' covariance. One with no interval counts as known."""
    assert model.correlations is not None
    values, axes = np.linalg.eigh(model.correlations)
    errors = np.where(np.isfinite(model.errors), model.errors, 0.0)
    return np.asarray(errors[:, None] * axes * np.sqrt(np.maximum(values, 0)))


def _number_change(data: PrivateRows, variable: ModelVariable, share: float) -> Change:
    others = data.release("indicators", NotZeroOrOne(variable.number_place), share)
    is_zero_or_one = others.value[0] < max(CLEAR * others.deviation, 1 / 2)
    # With so much noise, a variable with any values would pass for one with two.
    if 2 * CLEAR * others.deviation > data.usable_units:
        cause = f"the privacy noise hides whether {variable.column!r} is 0 or 1"
        raise NoEstimateError.too_few_rows(cause, int(data.units))
    return variable.number_change(is_zero_or_one=bool(is_zero_or_one))


class _Averager:
    """Private means over the rows of `data`, for so many `effects`. It first releases the total weight."""

    def __init__(
        self, data: PrivateRows, effects: int, *, by_person: bool, is_weighted: bool
    ) -> None:
        if data.usable_units < _LEAST_UNITS * data.budget.multiplier(data.budget.left / effects):
            raise NoEstimateError.too_few_rows("noise would swamp the effects", int(data.units))
        self._data = data
        counter = GroupCounter(
            rows := self.part(_FOR_WEIGHT), 1, by_person=by_person, is_weighted=is_weighted
        )
        total = counter.histogram("weights", np.empty((1, 0)), rows.budget.left)
        self._weighting, self._weight = (
            counter.weighting,
            max(float(total.value.sum()), total.deviation),
        )
        self._weight_error = total.deviation / self._weight

    def part(self, fraction: float, of: PrivateRows | None = None) -> PrivateRows:
        rows = (of or self._data).part(fraction)
        rows.usable = self._data.usable
        return rows

    def effect(
        self, rows: PrivateRows, mean: FittedMean, change: Change, own: Mask, factor: Floats
    ) -> _Effect:
        summand = RowEffects(mean, change, self._weighting)
        guess = float(np.linalg.norm(factor[own])) or 1.0
        gradient, noise = self._mean(
            self.part(_FOR_ERROR, rows), replace(summand, error_factor=factor), guess
        )
        # A mean's noise grows with how far the rows lie from the centre, so a rough mean comes first.
        guess = float(np.abs(mean.coefficients[own]).max()) or 1.0
        (centre,), rough = self._mean(self.part(_FOR_ROUGH_MEAN, rows), summand, guess)
        (rest,), error = self._mean(rows, replace(summand, centre=centre), abs(centre) + rough)
        error = math.hypot(error, rest * self._weight_error)

        seen, of_noise = float(gradient @ gradient), len(gradient) * noise**2
        deviation = noise * math.sqrt(4 * max(seen - of_noise, 0) + 2 * of_noise)
        deviation = math.hypot(deviation, 2 * seen * self._weight_error)
        variance = float(raised(np.array(seen - of_noise), FOR_NOISY_VARIANCE * deviation))
        return _Effect(
            change.name, centre + rest, own, gradient * math.sqrt(variance / seen), error
        )

    def _mean(self, rows: PrivateRows, summand: RowEffects, guess: float) -> tuple[Floats, float]:
        """The mean, and the error of each entry: its noise, and what the cap may have taken off."""
        guess *= self._weight / rows.usable_units
        sizes = release_sizes(rows, _SIZES, partial(NonzeroSizes, summand), guess)
        size, share = summand.shape[1], 0.999 * rows.budget.left
        cap = sizes.cap(rows.budget.multiplier(share))
        total = rows.release("average effects", SumsByGroup(summand, cap), share)
        clipped = sizes.units * float(sizes.excess(np.array(cap))) / math.sqrt(size)
        return total.value[0] / self._weight, math.hypot(total.deviation, clipped) / self._weight


def _as_estimate(effects: list[_Effect], model: Estimate) -> Estimate:
    """The effects as the terms of an estimate, each with the cautions of the terms that it goes through."""
    noises = np.array([effect.noise for effect in effects])
    factor = np.hstack([[effect.from_model for effect in effects], np.diag(noises)])
    errors = np.hypot.reduce(factor, axis=1)
    divisors = np.where(errors > 0, errors, 1.0)
    sampling = [1 - np.asarray(model.noise_shares)[effect.own].mean() for effect in effects]
    has_interval = [np.isfinite(model.errors[effect.own]).all() for effect in effects]
    reasons = np.array(model.reasons, object)
    return replace(
        model,
        names=[effect.name for effect in effects],
        slopes=np.array([effect.value for effect in effects]),
        intercept=0.0,
        errors=np.where(has_interval, errors, np.inf),
        dropped=[],
        correlations=(factor / divisors[:, None]) @ (factor / divisors[:, None]).T,
        noise_shares=1 - sampling * (1 - (noises / divisors) ** 2),
        cautions=[next(filter(None, reasons[effect.own]), "") for effect in effects],
        mean_slope=None,
    )
