"""Handing a design to the solver, and putting its estimate in the design's own terms."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from dprobgd.checks import Bounds
from dprobgd.formula.spec import Spec
from dprobgd.models.glm import GLM
from dprobgd.models.robust import linear_model
from dprobgd.queries.private_rows import PrivateRows
from dprobgd.solver.estimate import Estimate
from dprobgd.solver.freedom import Freedom, count_freedom, has_movers
from dprobgd.solver.problem import Clusters, Problem
from dprobgd.solver.regression import Regression, regress, scaled
from dprobgd.solver.scales.columns import Facts
from dprobgd.solver.scales.indicators import find_indicators
from dprobgd.solver.scales.location import Location
from dprobgd.solver.stages import in_two_stages
from dprobgd.solver.sweeping.columns import (
    NOT_SWEPT,
    SweptColumns,
    has_many_levels,
    swept_columns,
    without_effects,
)
from dprobgd.solver.together import Shorter, regress_together
from dprobgd.table.design import Design
from dprobgd.table.table import Outline
from dprobgd.table.terms import Group, Standing, Terms, bounds_of


def _problem_of(design: Design, bounds: Mapping[str, Bounds], contamination: float) -> Problem:
    terms, constant, family = design.terms, design.terms.constant_group, design.family
    groups, target = terms.solver_order, design.target.key
    numbers = [(key, group) for group in groups if not group.is_coded for key in group.keys]
    categories = [group.keys[group is constant :] for group in groups if group.is_coded]
    # No formula can give a term such a name.
    effects = [[f"| {at} {k}" for k in range(e.width)] for at, e in enumerate(design.effects)]
    ranges = [group.bounds(terms.features, bounds) for _, group in numbers]
    ranges.append(bounds_of(design.target.expression, design.target_features, bounds))
    if family:
        ranges[-1] = None if design.exposure else family.support.bounds or ranges[-1]
        target = f"| {family.name} {design.exposure and design.exposure.column} {target}"
    has_effects, clustering = bool(design.effects or design.is_within), design.clustering
    slopes_by_level = tuple(
        group.keys
        for group in groups
        if has_effects and group.numbers and [c.is_full for c in group.categories] == [True]
    )
    return Problem(
        [key for key, _ in numbers] + [key for keys in (*categories, *effects) for key in keys],
        GLM(family) if family else linear_model(contamination),
        terms.intercept or constant is not None or has_effects,
        {place: ends for place, ends in enumerate(ranges) if ends},
        [len(keys) for keys in (*categories, *effects) if keys],
        weighted=bool(design.weights or design.exposure),
        target=target,
        hidden=sum(map(len, effects)),
        has_effects=has_effects,
        clusters=Clusters(clustering.groups, clustering.count) if clustering else None,
        slopes_by_level=slopes_by_level,
    )


def _without_nested_effects(data: PrivateRows, design: Design) -> tuple[PrivateRows, Design]:
    """Leave out each effect between whose levels no person is seen to move.

    The person's own effect absorbs it.
    """
    effects = [effect for effect in design.effects if effect.width]
    for back in range(len(effects), 0, -1):
        if not has_movers(data, -back):
            data = data.without_effect(-back)
            del effects[-back]
    return data, replace(design, effects=tuple(effects))


def facts_for(design: Design, known: Facts) -> Facts:
    """The part of `known` that holds for a design's rows. Fits with its fixed effects can share this."""
    # Facts about whole columns serve only whole columns, and hidden levels are found anew for each charge.
    if design.subset or design.is_within:
        return Facts(whitened=[])
    return replace(known, categories={} if design.effects else known.categories, whitened=[])


def solve(
    data: PrivateRows,
    whole: Design,
    designs: list[Design],
    spec: Spec,
    outline: Outline,
    facts: Facts,
) -> list[Estimate]:
    """Spend what is left of the budget on `designs`, all of whose terms are in the `whole` design.

    `data` has the rows of `whole`. `facts` are released scales, and are added to.
    """
    freedom, bounds = count_freedom(data, whole), spec.declared(outline).bounds
    if whole.is_within:
        data, whole = _without_nested_effects(data, whole)

    def problem_of(design: Design) -> Problem:
        problem = _problem_of(replace(whole, terms=design.terms), bounds, spec.contamination)
        clusters = problem.clusters and replace(problem.clusters, count=freedom.clusters)
        by_person = outline.person is not None
        return replace(problem, by_person=by_person, described=True, clusters=clusters)

    problem, problems = problem_of(whole), list(map(problem_of, designs))
    widths = [effect.width for effect in whole.effects if effect.width]
    if count := whole.terms.count(Standing.ENDOGENOUS):
        fit, instruments = partial(_regress, whole, freedom), whole.terms.count(Standing.INSTRUMENT)
        found = [in_two_stages(fit, data, problem, facts, count, instruments)]
    elif spec.contamination or not has_many_levels(widths, is_within=whole.is_within):
        found = _fitted(whole, freedom, data, problem, problems, facts)
    elif swept := _swept(whole, data, problem, widths, facts):
        problem, *problems = (
            replace(without_effects(each, len(widths)), widths=[], bounds={})
            for each in (problem, *problems)
        )
        # The swept rows have each person's means taken out already.
        plain = replace(whole, is_within=False)
        found = list(
            map(
                swept.corrected, _fitted(plain, freedom, swept.rows, problem, problems, swept.facts)
            )
        )
    else:
        found = _fitted(whole, freedom, data, problem, problems, facts)
        found = [estimate.with_cautions([NOT_SWEPT]) for estimate in found]
    return [_in_own_terms(each, design.terms) for each, design in zip(found, designs, strict=True)]


def _in_own_terms(result: Estimate, terms: Terms) -> Estimate:
    if constant := terms.constant_group:
        result = _without_intercept(result, constant)
    shown = [group for group in terms.groups if group.standing is not Standing.INSTRUMENT]
    names = {
        key: name for group in shown for key, name in zip(group.keys, group.names, strict=True)
    }
    result = result.in_order(list(names), intercept=terms.intercept)
    return replace(
        result,
        names=list(names.values()),
        dropped=[names[key] for key in result.dropped],
        first_stages=tuple((names[key], strength) for key, strength in result.first_stages),
    )


def _regress(
    design: Design, freedom: Freedom, data: PrivateRows, problem: Problem, facts: Facts
) -> Regression:
    data, problem = _as_fitted(design, data, problem, facts)
    return freedom.applied(regress(data, problem, facts), problem, data.usable_units)


def _swept(
    design: Design, data: PrivateRows, problem: Problem, widths: list[int], facts: Facts
) -> SweptColumns | None:
    """The columns with the fixed effects swept out, or None if sweeps are seen not to serve."""
    problem = without_effects(problem, len(widths))
    terms = data.with_terms(list(range(problem.numbers)), list(range(len(problem.widths))))
    terms, problem = _as_fitted(design, terms, problem, facts)
    found, _ = scaled(terms, problem, facts)
    if design.is_within:
        data = data.with_several_rows()
    data.usable = terms.usable
    return swept_columns(data, problem, found, widths, is_within=design.is_within)


def _fitted(
    whole: Design,
    freedom: Freedom,
    data: PrivateRows,
    problem: Problem,
    problems: list[Problem],
    facts: Facts,
) -> list[Estimate]:
    """The estimates of `problems`, from one fit of `problem`, which has all their terms."""
    if len(problems) == 1:
        return [_regress(whole, freedom, data, problem, facts).estimate]
    fitted, models = _as_fitted(whole, data, problem, facts), []
    for own in problems:
        numbers = list(map(problem.names.index, own.names[: own.numbers]))
        categories = list(map(problem.category_terms.index, own.category_terms))
        models.append(Shorter(*_as_fitted(whole, data.with_terms(numbers, categories), own, facts)))
    found = regress_together(*fitted, models, facts)
    return [
        freedom.applied(regression, model.problem, model.data.usable_units).estimate
        for regression, model in zip(found, models, strict=True)
    ]


def _as_fitted(
    design: Design, data: PrivateRows, problem: Problem, facts: Facts
) -> tuple[PrivateRows, Problem]:
    """The rows and the problem, with each person's means taken out if the design has their effects."""
    if not design.is_within:
        return data, problem
    # Once demeaned, a 0/1 term is a number whose few large values would pass for a long tail. So its
    # scale is settled first: a category's is about known, and a slope by level may prove to be 0/1.
    scales = {name: (len(terms) + 4) ** -0.5 for terms in problem.category_terms for name in terms}
    by_level = {key for group in design.terms.groups if group.categories for key in group.keys}
    columns = [at for at in range(problem.numbers) if problem.names[at] in by_level]
    # Only the first model on these rows looks, and the others use what it found.
    if columns and not facts.bulks:
        found = find_indicators(data, data, columns, problem.bounds, [], problem.numbers).locations
        scales |= {problem.names[at]: place.scale for at, place in found.items() if place.scale}
    for name, scale in scales.items():
        facts.bulks[name] = facts.wholes[name, False] = Location(0.0, scale)
    return data.within_persons(), replace(problem, widths=[], bounds={})


def _without_intercept(result: Estimate, constant: Group) -> Estimate:
    """The intercept becomes the first of the group's terms, and is added to the others."""
    names = [*result.names, constant.keys[0]]
    change = np.eye(len(names))
    change[[names.index(key) for key in constant.keys], -1] = 1.0
    result = result.changed(change)
    return replace(
        result, names=names, slopes=np.append(result.slopes, result.intercept), intercept=0.0
    )
