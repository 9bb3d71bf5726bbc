"""From a raw table to summary statistics, on one ledger."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from dprobgd.analysis import advice, causes
from dprobgd.analysis.known import Known
from dprobgd.analysis.needs import Needs, number_column, schema_for
from dprobgd.analysis.options import FitOptions
from dprobgd.analysis.subsetting import Subsetting
from dprobgd.auto.problem import Problem
from dprobgd.auto.scales.columns import Facts
from dprobgd.describing import counting
from dprobgd.describing.counting import Estimates, GroupCounter
from dprobgd.describing.moments import SKEWED, moments, with_skew_marked
from dprobgd.describing.quartiles import QUARTILES, of_two_values, quartiles
from dprobgd.design.described import Described, level_names
from dprobgd.design.terms import bounds_of
from dprobgd.errors import InputError, NoEstimateError
from dprobgd.formula.factors import Need, Role
from dprobgd.models.least_squares import LeastSquares
from dprobgd.privacy.budget import Budget
from dprobgd.queries.partitioned import PartitionedRows
from dprobgd.queries.private_data import PrivateData
from dprobgd.queries.rows import Rows
from dprobgd.reading.notes import gathered
from dprobgd.reporting.description import Description, Statistic
from dprobgd.schema.cell_notes import naming_doubtful_cells
from dprobgd.sources.dataset import Dataset
from dprobgd.sources.parts import Parts
from dprobgd.threads import private_arithmetic

# A number gets this many times a category's part of the budget.
_NUMBER_WEIGHT = 4
# Of a category's part, the counts take the first. Of a number's they take the second, and the moments
# take the third of the rest.
_CATEGORY_COUNTS, _NUMBER_COUNTS, _FOR_MOMENTS = 0.3, 0.1, 0.7
# A group is described if its count is this many times its error.
_SEEN = 2.0


class Describing:
    """Making one refuses all that can be refused at no cost. It does not look at the rows."""

    def __init__(self, dataset: Dataset, options: FitOptions, known: Known) -> None:
        self._dataset, self._options, self._known = dataset, options, known
        self._schema = schema = schema_for(dataset, options, known)
        self._weights = number_column(dataset, schema, "weights", options.weights)
        self._subsetting = Subsetting(dataset, schema, options.subset)
        needs = [need for variable in options.variables for need in variable.needs]
        by = [] if options.by is None else [Need(options.by, Role.CATEGORY)]
        self._needs = Needs(dataset, schema, needs + by)
        if dataset.person in self._needs.columns(Role.ANY):
            raise InputError(
                f"{dataset.person!r} identifies the persons, and cannot be described; leave it out"
            )

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Swap an error of `run` for one that names its cause. That is read from raw cells."""
        try:
            with naming_doubtful_cells(self._dataset):
                yield
        except NoEstimateError:
            self._subsetting.refuse_if_empty()
            numbers = {*self._needs.columns(Role.NUMBER), self._weights or ""}
            causes.name_other_cause(self._dataset, (), numbers, self._options.na)
            raise

    def run(self, budget: Budget, notes: list[str]) -> Description:
        """Spend `budget`. What the data holder should know is added to `notes`."""
        dataset, options, variables = self._dataset, self._options, self._settle(budget)
        statistics, published, failure = list[Statistic](), list[str](), None
        weights = [1 if each.category else _NUMBER_WEIGHT for each in variables]
        for at, variable in enumerate(variables):
            notes += gathered(partial(advice.on_description, dataset, variable))
            rows = dataset.parts.map(variable.rows)
            part = budget.part(weights[at] / sum(weights[at:]))
            try:
                with private_arithmetic():
                    for name, found in self._estimates(variable, rows, part):
                        statistics += _listed(variable, name, found)
            except NoEstimateError as error:
                failure = failure or error
                published.append(f"{variable.factor.name!r} is not described in full: {error}")
        if failure and all(each.statistic == "count" for each in statistics):
            raise failure
        if any(each.caution in (SKEWED, "extreme rows") for each in statistics):
            published.append(
                "The standard deviation of a skewed variable, and with extreme rows its mean too, rests "
                "on a few values, whose influence is capped for privacy. It may be far too low. The "
                "quartiles are not affected."
            )
        budget.close()
        by, subset = variables[0].by, options.subset
        return Description(
            statistics,
            published,
            budget.curator.report(),
            dataset.outline.units,
            dataset.unit,
            by.column if by else None,
            self._weights,
            subset.text if subset else None,
        )

    def _settle(self, budget: Budget) -> list[Described]:
        schema, subset = self._schema, self._subsetting.settle(budget)
        features = iter(self._needs.settle(budget, [self._weights] if self._weights else []))
        own = [
            tuple(next(features) for _ in variable.needs) for variable in self._options.variables
        ]
        by, weights = next(features, None), schema.number(self._weights) if self._weights else None
        return [
            Described(variable.factor, needed, by, weights, subset, schema.declared.na)
            for variable, needed in zip(self._options.variables, own, strict=True)
        ]

    def _estimates(
        self, variable: Described, rows: Parts[Rows], budget: Budget
    ) -> Iterator[tuple[str, Estimates]]:
        groups, by_person = len(variable.groups), self._dataset.person is not None
        is_weighted, source = variable.weights is not None, PartitionedRows(rows)
        part = budget.part(_CATEGORY_COUNTS if variable.category else _NUMBER_COUNTS)
        counts = counting.counts(PrivateData(source, part), groups, by_person=by_person)
        yield "count", counts
        is_seen = counts.values > _SEEN * counts.errors
        if not is_seen.any():
            raise NoEstimateError.too_few_rows(
                "the privacy noise hides the count of every group", source.units
            )
        counter = partial(
            GroupCounter,
            PrivateData(source, budget),
            groups,
            by_person=by_person,
            is_weighted=is_weighted,
        )

        def column(found: Estimates, at: int) -> Estimates:
            values, errors = (
                np.where(is_seen, each[:, at], np.nan) for each in (found.values, found.errors)
            )
            return Estimates(
                values, errors, ["too few rows" * (not seen) for seen in is_seen.tolist()]
            )

        if category := variable.category:
            shares = counting.level_shares(counter(), len(category.levels or ()) + 1)
            yield from (
                (f"share of {name}", column(shares, at))
                for at, name in enumerate(level_names(category))
            )
            return
        ends = bounds_of(
            variable.factor.expression, variable.features, self._schema.declared.bounds
        )
        problem = Problem(
            [],
            LeastSquares(),
            True,
            {0: ends} if ends else {},
            [],
            by_person,
            is_weighted,
            target=variable.factor.key,
        )
        facts = Facts() if variable.subset else self._known.facts
        order = np.argsort(-counts.values * is_seen, kind="stable")[: np.count_nonzero(is_seen)]
        open_ = partial(_opened, rows, budget.part(_FOR_MOMENTS))
        means, deviations = moments(open_, problem, facts, order, groups)
        yield "mean", means
        if (
            (place := facts.bulks.get(problem.target))
            and place.is_indicator
            and place.usual is not None
        ):
            found = of_two_values(means, *sorted([place.usual, place.usual + place.jump]))
        else:
            found = quartiles(counter(), means, deviations)
            deviations = with_skew_marked(deviations, means, found.values[:, 1])
        yield "std", deviations
        yield from ((f"{level:.0%}", column(found, at)) for at, level in enumerate(QUARTILES))


def _opened(
    rows: Parts[Rows], budget: Budget, change: Callable[[Rows], Rows], part: float
) -> PrivateData:
    return PrivateData(PartitionedRows(rows.map(change)), budget.part(part))


def _listed(variable: Described, name: str, found: Estimates) -> list[Statistic]:
    cautions = found.cautions or [""] * len(found.values)
    cells = zip(
        variable.groups, found.values.tolist(), found.errors.tolist(), cautions, strict=True
    )
    return [Statistic(variable.factor.name, g, name, v, e, c) for g, v, e, c in cells]
