"""Summary statistics of several variables, on one ledger."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dprobgd.arrays import Mask
from dprobgd.checks import Bounds
from dprobgd.errors import NoEstimateError
from dprobgd.models.least_squares import LeastSquares
from dprobgd.queries.paid_table import PaidTable
from dprobgd.queries.private_rows import PrivateRows
from dprobgd.solver.describing import counting
from dprobgd.solver.describing.counting import GroupCounter, GroupEstimates
from dprobgd.solver.describing.moments import SKEWED, moments, with_skew_marked
from dprobgd.solver.describing.quartiles import QUARTILES, of_two_values, quartiles
from dprobgd.solver.problem import Problem
from dprobgd.solver.scales.columns import Facts
from dprobgd.table.design import Described
from dprobgd.table.features import POOLED
from dprobgd.table.terms import bounds_of

# A number gets this many times a category's part of the budget, since it has five statistics.
_NUMBER_WEIGHT = 4
# The counts of the groups take this part of a category's budget, and its shares take the rest.
_CATEGORY_COUNTS = 0.3
# The counts of the groups take this part of a number's budget.
_NUMBER_COUNTS = 0.1
# The total takes this part of what is then left. It has the most rows, and so needs the least.
_FOR_TOTAL = 0.25
# The mean and the standard deviation take this part of a number's budget, and the quartiles the rest.
_FOR_MOMENTS = 0.7
# A group is described if its count is this many times its error.
_SEEN = 2.0
# The statistic of a variable that is 0 or 1: the share of the rows in which it is 1.
SHARE = "share"
# Each statistic of a variable by its name, with an entry for each group.
_Statistics = Iterator[tuple[str, GroupEstimates]]


@dataclass(frozen=True)
class Statistic:
    """One cell of the table. `is_across_groups` marks a total or a difference."""

    variable: str
    group: str
    statistic: str
    estimate: float
    std_error: float
    caution: str = ""
    is_across_groups: bool = False


def describe_variables(
    table: PaidTable, variables: list[Described], bounds: Mapping[str, Bounds], facts: Facts
) -> tuple[list[Statistic], list[str]]:
    """Spend what is left of the budget. The notes that are returned may be published."""
    statistics, notes, failure = list[Statistic](), list[str](), None
    weights = [1 if each.levels else _NUMBER_WEIGHT for each in variables]
    by_person = table.outline.person is not None
    for at, variable in enumerate(variables):
        data = table.values(variable).part(weights[at] / sum(weights[at:]))
        try:
            # Whatever was paid for is kept, even if a later statistic fails.
            statistics.extend(_statistics(data, variable, bounds, facts, by_person=by_person))
        except NoEstimateError as error:
            failure = failure or error
            notes.append(f"{variable.factor.name!r} is not described in full: {error}")
    if failure and all(each.statistic == "count" for each in statistics):
        raise failure
    if any(each.caution in (SKEWED, "extreme rows", "implausible") for each in statistics):
        notes.append(
            "The standard deviation of a skewed variable, and with extreme rows its mean too, rests "
            "on a few values, whose influence is capped for privacy. It may be far too low. The "
            "quartiles are not affected."
        )
    if any(each.statistic == f"share of {POOLED}" for each in statistics):
        notes.append(
            f"Levels that are too rare to be named, or not declared, are pooled as {POOLED}."
        )
    table.budget.close()
    return statistics, notes


def _statistics(
    data: PrivateRows,
    variable: Described,
    bounds: Mapping[str, Bounds],
    facts: Facts,
    *,
    by_person: bool,
) -> Iterator[Statistic]:
    """The statistics of one variable in each group, and then in all groups together."""
    groups, total = variable.groups, _distinct("total", variable.groups)
    for_counts = data.part(_CATEGORY_COUNTS if variable.levels else _NUMBER_COUNTS)
    counts = counting.counts(for_counts, len(groups), by_person=by_person)
    rows = min(counts.values.sum(), math.inf if by_person else data.units)
    of_all = GroupEstimates(np.array([rows]), np.hypot.reduce(counts.errors)[None])
    yield from _listed(variable, groups, "count", counts)
    if variable.by:
        yield from _listed(variable, [total], "count", of_all)
    if not _is_seen(counts).any():
        cause = "the privacy noise hides the count of every group"
        raise NoEstimateError.too_few_rows(cause, int(data.units))

    # Facts about whole columns serve only whole columns.
    facts = Facts() if variable.subset else facts
    ends = bounds_of(variable.factor.expression, variable.features, bounds)
    problem = Problem(
        names=[],
        model=LeastSquares(),
        intercept=True,
        bounds={0: ends} if ends else {},
        by_person=by_person,
        weighted=variable.weights is not None,
        target=variable.factor.key,
    )
    levels = variable.levels
    estimates = partial(_of_category, levels) if levels else partial(_of_number, facts)
    own = data.part(1 - _FOR_TOTAL) if variable.by else data
    for name, found in estimates(own, problem, counts):
        yield from _listed(variable, groups, name, found)
        if len(groups) == 2 and found.difference:
            yield from _listed(variable, [_distinct("difference", groups)], name, found.difference)
    if variable.by:
        for name, found in estimates(data.in_one_group(), problem, of_all):
            yield from _listed(variable, [total], name, found)


def _is_seen(counts: GroupEstimates) -> Mask:
    """Whether each group's count shows through the noise."""
    return counts.values > _SEEN * counts.errors


def _distinct(name: str, groups: list[str]) -> str:
    while name in groups:
        name += "'"
    return name


def _counter(data: PrivateRows, problem: Problem, counts: GroupEstimates) -> GroupCounter:
    groups = len(counts.values)
    return GroupCounter(data, groups, by_person=problem.by_person, is_weighted=problem.weighted)


def _column(found: GroupEstimates, at: int, counts: GroupEstimates) -> GroupEstimates:
    """One statistic of `found`, for the groups whose count shows through the noise."""
    is_seen = _is_seen(counts)
    values = np.where(is_seen, found.values[:, at], np.nan)
    errors = np.where(is_seen, found.errors[:, at], np.nan)
    return GroupEstimates(values, errors, ["" if seen else "too few rows" for seen in is_seen])


def _of_category(
    levels: list[str], data: PrivateRows, problem: Problem, counts: GroupEstimates
) -> _Statistics:
    shares = counting.level_shares(_counter(data, problem, counts), len(levels))
    for at, name in enumerate([*levels, POOLED][: shares.values.shape[1]]):
        found = _column(shares, at, counts)
        # Two groups have different rows, so their shares are taken to be independent.
        first, last = found.values[[0, -1]]
        error, caution = np.hypot(*found.errors[[0, -1]]), max(found.cautions)
        difference = GroupEstimates(np.array([last - first]), np.array([error]), [caution])
        yield f"share of {name}", replace(found, difference=difference)


def _of_number(
    facts: Facts, data: PrivateRows, problem: Problem, counts: GroupEstimates
) -> _Statistics:
    largest_first = np.argsort(-counts.values, kind="stable")
    order = largest_first[_is_seen(counts)[largest_first]]
    means, deviations = moments(data.part(_FOR_MOMENTS), problem, facts, order, len(counts.values))
    yield "mean", means
    place, values = facts.bulks.get(problem.target), None
    if place and place.is_indicator and place.usual is not None:
        values = sorted([place.usual, place.usual + place.jump])
    if values == [0, 1]:
        yield "std", deviations
        yield SHARE, means
        return
    if values:
        found = of_two_values(means, *values)
    else:
        found = quartiles(_counter(data, problem, counts), means, deviations)
        deviations = with_skew_marked(deviations, means, found.values[:, 1])
    yield "std", deviations
    for at, level in enumerate(QUARTILES):
        yield f"{level:.0%}", _column(found, at, counts)


def _listed(
    variable: Described, groups: list[str], name: str, found: GroupEstimates
) -> list[Statistic]:
    cautions = found.cautions or [""] * len(found.values)
    cells = zip(groups, found.values.tolist(), found.errors.tolist(), cautions, strict=True)
    is_across = groups != variable.groups
    return [Statistic(variable.factor.name, g, name, v, e, c, is_across) for g, v, e, c in cells]
