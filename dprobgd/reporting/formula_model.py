"""A fitted formula, with the attributes of a statsmodels result."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dprobgd.arrays import Floats, Ints
from dprobgd.design.contrasts import INTERCEPT, design_of
from dprobgd.design.terms import Design
from dprobgd.errors import InputError
from dprobgd.files import write_atomically
from dprobgd.formula.parsing import parse
from dprobgd.models.families import FAMILIES
from dprobgd.reading.table import Table
from dprobgd.reporting.formula_summary import ModelSummary, effects_of, summarise
from dprobgd.reporting.margins import MarginalEffects, marginal_effects
from dprobgd.reporting.model import TableModel
from dprobgd.reporting.model_file import to_json
from dprobgd.reporting.wald import WaldTest, wald_test

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class FormulaModel(TableModel):
    """What the models of an `Analysis` return. It holds no raw data.

    Its standard errors allow both for sampling and for the random noise that is added for privacy.
    Nothing that is asked of it costs budget.
    """

    @property
    def design(self) -> Design:
        return design_of(
            parse(self.formula or "", is_stored=True).without_instruments, self.features
        )

    @property
    def _order(self) -> Ints:
        """A result has its intercept last, and statsmodels first."""
        size = len(self.result.errors)
        return np.roll(np.arange(size), size - len(self.result.names))

    def _by_term(self, values: Any) -> "pd.Series":
        import pandas as pd

        names = [*self.result.names, INTERCEPT]
        return pd.Series(np.asarray(values)[self._order], [names[at] for at in self._order])

    @property
    def params(self) -> "pd.Series":
        """The coefficients by term, with the intercept first."""
        return self._by_term(np.append(self.coef_, self.intercept_))

    @property
    def bse(self) -> "pd.Series":
        """The standard errors. One is infinite if its term has no interval; `cautions` says why."""
        return self._by_term(self.result.errors)

    @property
    def tvalues(self) -> "pd.Series":
        """Each coefficient over its standard error."""
        return self.params / self.bse

    @property
    def pvalues(self) -> "pd.Series":
        """Two-sided p-values, by the normal distribution, or by Student's t if a cluster was given."""
        return self.result.p_values(self.tvalues)

    @property
    def noise_share(self) -> "pd.Series":
        """The part of each term's variance that is due to privacy, which more budget would shrink."""
        return self._by_term(self.result.noise_shares)

    @property
    def cautions(self) -> "pd.Series":
        """By term: a short reason to doubt its interval, or "". The summary's notes explain them."""
        return self._by_term(self.result.reasons)

    @property
    def rsquared(self) -> float:
        """R², with privacy noise. It is NaN if its standard error is over 0.05."""
        return self.result.r_squared

    @property
    def rsquared_se(self) -> float:
        """The standard error of `rsquared`."""
        return self.result.r_squared_error

    @property
    def nobs(self) -> float:
        """The number of rows that were used. It has privacy noise, so it is not exact."""
        return self.result.rows_used

    @property
    def first_stage_f(self) -> "pd.Series":
        """By endogenous term, the Wald F of the instruments, with privacy noise in its errors."""
        import pandas as pd

        return pd.Series(dict(self.result.first_stages), dtype=np.float64)

    def get_margeff(
        self, at: str = "overall", method: str = "dydx", *, dummy: bool = False, count: bool = False
    ) -> MarginalEffects:
        """The average marginal effects of a logit, probit or Poisson model."""
        if (at, method) != ("overall", "dydx") or dummy or count:
            raise InputError(
                "a private model keeps no rows, so it has only the average of the derivatives: "
                "at='overall', method='dydx'. For chosen values, use predict"
            )
        return marginal_effects(self)

    def ratios(self, alpha: float = 0.05) -> "pd.DataFrame":
        """A logit's odds ratios or a Poisson model's rate ratios, with `lower` and `upper` ends."""
        if (name := self._ratio) is None:
            raise InputError("only logit and Poisson models have odds or rate ratios")
        logarithms = self.conf_int(alpha).set_axis(["lower", "upper"], axis=1)
        logarithms.insert(0, name, self.params)
        with np.errstate(over="ignore"):
            return np.exp(logarithms)

    @property
    def _ratio(self) -> str | None:
        return FAMILIES[self.family].ratio if self.family else None

    def conf_int(self, alpha: float = 0.05) -> "pd.DataFrame":
        """Intervals of level 1 − alpha: the lower ends in column 0, and the upper ones in column 1."""
        ends = self.result.conf_int(alpha).iloc[self._order]
        return ends.set_axis(self.params.index).set_axis([0, 1], axis=1)

    def cov_params(self) -> "pd.DataFrame":
        """The covariance matrix of the coefficients.

        A term with no interval has an infinite variance, and NaN for its covariances.
        """
        import pandas as pd

        errors = self.bse
        known = np.where(np.isinf(errors), np.nan, errors)
        correlations = np.asarray(self.result.correlations)[np.ix_(self._order, self._order)]
        covariance = correlations * np.outer(known, known)
        np.fill_diagonal(covariance, errors**2)
        return pd.DataFrame(covariance, errors.index, errors.index)

    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> WaldTest:
        """A χ² test of "x = 0, z = 2 * w", of a list of such, of a matrix R, or of a pair (R, q).

        The statistic is always a scalar; `scalar` is accepted because statsmodels asks for it.
        """
        params = self.params
        estimates = list(params.index), params.to_numpy(), self.cov_params().values
        return wald_test(r_matrix, *estimates, self.result.degrees_of_freedom)

    def predict(
        self, data: "pd.DataFrame | str | PathLike[str] | None" = None, *, strict: bool = False
    ) -> Floats:
        """Predict the mean of the outcome as the formula writes it; NaN where a term has no value.

        A pandas DataFrame or a dict of columns gives a Series, and any other table an array.
        """
        import pandas as pd

        if data is None:
            raise InputError(
                "predict needs rows, as a table or a file: a private model keeps none of its own"
            )
        if isinstance(data, Mapping):
            is_one_row = all(map(np.isscalar, data.values()))
            data = pd.DataFrame(data, index=[0] if is_one_row else None)
        predictions: Floats = super().predict(data, strict=strict)
        if isinstance(data, pd.DataFrame):
            predictions = pd.Series(predictions, data.index)
        return predictions

    def predict_table(
        self, table: Table, notes: list[str], na: tuple[str, ...] = (), decimal: str | None = None
    ) -> Floats:
        if effects := effects_of(self):
            notes.append(
                f"The predictions leave out the fixed effects of {', '.join(effects)}, which the model "
                "does not hold. Only their differences within a level mean anything."
            )
        return super().predict_table(table, notes, na, decimal)

    def summary(self, alpha: float = 0.05) -> ModelSummary:
        """The table of coefficients with intervals of level 1 − alpha, the guarantee and the notes.

        Print it, or write it with `to_text()`, `to_markdown()`, `to_latex()` or `to_html()`.
        """
        import pandas as pd

        terms = {"coef": self.params, "std err": self.bse, "noise": self.noise_share}
        terms["caution"] = self.cautions
        return summarise(
            self, pd.DataFrame(terms), self.ratios(alpha) if self._ratio else None, alpha
        )

    def save(self, path: "str | PathLike[str]") -> None:
        """Write the model as JSON, for `load_model` and `dprobgd predict`."""
        write_atomically(Path(path), to_json(self))

    def __repr__(self) -> str:
        return self.summary().to_text()

    def _repr_html_(self) -> str:
        return self.summary().to_html()
