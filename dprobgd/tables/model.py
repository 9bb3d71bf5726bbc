"""A model of a table: its features, and the regression on them."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dprobgd.arrays import Floats
from dprobgd.auto.bounds import Bounds
from dprobgd.auto.budget import Budget
from dprobgd.auto.regression import Problem, regress
from dprobgd.auto.result import Result
from dprobgd.auto.summary import Summary
from dprobgd.errors import InputError, NoEstimateError
from dprobgd.privacy.curator import Curator
from dprobgd.privacy.ledger import PrivacyReport
from dprobgd.tables import names
from dprobgd.tables.columns import Category
from dprobgd.tables.features import Feature, find_levels, term_columns, term_names
from dprobgd.tables.options import ReadOptions
from dprobgd.tables.reading import Table, read_frame, read_table
from dprobgd.threads import private_arithmetic


@dataclass(frozen=True, eq=False)
class TableModel:
    """What `dprobgd fit` makes and `load_model` returns. It holds no raw data.

    `parameters` are those with which `DPRobustRegressor` would fit the features.
    """

    target: str
    features: list[Feature]
    na: tuple[str, ...]
    parameters: dict[str, Any]
    result: Result

    @property
    def feature_names_(self) -> list[str]:
        return list(self.result.names)

    @property
    def coef_(self) -> Floats:
        return self.result.slopes

    @property
    def intercept_(self) -> float:
        return self.result.intercept

    @property
    def privacy_(self) -> PrivacyReport:
        return self.result.privacy

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        return self.result.conf_int(alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        return self.result.summary(alpha)

    def read_options(self, given: ReadOptions) -> ReadOptions:
        """Options under which new data are read as the model's own were."""
        return replace(
            given,
            # So that the predictions line up with the rows.
            keep_all_rows=True,
            na=(*self.na, *given.na),
            only=tuple(feature.column for feature in self.features),
            numbers=tuple(f.column for f in self.features if f.levels is None),
            categories=tuple(f.column for f in self.features if f.levels is not None),
        )

    def predict(self, data: "pd.DataFrame | str | PathLike[str]") -> Floats:
        """Predict from a data frame or a file with the original columns; NaN where one is missing."""
        options = self.read_options(ReadOptions())
        if isinstance(data, pd.DataFrame):
            return self.predict_table(read_frame(data, options))
        if not isinstance(data, str | PathLike):
            raise InputError(f"predict takes a DataFrame or a path, not {type(data).__name__}")
        return self.predict_table(read_table(Path(data), options))

    def predict_table(self, table: Table) -> Floats:
        columns = {
            f.column: table.columns[names.find(f.column, table.columns)] for f in self.features
        }
        predictions = np.where(table.complete, self.intercept_, np.nan)
        terms = term_columns(self.features, columns, table.rows)
        with np.errstate(all="ignore"):
            for slope, values in zip(self.coef_, terms, strict=True):
                predictions += slope * values
        return predictions


@dataclass(frozen=True)
class FitOptions:
    """Public settings of a fit. `bounds` and `levels` go by column name."""

    target: str
    contamination: float
    fit_intercept: bool
    bounds: dict[str, Bounds]
    levels: dict[str, tuple[str, ...]]
    na: tuple[str, ...] = ()


def fit_table(table: Table, options: FitOptions, curator: Curator) -> TableModel:
    """Fit on the one ledger of `curator`."""
    columns = dict(table.columns)
    target = names.find(options.target, columns)
    bounds = {names.find(name, columns): ends for name, ends in options.bounds.items()}
    public = {names.find(name, columns): levels for name, levels in options.levels.items()}
    y = columns.pop(target)
    if isinstance(y, Category):
        raise InputError(f"the target {target!r} holds text, not numbers")
    if not columns:
        raise InputError(f"no column is left to predict {target!r} from")
    categories = {name: c for name, c in columns.items() if isinstance(c, Category)}
    if mistaken := sorted(bounds.keys() & categories.keys()):
        raise InputError(f"--bounds: {mistaken[0]!r} holds text; give its levels with --levels")

    found = find_levels(categories, public, table.complete, Budget(curator))
    everything = [found.get(name, Feature(name)) for name in columns]
    features = [feature for feature in everything if feature.terms()]
    if not features:
        cause = "no category has two levels common enough to name"
        raise NoEstimateError.too_few_rows(cause, table.rows, max(3 * table.rows, 1000))
    terms = term_names(features)
    ranges = [
        bounds.get(f.column) if f.levels is None else (0.0, 1.0)
        for f in features
        for _ in f.terms()
    ]
    known = {place: ends for place, ends in enumerate([*ranges, bounds.get(target)]) if ends}
    X = term_columns(features, columns, table.rows)
    problem = Problem(
        X, y, table.complete, terms, known, options.contamination, options.fit_intercept
    )
    with private_arithmetic():
        result = regress(problem, curator)
    notes = [_describe(f) for f in everything if f.levels is not None] + result.notes
    parameters = {
        "contamination": options.contamination,
        "fit_intercept": options.fit_intercept,
        "bounds": {term: ends for term, ends in zip(terms, ranges, strict=True) if ends},
        "target_bounds": bounds.get(target),
    }
    return TableModel(target, features, options.na, parameters, replace(result, notes=notes))


def _describe(category: Feature) -> str:
    if not category.levels or not category.terms():
        return (
            f"Dropped {category.column!r}: fewer than two of its levels are common enough to use."
        )
    rest = "are pooled as (other)" if category.pooled else "count as that one"
    return f"{category.column!r} is measured from {category.levels[0]!r}; levels not named {rest}."
