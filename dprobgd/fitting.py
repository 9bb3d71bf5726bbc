"""What both front ends do with a `PrivateTable` and a `Spec`: fit, describe and average effects.

Each function first checks the request at no cost, so that whatever can be refused in advance is refused
before any budget is charged.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from dprobgd.checks import Bounds
from dprobgd.errors import Caution, InputError, NoEstimateError
from dprobgd.formula.spec import Spec
from dprobgd.formula.variables import ModelVariable
from dprobgd.models.families import FAMILIES
from dprobgd.queries.paid_table import PaidTable
from dprobgd.queries.private_table import PrivateTable
from dprobgd.results.description import Description
from dprobgd.results.effects import Effects, note_on_effects
from dprobgd.results.known import from_document, to_document
from dprobgd.results.model_summary import effects_of
from dprobgd.results.result import Result
from dprobgd.schema.lists import PlannedModel, Planners, fit_fractions, whole_design
from dprobgd.schema.planner import Planner
from dprobgd.solver.describing.variables import describe_variables
from dprobgd.solver.designs import facts_for, solve
from dprobgd.solver.effects import average_effects
from dprobgd.solver.estimate import Estimate, MeanSlope
from dprobgd.solver.scales.columns import Facts
from dprobgd.table.changes import FittedMean
from dprobgd.table.design import Design
from dprobgd.table.features import Feature
from dprobgd.table.terms import Standing, bounds_of


@contextmanager
def _paying(
    table: PrivateTable, spec: Spec, share: float, shows_progress: bool
) -> Iterator[tuple[PaidTable, Planners, Facts]]:
    """Check `spec`, charge `share`, and yield what a fit needs.

    What the fit releases about the columns is kept for later fits, even if this one fails.
    """
    known = from_document(table.released())
    planners = Planners(table.outline, spec, known)
    with table.spend(spec, share, planners.uses, shows_progress=shows_progress) as paid:
        try:
            yield paid, planners, known.facts
        finally:
            table.keep(to_document(known))


def fit(
    table: PrivateTable, spec: Spec, share: float, *, shows_progress: bool = False
) -> list[Result]:
    """Spend `share` of the budget on the models of `spec`."""
    with _paying(table, spec, share, shows_progress) as (paid, planners, known):
        fits = planners.fits(paid)
        estimates = _estimates(paid, spec, fits, known)
        paid.budget.close()
    results = {
        model.place: _result(paid, spec, model, models, estimates[model.place])
        for models in fits
        for model in models
    }
    return [results[place] for place in sorted(results)]


def _estimates(
    paid: PaidTable, spec: Spec, fits: list[list[PlannedModel]], known: Facts
) -> dict[int, Estimate]:
    """Each model's estimate, by its place. A fit that stops does not take the others with it."""
    fractions = fit_fractions(fits)
    estimates, failures, shared = dict[int, Estimate](), [], dict[object, Facts]()
    for at, models in enumerate(fits):
        designs = [model.design for model in models]
        whole = whole_design(designs)
        facts = shared.setdefault((whole.effects, whole.is_within), facts_for(whole, known))
        formulas = [spec.formulas[model.place] for model in models if spec.formula]
        data = paid.rows(whole, formulas).part(fractions[at] / sum(fractions[at:]))
        try:
            found = solve(data, whole, designs, spec, paid.outline, facts)
        except NoEstimateError as error:
            failures.append(error)
            found = [_no_estimate(paid, spec, design, error) for design in designs]
        estimates |= {model.place: own for model, own in zip(models, found, strict=True)}
    if len(failures) == len(fits):
        # The last fit is the one whose cells are searched for the cause.
        raise failures[-1]
    return estimates


def _no_estimate(paid: PaidTable, spec: Spec, design: Design, cause: NoEstimateError) -> Estimate:
    """What stands in a list for a model whose fit stopped: zeros with no intervals."""
    groups = [g for g in design.terms.groups if g.standing is not Standing.INSTRUMENT]
    names = [name for group in groups for name in group.names]
    size, note = len(names) + design.terms.intercept, f"This model has no estimate: {cause}"
    return Estimate(
        names,
        slopes=np.zeros(len(names)),
        intercept=0.0,
        errors=np.full(size, math.inf),
        rows=paid.outline.units,
        dropped=[],
        notes=[],
        privacy=paid.report(),
        contamination=spec.contamination,
        unit=paid.outline.unit,
        correlations=np.eye(size),
        noise_shares=np.ones(size),
        mean_slope=MeanSlope(0.0, 0.0, np.zeros(size)) if spec.family else None,
    ).with_cautions([Caution("no estimate", note)])


def _result(
    paid: PaidTable, spec: Spec, model: PlannedModel, of_fit: list[PlannedModel], estimate: Estimate
) -> Result:
    design, planner, formulas = model.design, model.planner, spec.formulas
    formula = formulas[model.place] if formulas else None
    estimate = replace(estimate.with_cautions(model.cautions), privacy=paid.report())
    # The columns that serve only as instruments come last, and no prediction needs them.
    feature_count = len(formula.needs) if formula else None
    return Result(
        target=design.target.name,
        features=list(design.terms.features[:feature_count]),
        na=spec.na,
        parameters=_parameters(design, spec, planner),
        estimate=estimate,
        format=spec.format,
        formula=formula.text if formula else None,
        person=paid.outline.person,
        weights=planner.weights,
        share=paid.share,
        budget_id=paid.budget_id,
        family=spec.family,
        exposure=design.exposure,
        cluster=planner.cluster,
        subset=spec.subset.text if spec.subset else None,
        charged_together=len(spec.each),
        same_rows_as=tuple(formulas[other.place].text for other in of_fit if other is not model),
    )


def _parameters(design: Design, spec: Spec, planner: Planner) -> dict[str, Any]:
    """The arguments with which `DPRobustRegressor` would fit the same terms."""
    terms, declared = design.terms, planner.declared.bounds
    bounds: dict[str, Bounds] = {}
    for group in terms.groups:
        if ends := group.bounds(terms.features, declared):
            bounds |= dict.fromkeys(group.names, ends)
    return {
        "contamination": spec.contamination,
        "fit_intercept": terms.intercept,
        "bounds": bounds,
        "target_bounds": bounds_of(design.target.expression, design.target_features, declared),
    }


def describe(
    table: PrivateTable, spec: Spec, share: float, *, shows_progress: bool = False
) -> Description:
    """Spend `share` of the budget on summary statistics of the variables of `spec`."""
    with _paying(table, spec, share, shows_progress) as (paid, planners, facts):
        (planner,) = planners.each
        variables = planner.variables(paid)
        statistics, notes = describe_variables(paid, variables, planner.declared.bounds, facts)
    by = variables[0].by
    return Description(
        statistics,
        notes,
        paid.report(),
        table.outline.units,
        table.outline.unit,
        by=by.column if by else None,
        weights=planner.weights,
        subset=spec.subset.text if spec.subset else None,
        share=paid.share,
        budget_id=paid.budget_id,
    )


def effects(
    model: Result,
    variables: list[ModelVariable],
    table: PrivateTable,
    spec: Spec,
    share: float,
    *,
    shows_progress: bool = False,
) -> Effects:
    """Spend `share` on the average effects of `variables`. `spec` is that of the model's fit."""
    _refuse_other_budget(model, table)
    terms, family = model.terms, FAMILIES.get(model.family or "")
    if absent := {feature.column for feature in terms.features} - set(table.outline.columns):
        raise InputError(
            f"the table has no column {min(absent)!r}, which the model was fitted with"
        )
    if effects_of(model) and (unknown := [v.column for v in variables if not v.has_main_effect]):
        raise InputError(
            f"{unknown[0]!r} is only in interactions, and the fixed effects may hold its main effect, so "
            "its total effect is not known; test combinations of its terms with t_test"
        )
    if not np.isfinite(model.estimate.errors).any():
        raise InputError("the model has no interval for any term, so its effects would have none")
    coefficients = np.append(model.coef_, model.intercept_)[: len(model.estimate.errors)]
    with _paying(table, spec, share, shows_progress) as (paid, planners, _):
        design = whole_design([planner.without_groupings(paid)[0] for planner in planners.each])
        groupings = planners.each[0].groupings
        design = replace(design, is_within=groupings.is_within)
        # A feature with no levels tells only whether a cell is missing.
        required = tuple(Feature(name, ()) for name in groupings.columns)
        estimate, slopes = average_effects(
            paid.features(design, terms.features, required),
            model.estimate,
            FittedMean(terms, coefficients, family),
            variables,
            is_weighted=bool(design.weights or design.exposure),
        )
    notes = [note_on_effects(estimate.names, slopes, model), *estimate.notes]
    estimate = replace(estimate, notes=notes, privacy=paid.report())
    paid_for = replace(
        model, estimate=estimate, share=paid.share, budget_id=paid.budget_id, charged_together=1
    )
    return Effects(**vars(paid_for))


def _refuse_other_budget(model: Result, table: PrivateTable) -> None:
    """Effects give away the model's coefficients, so this budget's guarantee must cover those too."""
    account, privacy = table.account, model.privacy_
    if account.is_rehearsal:
        return
    # A copy of a budget file has its identity, but not the charges that were made since.
    is_charged = (model.budget_id, privacy.epsilon) == (account.identity, account.epsilon) and any(
        charge.share == model.share and str(model.formula) in charge.model
        for charge in account.charges
    )
    if not is_charged or (privacy.seeded and not table.is_seeded):
        raise InputError(
            "effects need a model that was fitted on this budget, and seeded only if this analysis is; "
            "the guarantee would not cover any other. Nothing was spent"
        )
