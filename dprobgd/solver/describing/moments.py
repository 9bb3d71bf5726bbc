"""Means and standard deviations by group: least squares on the groups, of y and of its squared residual."""

from dataclasses import replace

import numpy as np

from dprobgd.arrays import Floats, Ints
from dprobgd.queries.private_rows import PrivateRows
from dprobgd.solver.describing.counting import GroupEstimates
from dprobgd.solver.problem import Problem
from dprobgd.solver.regression import regress
from dprobgd.solver.scales.columns import Facts
from dprobgd.solver.scales.location import Location

# The mean also pays for the variable's scale.
_FOR_THE_MEAN = 0.7
# A variable is skewed if its mean is this many deviations from its median; 0.31 if it is exponential.
_SKEWED = 0.12
# Skew does no harm if noise is under this part of the variance, since next to nothing is then clipped.
_UNCLIPPED = 0.02
SKEWED = "may be skewed"
# The square of a normal value has a deviation of this many times its mean.
_SQUARES_SPREAD = 2**0.5


def _by_group(data: PrivateRows, problem: Problem, facts: Facts, terms: Ints) -> GroupEstimates:
    result = regress(data, problem, facts).estimate
    difference = GroupEstimates(np.array([np.nan]), np.array([np.nan]), ["too few rows"])
    if len(result.names) == 1 and len(terms) == 2:
        # The slope's own error allows for persons who have rows in both groups.
        sign = terms[1] - terms[0]
        difference = GroupEstimates(sign * result.slopes, result.errors[:1], result.reasons[:1])
    change = np.eye(len(result.errors))
    change[:, -1] = 1.0
    result = result.changed(change)
    # The reference is last. So is, for a group that was left out, NaN.
    places = np.where(terms > 0, terms - 1, terms - 2 + (terms < 0) * 2)
    values = np.append(result.slopes, [result.intercept, np.nan])[places]
    noise_share = float(np.mean(np.asarray(result.noise_shares)))
    cautions = np.array([*result.reasons, "too few rows"])[places].tolist()
    errors = np.append(result.errors, np.nan)[places]
    return GroupEstimates(values, errors, cautions, noise_share, difference)


def _of_two_values(means: GroupEstimates, usual: float, jump: float) -> GroupEstimates:
    def deviations(values: Floats) -> Floats:
        shares = np.clip((values - usual) / jump, 0, 1)
        return np.asarray(abs(jump) * np.sqrt(shares * (1 - shares)))

    values = deviations(means.values)
    gaps = [np.abs(deviations(means.values + side * means.errors) - values) for side in (-1, 1)]
    errors = np.where(np.isinf(means.errors), np.inf, np.max(gaps, axis=0))
    return replace(means, values=values, errors=errors, difference=None)


def _of_squares(place: Location) -> Location:
    """If most rows share a value, the others hold the variance, and must not be taken for outliers."""
    squares = Location(place.scale**2, _SQUARES_SPREAD * place.scale**2)
    if place.usual is None:
        return squares
    jump, scale = place.jump**2, max(place.density**0.5 * place.jump**2, squares.scale)
    return replace(squares, scale=scale, usual=0.0, density=place.density, jump=jump)


def moments(
    data: PrivateRows, problem: Problem, facts: Facts, order: Ints, groups: int
) -> tuple[GroupEstimates, GroupEstimates]:
    """For the groups of `order`, the largest first. `problem` has no terms yet."""
    terms = np.full(groups, -1)
    terms[order] = np.arange(len(order))
    names = [f"group {group}" for group in order[1:]]
    problem = replace(problem, names=names, widths=[len(names)] if names else [])
    facts = replace(facts, categories={})
    means = _by_group(data.on_groups(terms).part(_FOR_THE_MEAN), problem, facts, terms)
    if (place := facts.bulks.get(problem.target)) is None:
        return means, replace(means, values=0 * means.values + 0.0, difference=None)

    if place.is_indicator and place.usual is not None:
        return means, _of_two_values(means, place.usual, place.jump)

    known = _of_squares(place)
    facts, data = (
        replace(facts, bulks={problem.target: known}),
        data.on_groups(terms, means.values).part(1.0),
    )
    variances = _by_group(data, replace(problem, bounds={}), facts, terms)
    deviations = np.sqrt(np.maximum(variances.values, 0))
    errors = np.sqrt(deviations**2 + variances.errors) - deviations
    return means, replace(variances, values=deviations, errors=errors, difference=None)


def with_skew_marked(
    deviations: GroupEstimates, means: GroupEstimates, medians: Floats
) -> GroupEstimates:
    """The few rows in a long tail hold much of the variance, and no count can tell how much."""
    is_skewed = np.abs(means.values - medians) > _SKEWED * deviations.values
    marks = is_skewed & (deviations.noise_share > _UNCLIPPED)
    pairs = zip(deviations.cautions, marks.tolist(), strict=True)
    return replace(deviations, cautions=[own or SKEWED * mark for own, mark in pairs])
