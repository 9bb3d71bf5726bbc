"""From a raw table to a model, on one ledger. The command and `Analysis` both fit here."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

from dprobgd.analysis import advice, causes
from dprobgd.analysis.by_columns import ByColumns, NothingLeftError
from dprobgd.analysis.by_formula import ByFormula, TermsSoFar
from dprobgd.analysis.groupings import Groupings
from dprobgd.analysis.known import Known
from dprobgd.analysis.needs import number_column, schema_for
from dprobgd.analysis.options import FitOptions
from dprobgd.analysis.solving import problem_of, solve, without_nested_effects
from dprobgd.analysis.subsetting import Subsetting
from dprobgd.design.plan import Plan, Prepared
from dprobgd.design.terms import bounds_of
from dprobgd.errors import NoEstimateError
from dprobgd.models.families import FAMILIES
from dprobgd.privacy.budget import Budget
from dprobgd.reading.notes import gathered
from dprobgd.reporting.formula_model import FormulaModel
from dprobgd.reporting.model import TableModel
from dprobgd.schema.cell_notes import naming_doubtful_cells
from dprobgd.sources.dataset import Dataset
from dprobgd.sources.parts import Parts


class Fit:
    """Making one refuses all that can be refused at no cost. It does not look at the rows.

    `known` may hold what earlier fits released of the table, and receives what this one does.
    """

    def __init__(self, dataset: Dataset, options: FitOptions, known: Known | None = None) -> None:
        self._dataset, self._options = dataset, options
        self._known = known or Known()
        self._schema = schema = schema_for(dataset, options, self._known)
        self._weights = weights = number_column(dataset, schema, "weights", options.weights)
        self._exposure = number_column(dataset, schema, "exposures", options.exposure)
        self._subsetting = Subsetting(dataset, schema, options.subset)
        self._groupings = Groupings(dataset, schema, options)
        self._prepared: Parts[Prepared] | None = None
        self._planner: ByFormula | ByColumns
        if options.formula:
            self._planner = ByFormula(dataset, schema, options.formula, weights)
        else:
            target, reserved = options.target or "", [self._exposure, self._groupings.cluster]
            reserved += self._subsetting.columns
            self._planner = ByColumns(
                dataset, schema, target, weights, options.fit_intercept, reserved
            )

    def terms_so_far(self) -> TermsSoFar:
        """Of a formula."""
        assert isinstance(self._planner, ByFormula)
        return self._planner.terms_so_far()

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Swap an error of `run` for one that names its cause. That is read from raw cells."""
        dataset, planner = self._dataset, self._planner
        try:
            with naming_doubtful_cells(dataset):
                yield
        except NothingLeftError:
            causes.name_other_cause(dataset, planner.targets, planner.numbers, self._options.na)
            raise
        except NoEstimateError as error:
            self._subsetting.refuse_if_empty()
            numbers = planner.numbers | {*filter(None, [self._weights, self._exposure])}
            causes.refuse_undated(dataset, planner.dates, self._options.na)
            causes.name_other_cause(
                dataset, planner.targets, numbers, self._options.na, planner.categories
            )
            if self._prepared is not None:
                causes.name_unusable_rows(self._prepared)
            if dataset.person is None:
                raise
            cause = str(error).rstrip(".")
            raise NoEstimateError(f"{cause}. Here each person counts as one row.") from None

    def run(self, budget: Budget, notes: list[str]) -> TableModel:
        """Spend `budget`. No cell decides whether or how this fails, except through a release.

        What the data holder should know is added to `notes`, also if the fit fails. That is not
        private.
        """
        dataset, options, declared = self._dataset, self._options, self._schema.declared
        subset = self._subsetting.settle(budget)
        plan, published = self._planner.settle(budget, notes)
        plan, doubts = self._groupings.settle(replace(plan, subset=subset), budget)
        if options.family:
            plan = replace(plan, family=FAMILIES[options.family])
        if self._exposure:
            self._schema.settle_marks([self._exposure], budget)
            plan = replace(plan, exposure=self._schema.number(self._exposure))
        prepared = dataset.parts.map(plan.prepare)
        notes += gathered(partial(advice.on_fit, prepared, plan, declared, options))
        self._prepared, by_person = prepared, dataset.person is not None
        rows, plan = without_nested_effects(prepared.map(attrgetter("rows")), plan, budget)
        problem = replace(
            problem_of(plan, declared.bounds, options.contamination),
            by_person=by_person,
            # Clustered errors need the count of rows.
            described=bool(by_person or options.formula or plan.clustering or plan.family),
        )
        result = solve(rows, plan, problem, budget, self._known.facts).with_cautions(doubts)
        shown = len(options.formula.needs) if options.formula else None
        return (FormulaModel if options.formula else TableModel)(
            plan.target.name,
            list(plan.design.features[:shown]),
            options.na,
            self._parameters(plan),
            replace(result, notes=published + result.notes),
            options.format,
            formula=options.formula.text if options.formula else None,
            person=dataset.person,
            weights=self._weights,
            family=options.family,
            exposure=plan.exposure,
            cluster=self._groupings.cluster,
            subset=options.subset.text if options.subset else None,
        )

    def _parameters(self, plan: Plan) -> dict[str, Any]:
        design, bounds = plan.design, self._schema.declared.bounds
        return {
            "contamination": self._options.contamination,
            "fit_intercept": design.intercept,
            "bounds": {
                name: ends
                for group in design.groups
                if (ends := group.bounds(design.features, bounds))
                for name in group.names
            },
            "target_bounds": bounds_of(plan.target.expression, plan.target_features, bounds),
        }
