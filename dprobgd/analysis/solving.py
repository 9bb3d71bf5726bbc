"""Handing a plan to the solver, and putting its result in the design's own terms."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from dprobgd.analysis.stages import in_two_stages
from dprobgd.auto.problem import OF_A_MEAN, Clusters, Problem, Tail
from dprobgd.auto.regression import regress
from dprobgd.auto.result import Result
from dprobgd.auto.scales.columns import Facts
from dprobgd.auto.scales.location import Location
from dprobgd.bounds import Bounds
from dprobgd.design.plan import Plan
from dprobgd.design.terms import Group, Standing, bounds_of
from dprobgd.design.within import within_persons, without_effect
from dprobgd.models.glm import GLM
from dprobgd.models.robust import linear_model
from dprobgd.privacy.budget import Budget
from dprobgd.queries.columns import Movers
from dprobgd.queries.partitioned import PartitionedRows
from dprobgd.queries.private_data import PrivateData
from dprobgd.queries.rows import Rows
from dprobgd.sizes import SEEN
from dprobgd.sources.parts import Parts
from dprobgd.threads import private_arithmetic

# The count only has to tell none from some, so a small part of what is left of the budget serves.
_FOR_MOVERS = 0.005


def problem_of(plan: Plan, bounds: Mapping[str, Bounds], contamination: float) -> Problem:
    design, constant, family = plan.design, plan.design.constant_group, plan.family
    groups, target = design.solver_order, plan.target.key
    numbers = [(key, group) for group in groups if not group.is_coded for key in group.keys]
    categories = [group.keys[group is constant :] for group in groups if group.is_coded]
    # No formula can give a term such a name.
    effects = [[f"| {at} {k}" for k in range(e.width)] for at, e in enumerate(plan.effects)]
    ranges = [group.bounds(design.features, bounds) for _, group in numbers]
    ranges.append(bounds_of(plan.target.expression, plan.target_features, bounds))
    if family:
        ranges[-1] = None if plan.exposure else family.support.bounds or ranges[-1]
        target = f"| {family.name} {plan.exposure and plan.exposure.column} {target}"
    has_effects, clustering = bool(plan.effects or plan.is_within), plan.clustering
    return Problem(
        [key for key, _ in numbers] + [key for keys in (*categories, *effects) for key in keys],
        GLM(family) if family else linear_model(contamination),
        design.intercept or constant is not None or has_effects,
        {place: ends for place, ends in enumerate(ranges) if ends},
        [len(keys) for keys in (*categories, *effects) if keys],
        weighted=bool(plan.weights or plan.exposure),
        target=target,
        hidden=sum(map(len, effects)),
        has_effects=has_effects,
        tail=Tail() if design.groups else OF_A_MEAN,
        clusters=Clusters(clustering.groups, clustering.count) if clustering else None,
    )


def without_nested_effects(
    rows: Parts[Rows], plan: Plan, budget: Budget
) -> tuple[Parts[Rows], Plan]:
    """An effect between whose levels no one is seen to move is absorbed by the person's, and left out."""
    if not plan.is_within:
        return rows, plan
    effects = [effect for effect in plan.effects if effect.width]
    for back in range(len(effects), 0, -1):
        data = PrivateData(PartitionedRows(rows), budget)
        movers = data.release("hidden levels", Movers(-back), _FOR_MOVERS * budget.left)
        if movers.value[0] < max(SEEN * movers.deviation, 1 / 2):
            rows = rows.map(partial(without_effect, -back))
            del effects[-back]
    return rows, replace(plan, effects=tuple(effects))


def solve(rows: Parts[Rows], plan: Plan, problem: Problem, budget: Budget, facts: Facts) -> Result:
    design = plan.design
    # What is known of whole columns serves only whole columns, and hidden levels are found anew each time.
    if plan.subset or plan.is_within:
        facts = Facts()
    elif plan.effects:
        facts = replace(facts, categories={})
    fit = partial(_regress, plan)
    if count := design.count(Standing.ENDOGENOUS):
        result = in_two_stages(
            fit, rows, problem, budget, facts, count, design.count(Standing.INSTRUMENT)
        )
    else:
        result = fit(rows, problem, budget, facts)
    if constant := design.constant_group:
        result = _without_intercept(result, constant)
    shown = [group for group in design.groups if group.standing is not Standing.INSTRUMENT]
    names = {
        key: name for group in shown for key, name in zip(group.keys, group.names, strict=True)
    }
    result = result.in_order(list(names), intercept=design.intercept)
    return replace(
        result,
        names=list(names.values()),
        dropped=[names[key] for key in result.dropped],
        first_stages=tuple((names[key], strength) for key, strength in result.first_stages),
    )


def _regress(
    plan: Plan, rows: Parts[Rows], problem: Problem, budget: Budget, facts: Facts
) -> Result:
    if plan.is_within:
        rows, problem = rows.map(within_persons), _within(problem, facts)
    with private_arithmetic():
        result = regress(PrivateData(PartitionedRows(rows), budget), problem, facts)
    return _for_small_samples(result, plan, problem)


def _within(problem: Problem, facts: Facts) -> Problem:
    """Demeaned indicators are numbers. Their scales are about known, so they are added to `facts`."""
    for terms in problem.category_terms:
        place = Location(0.0, math.sqrt(1 / (len(terms) + 4)))
        facts.bulks |= dict.fromkeys(terms, place)
        facts.wholes |= {(term, False): place for term in terms}
    return replace(problem, widths=[], bounds={})


def _without_intercept(result: Result, constant: Group) -> Result:
    """The intercept becomes the first of the group's terms, and is added to the others."""
    names = [*result.names, constant.keys[0]]
    change = np.eye(len(names))
    change[[names.index(key) for key in constant.keys], -1] = 1.0
    result = result.changed(change)
    return replace(
        result, names=names, slopes=np.append(result.slopes, result.intercept), intercept=0.0
    )


def _for_small_samples(result: Result, plan: Plan, problem: Problem) -> Result:
    """With the factor G/(G − 1) · (N − 1)/(N − K) of Stata and fixest, for clusters or fixed effects."""
    if not (problem.by_person or problem.clusters or problem.has_effects):
        return result
    size, freedom = len(result.errors), math.inf
    # The count of rows is noisy, and must not make the factor explode.
    rows = max(2.0 * size, result.rows if math.isnan(result.rows_used) else result.rows_used)
    clusters = result.rows if problem.by_person else rows
    if clustering := plan.clustering:
        clusters, freedom = clustering.count, clustering.count - 1
        size -= sum(e.width for e in plan.effects if e.features == (clustering.feature,))
    factor = clusters / max(clusters - 1, 1) * (rows - 1) / (rows - size)
    return replace(result, errors=result.errors * math.sqrt(factor), degrees_of_freedom=freedom)
