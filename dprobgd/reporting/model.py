"""A model of a table: its features, and the regression on them."""

import warnings
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.auto.result import Result
from dprobgd.auto.summary import Summary
from dprobgd.design.terms import Design
from dprobgd.errors import DataWarning
from dprobgd.models.families import FAMILIES
from dprobgd.privacy.account import Account
from dprobgd.privacy.ledger import PrivacyReport
from dprobgd.reading.collecting import Progress
from dprobgd.reading.options import Format, ReadOptions
from dprobgd.reading.table import Table, read_frame, read_table
from dprobgd.reporting.coefficient_plot import of_model
from dprobgd.reporting.new_rows import read_features
from dprobgd.reporting.selection import Names, Selection
from dprobgd.schema.features import Feature
from dprobgd.text import printable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class TableModel:
    """What `dprobgd fit` makes and `load_model` returns. It holds no raw data.

    `parameters` are those with which `DPRobustRegressor` would fit the features. `format` is what
    the user said of the file. `share` is the model's part of the budget that `budget_id` names.
    The fields with defaults are absent from what earlier versions stored.
    """

    target: str
    features: list[Feature]
    na: tuple[str, ...]
    parameters: dict[str, Any]
    result: Result
    format: Format = Format()
    formula: str | None = None
    person: str | None = None
    weights: str | None = None
    share: float = 1.0
    budget_id: str | None = None
    family: str | None = None
    exposure: Feature | None = None
    cluster: str | None = None
    subset: str | None = None

    def charged(self, account: Account, share: float) -> Self:
        """It may rest on what earlier models released, so its own ledger would understate ε."""
        privacy = replace(self.privacy_, epsilon=account.epsilon, delta=account.delta)
        result = replace(self.result, privacy=privacy)
        return replace(self, result=result, share=share, budget_id=account.identity)

    @property
    def design(self) -> Design:
        return Design.of_columns(self.features, bool(self.parameters["fit_intercept"]))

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

    @property
    def cautions(self) -> "pd.Series":
        """By term: a short reason to doubt its interval, or "". The summary's notes explain them."""
        import pandas as pd

        return pd.Series(self.result.reasons, self.conf_int().index)

    def conf_int(self, alpha: float = 0.05) -> "pd.DataFrame":
        return self.result.conf_int(alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        summary = self.result.summary(alpha)
        lines = [f"Estimates: a {self.family} model." if self.family else summary.estimand]
        lines += (
            [f"Standard errors are clustered by {printable(self.cluster)}."] if self.cluster else []
        )
        lines += [f"Subset: {printable(self.subset)}"] if self.subset else []
        return replace(summary, estimand="\n".join(lines))

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        alpha: float = 0.05,
        keep: Names | None = None,
        drop: Names | None = None,
        order: Names | None = None,
        rename: dict[str, str] | None = None,
        intercept: bool = False,
        numbers: bool = True,
    ) -> "Axes":
        """Draw the coefficients and their intervals on one shared axis, and return the axes.

        It costs no budget. The arguments are those of `Comparison.plot`.
        """
        selection = Selection().updated(keep, drop, order, rename)
        return of_model(self, selection, alpha=alpha, intercept=intercept, numbers=numbers).draw(ax)

    def predict(
        self, data: "pd.DataFrame | str | PathLike[str]", *, strict: bool = False
    ) -> Floats:
        """Predict from a table or a file with the original columns; NaN where one is missing.

        A `DataWarning` tells of cells that may not have been read as meant. With `strict`, every
        line under a file's header gets a prediction.
        """
        if isinstance(data, str | PathLike):
            table = self.read(Path(data), Format.checked({"strict": strict}))
        else:
            table = read_frame(data, self._reading(Format()))
        notes: list[str] = []
        predictions = self.predict_table(table, notes)
        for note in notes:
            warnings.warn(note, DataWarning, stacklevel=2)
        return predictions

    def _reading(self, given: Format) -> ReadOptions:
        return ReadOptions(
            given,
            for_prediction=True,
            only=tuple(feature.column for feature in filter(None, [*self.features, self.exposure]))
            or None,
            categories=tuple(f.column for f in self.features if f.levels is not None or f.is_date),
        )

    def read(self, path: Path, given: Format, progress: Progress | None = None) -> Table:
        """Read new rows. If their file does not show the columns by itself, it is read as fit's was."""
        return read_table(path, self._reading(given), progress, given.or_else(self.format))

    def predict_table(
        self, table: Table, notes: list[str], na: tuple[str, ...] = (), decimal: str | None = None
    ) -> Floats:
        """`na` and `decimal` are what the user says of this table. `notes` are added to."""
        design, exposures = self.design, [self.exposure] if self.exposure else []
        with_exposure = replace(design, features=(*design.features, *exposures))
        columns = read_features(
            with_exposure, table, (*self.na, *na), decimal, self.format.encoding, notes
        )
        predictions = design.predict(columns, table.rows, self.coef_, self.intercept_)
        if self.family is None:
            return predictions
        with np.errstate(all="ignore"):
            means = FAMILIES[self.family].mean(predictions)
            return np.asarray(means * columns[-1].array) if exposures else means
