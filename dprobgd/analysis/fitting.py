"""From a raw table to a model, on one ledger."""

from dataclasses import dataclass, field, replace

from dprobgd.analysis import advice
from dprobgd.analysis.features import (
    Feature,
    LeftOut,
    Values,
    check_width,
    complete_rows,
    term_names,
)
from dprobgd.analysis.model import TableModel
from dprobgd.analysis.schema import ID_REASONS, Declared, Schema
from dprobgd.arrays import Mask
from dprobgd.auto.bounds import Bounds
from dprobgd.auto.problem import Problem
from dprobgd.auto.regression import regress
from dprobgd.auto.result import Result
from dprobgd.errors import InputError, NoEstimateError
from dprobgd.privacy.budget import Budget
from dprobgd.privacy.curator import Curator
from dprobgd.queries.private_data import PrivateData
from dprobgd.queries.rows import Rows
from dprobgd.reading import cells, names
from dprobgd.reading.options import Format, ReadOptions
from dprobgd.reading.table import Table
from dprobgd.threads import private_arithmetic


@dataclass(frozen=True)
class FitOptions:
    """Public settings of a fit. Columns go by any name that `names.find` accepts."""

    target: str
    contamination: float = 0.1
    fit_intercept: bool = True
    bounds: dict[str, Bounds] = field(default_factory=dict)
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    na: tuple[str, ...] = ()
    only: tuple[str, ...] | None = None
    exclude: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    format: Format = Format()

    @property
    def reading(self) -> ReadOptions:
        return ReadOptions(
            self.format,
            target=self.target,
            only=self.only,
            exclude=self.exclude,
            numbers=self.numbers,
            categories=(*self.categories, *self.levels),
        )

    def declared(self, table: Table) -> Declared:
        def listed(entries: tuple[str, ...]) -> frozenset[str]:
            return frozenset(names.find_all(entries, table.header)) & frozenset(table.columns)

        target = names.find(self.target, table.columns)
        bounded = {names.find(name, table.columns) for name in self.bounds}
        declared = Declared(
            numbers=listed(self.numbers) | bounded | {target},
            categories=listed(self.categories),
            levels={names.find(n, table.columns): _distinct(v) for n, v in self.levels.items()},
            kept=listed(self.only or ()),
            na=self.na,
            format=self.format,
        )
        if declared.is_category(target):
            raise InputError(f"the target {target!r} cannot be a category")
        if mistaken := sorted(filter(declared.is_category, bounded)):
            raise InputError(
                f"--bounds: {mistaken[0]!r} is a category; give its levels with --levels"
            )
        if unfit := table.columns[target].unfit:
            raise InputError(f"the target {target!r} {unfit}")
        return declared


def _distinct(levels: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(cells.tidy_text, levels)))


def fit_table(
    table: Table, options: FitOptions, curator: Curator, notes: list[str] | None = None
) -> TableModel:
    """Fit on the one ledger of `curator`.

    What the data holder should know is added to `notes`, also if the fit fails. That is not private.
    """
    notes = [] if notes is None else notes
    declared = options.declared(table)
    target = names.find(options.target, table.columns)
    if len(table.columns) == 1:
        raise InputError(f"no column is left to predict {target!r} from")
    try:
        label, columns, everything = _read_columns(table, target, declared, Budget(curator), notes)
        complete = complete_rows([label, *columns], table.rows)
        notes += advice.on_fit(table, label, columns, complete, declared, options.contamination)
        bounds = {names.find(name, table.columns): ends for name, ends in options.bounds.items()}
        result = _regress(columns, label, complete, bounds, options, curator)
    except NoEstimateError:
        advice.name_other_cause(table, target, declared)
        raise
    features = [values.feature for values in columns]
    terms = zip(result.names, _ranges(features, bounds), strict=True)
    parameters = {
        "contamination": options.contamination,
        "fit_intercept": options.fit_intercept,
        "bounds": {term: ends for term, ends in terms if ends},
        "target_bounds": bounds.get(target),
    }
    published = [_describe(f) for f in everything if f.levels is not None] + result.notes
    result = replace(result, notes=published)
    return TableModel(target, features, options.na, parameters, result, options.format)


def _read_columns(
    table: Table, target: str, declared: Declared, budget: Budget, notes: list[str]
) -> tuple[Values, list[Values], list[Feature]]:
    """The target, the features that have terms, and all features."""
    schema, others = Schema(table, declared), [name for name in table.columns if name != target]
    with advice.naming_doubtful_cells(table):
        schema.settle_marks(list(table.columns), budget)
    label = schema.number(target).read(table.columns[target], declared.na)
    features = []
    # A row with no target is of no use, and empty rows should not make every column look empty.
    for outcome in schema.settle(others, budget, label.present):
        if isinstance(outcome, LeftOut):
            if outcome.column in declared.kept | declared.numbers | declared.categories:
                raise InputError(f"column {outcome.column!r} {outcome.reason}")
            hint = " --columns keeps it." * (outcome.reason in ID_REASONS.values())
            notes.append(f"Left out {outcome.column!r}: it {outcome.reason}.{hint}")
        else:
            features.append(outcome)
    if not features:
        advice.name_other_cause(table, target, declared)
        raise InputError(f"no column is left to predict {target!r} from")
    columns = [f.read(table.columns[f.column], declared.na) for f in features if f.terms()]
    if not columns:
        cause = "no category has two levels common enough to name"
        raise NoEstimateError.too_few_rows(cause, table.rows, max(3 * table.rows, 1000))
    return label, columns, features


def _ranges(features: list[Feature], bounds: dict[str, Bounds]) -> list[Bounds | None]:
    """The public range of each term."""
    return [
        bounds.get(f.column) if f.levels is None else (0.0, 1.0)
        for f in features
        for _ in f.terms()
    ]


def _regress(
    columns: list[Values],
    label: Values,
    complete: Mask,
    bounds: dict[str, Bounds],
    options: FitOptions,
    curator: Curator,
) -> Result:
    features = [values.feature for values in columns]
    names = term_names(features)
    check_width(len(names))
    owners = [feature for feature in features for _ in feature.terms()]
    numbers = [values for values in columns if values.feature.levels is None]
    categories = [values.terms_by_code() for values in columns if values.feature.levels is not None]
    ranges = [bounds.get(values.feature.column) for values in [*numbers, label]]
    problem = Problem(
        # The solver takes the numbers first.
        [
            name
            for name, _ in sorted(
                zip(names, owners, strict=True), key=lambda t: t[1].levels is not None
            )
        ],
        options.contamination,
        options.fit_intercept,
        {place: ends for place, ends in enumerate(ranges) if ends},
        [category.width for category in categories],
    )
    rows = Rows([values.array for values in numbers], label.array, complete, categories)
    with private_arithmetic():
        return regress(PrivateData(rows, Budget(curator)), problem).in_order(names)


def _describe(category: Feature) -> str:
    if not category.levels or not category.terms():
        return (
            f"Dropped {category.column!r}: fewer than two of its levels are common enough to use."
        )
    rest = "are pooled as (other)" if category.pooled else "count as that one"
    return f"{category.column!r} is measured from {category.levels[0]!r}; levels not named {rest}."
