"""A fitted model, with the attributes of a statsmodels result."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.errors import DataWarning, InputError, UtilityWarning
from dprobgd.formula.contrasts import terms_of_columns, terms_of_formula
from dprobgd.formula.parsing import parse
from dprobgd.results.estimates import Estimates
from dprobgd.results.margins import MarginalEffects, marginal_effects, note_on_shared_columns
from dprobgd.results.model_summary import (
    ModelSummary,
    effects_of,
    ratio_name_of,
    ratios_of,
    summarise,
)
from dprobgd.results.new_rows import read_features
from dprobgd.results.prediction import Prediction, linear_errors, outcome_means
from dprobgd.solver.estimate import Estimate
from dprobgd.table.features import Values
from dprobgd.table.formats.collecting import Progress
from dprobgd.table.options import Format, ReadOptions, missing_codes
from dprobgd.table.partitions import Partition
from dprobgd.table.reading import read_frame, read_table
from dprobgd.table.terms import Terms

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Result(Estimates):
    """A fitted model: what an `Analysis` returns, and what `load_model` reads. It holds no raw data.

    Its standard errors allow both for sampling and for the random noise that is added for privacy.
    None of its methods or attributes costs budget.

    A model from `dprobgd fit --target` has no `formula`. Its intercept is last and is called
    `(intercept)`, and a level's term is named in the form `region=south`.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases pickled `estimate` under the name `result`."""
        vars(self).update({"estimate" if k == "result" else k: v for k, v in state.items()})

    @property
    def result(self) -> Estimate:
        """The earlier name of `estimate`."""
        return self.estimate

    @property
    def terms(self) -> Terms:
        if self.formula is None:
            return terms_of_columns(self.features, bool(self.parameters["fit_intercept"]))
        formula = parse(self.formula, is_stored=True).without_instruments
        return terms_of_formula(formula, self.features)

    @property
    def feature_names_(self) -> list[str]:
        return list(self.estimate.names)

    @property
    def coef_(self) -> Floats:
        return self.estimate.slopes

    @property
    def intercept_(self) -> float:
        return self.estimate.intercept

    @property
    def first_stage_f(self) -> "pd.Series":
        """The Wald F of the instruments for each endogenous term, allowing for privacy noise."""
        import pandas as pd

        return pd.Series(dict(self.estimate.first_stages), dtype=np.float64)

    def get_margeff(
        self, at: str = "overall", method: str = "dydx", *, dummy: bool = False, count: bool = False
    ) -> MarginalEffects:
        """The average marginal effects of a logit, probit or Poisson model."""
        if (at, method) != ("overall", "dydx") or dummy or count:
            raise InputError(
                "a private model keeps no rows, so it has only the average of the derivatives: "
                "at='overall', method='dydx'. For chosen values, use predict"
            )
        effects = marginal_effects(self)
        if note := note_on_shared_columns(self.terms):
            warnings.warn(note, UtilityWarning, stacklevel=2)
        return effects

    def ratios(self, alpha: float = 0.05) -> "pd.DataFrame":
        """A logit's odds ratios or a Poisson model's rate ratios, with `lower` and `upper` ends."""
        return ratios_of(self, alpha)

    def predict(
        self,
        data: "pd.DataFrame | str | PathLike[str] | None" = None,
        *,
        na: Any = (),
        **reading: Any,
    ) -> Floats:
        """Predict the mean of the outcome on the formula's scale, or NaN where a term has no value.

        `data` is a table or a file with the original columns. With a formula, a pandas DataFrame or
        a dict of columns gives a Series; any other input gives an array. `na` and the options of `reading`
        are those of `Analysis`. With `strict=True`, every line under a file's header gets a
        prediction. A `DataWarning` tells of cells that may not have been read as meant.
        """
        import pandas as pd

        columns, rows, index = self._new_rows(data, na, reading)
        predictions = self._means(columns, rows)
        if self.formula and index is not None:
            predictions = pd.Series(predictions, index)
        return predictions

    def get_prediction(
        self,
        data: "pd.DataFrame | str | PathLike[str] | None" = None,
        *,
        na: Any = (),
        **reading: Any,
    ) -> Prediction:
        """The means of `predict`, with standard errors and confidence intervals.

        Its `summary_frame(alpha=0.05)` has them as a table. The arguments are those of `predict`.
        """
        if effects := effects_of(self):
            raise InputError(
                f"the model does not hold the fixed effects of {', '.join(effects)}, so a mean has no "
                "interval; for a difference between two rows, use t_test"
            )
        terms, intercept_last = self.terms, np.argsort(self._order)
        covariance = self.cov_params().to_numpy()[np.ix_(intercept_last, intercept_last)]
        columns, rows, index = self._new_rows(data, na, reading)
        linear = terms.predict(columns, rows, self.coef_, self.intercept_)
        errors = linear_errors(terms, columns, rows, covariance)
        errors[~np.isfinite(linear)] = np.nan
        return Prediction(self, linear, errors, self._exposures(columns), index)

    def _new_rows(
        self, data: Any, na: Any, reading: dict[str, Any]
    ) -> tuple[list[Values], int, "pd.Index | None"]:
        """The values of the features in `data`, its number of rows, and its index if it has one."""
        import pandas as pd

        given, codes = Format.checked(reading), missing_codes(na)
        if data is None:
            raise InputError(
                "predict needs rows, as a table or a file: a private model keeps none of its own"
            )
        if isinstance(data, Mapping):
            is_one_row = all(map(np.isscalar, data.values()))
            data = pd.DataFrame(data, index=[0] if is_one_row else None)
        if isinstance(data, str | PathLike):
            table = self.read(Path(data), given)
        else:
            table = read_frame(data, self._read_options(Format(decimal=given.decimal)))
        notes: list[str] = []
        columns = self._feature_values(table, notes, codes, given.decimal)
        for note in notes:
            warnings.warn(note, DataWarning, stacklevel=3)
        return columns, table.rows, data.index if isinstance(data, pd.DataFrame) else None

    def _read_options(self, given: Format) -> ReadOptions:
        used = [*self.features, self.exposure] if self.exposure else self.features
        return ReadOptions(
            given,
            for_prediction=True,
            only=tuple(feature.column for feature in used) or None,
            categories=tuple(f.column for f in self.features if f.levels is not None or f.is_date),
        )

    def read(self, path: Path, given: Format, progress: Progress | None = None) -> Partition:
        """Read a file of new rows. If that fails, try again with the fitted file's format."""
        return read_table(path, self._read_options(given), progress, given.or_else(self.format))

    def predict_table(
        self,
        table: Partition,
        notes: list[str],
        na: tuple[str, ...] = (),
        decimal: str | None = None,
    ) -> Floats:
        """Predict for a table that has been read, and append remarks for the user to `notes`.

        `na` and `decimal` are the missing-value codes and the decimal mark declared for this table.
        """
        return self._means(self._feature_values(table, notes, na, decimal), table.rows)

    def _means(self, columns: list[Values], rows: int) -> Floats:
        linear = self.terms.predict(columns, rows, self.coef_, self.intercept_)
        return outcome_means(self.family, linear, self._exposures(columns))

    def _exposures(self, columns: list[Values]) -> Floats | float:
        if not self.exposure:
            return 1.0
        return np.where(columns[-1].array < 0, np.nan, columns[-1].array)

    def _feature_values(
        self, table: Partition, notes: list[str], na: tuple[str, ...], decimal: str | None
    ) -> list[Values]:
        """The values of the model's features, and last of its exposure if it has one."""
        if effects := effects_of(self):
            notes.append(
                f"The predictions leave out the fixed effects of {', '.join(effects)}, which the model "
                "does not hold. Only their differences within a level mean anything."
            )
        terms, exposures = self.terms, [self.exposure] if self.exposure else []
        with_exposure = replace(terms, features=(*terms.features, *exposures))
        return read_features(
            with_exposure, table, (*self.na, *na), decimal, self.format.encoding, notes
        )

    def summary(self, alpha: float = 0.05) -> ModelSummary:
        """The table of coefficients with intervals of level 1 − alpha, the guarantee and the notes.

        Print it, or write it with `to_text()`, `to_markdown()`, `to_latex()` or `to_html()`.
        """
        import pandas as pd

        terms = {"coef": self.params, "std err": self.bse, "noise": self.noise_share}
        terms["caution"] = self.cautions
        return summarise(
            self, pd.DataFrame(terms), self.ratios(alpha) if ratio_name_of(self) else None, alpha
        )

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().to_html()
