"""`Analysis` as an estimator, so that a trial can fit a formula."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin

from dprobgd.analysis import Analysis
from dprobgd.arrays import Floats


def _by_statistic(description: Any) -> tuple[pd.Series, pd.Series, pd.Series]:
    """The estimates, errors and cautions of summary statistics, by names such as "y 0 mean"."""
    table = description.to_frame().assign(caution=list(description.cautions))
    table.index = table.variable + " " + table.group + " " + table.statistic
    return table.estimate, table.std_error, table.caution


class FormulaRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Fits the formula in `model`, which the data source supplies with the column names.

    Any formulas `beside` it are fitted for the same charge. A term that is absent from the fit gets a
    coefficient of 0, an infinite standard error and a caution.
    """

    def __init__(
        self,
        epsilon: float,
        delta: float | None,
        model: dict[str, Any],
        share: float = 1.0,
        random_state: Any = None,
    ) -> None:
        self.epsilon, self.delta, self.model = epsilon, delta, model
        self.share, self.random_state = share, random_state

    def _named(self, X: Floats) -> pd.DataFrame:
        return pd.DataFrame(X, columns=list(self.model["columns"]))

    def fit(self, X: Floats, y: Floats) -> "FormulaRegressor":
        table, model = self._named(X).assign(y=y), self.model
        with warnings.catch_warnings(action="ignore"):
            analysis = Analysis(
                table,
                self.epsilon,
                delta=self.delta,
                person=model["person"],
                random_state=self.random_state,
            )
            if model["method"] == "describe":
                self.result_: Any = analysis.describe(share=self.share, **model["options"])
                values, errors, cautions = _by_statistic(self.result_)
            else:
                method = getattr(analysis, model["method"])
                formulas = list(dict.fromkeys([model["formula"], *model.get("beside", ())]))
                self.result_ = fit = method(formulas, share=self.share, **model["options"])[0]
                values, errors, cautions = fit.params, fit.bse, fit.cautions
        terms = model["terms"]
        self.coef_ = values.reindex(terms).fillna(0.0).to_numpy()
        self.standard_errors_ = errors.reindex(terms).fillna(np.inf).to_numpy()
        self.cautions_ = cautions.reindex(terms, fill_value="not named")
        return self

    def predict(self, X: Floats) -> Floats:
        return np.asarray(self.result_.predict(self._named(X)), dtype=np.float64)
