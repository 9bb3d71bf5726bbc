"""What a fitted model and its average effects have in common, with the attributes of statsmodels."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dprobgd.arrays import Ints
from dprobgd.errors import InputError
from dprobgd.formula.contrasts import INTERCEPT
from dprobgd.privacy.files import write_atomically
from dprobgd.privacy.ledger import PrivacyReport
from dprobgd.results.model_file import to_json
from dprobgd.results.plots import plot_of
from dprobgd.results.selection import Names, Selection
from dprobgd.results.wald import TTest, WaldTest, t_test, wald_test
from dprobgd.solver.estimate import Estimate
from dprobgd.table.features import Feature
from dprobgd.table.options import Format
from dprobgd.table.terms import Terms

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """Named estimates with their errors, and the model that they come from. Nothing here costs budget."""

    are_coefficients: ClassVar[bool] = True

    target: str
    features: list[Feature]
    na: tuple[str, ...]
    # The arguments with which `DPRobustRegressor` would fit the same terms.
    parameters: dict[str, Any]
    estimate: Estimate
    # The pickles of earlier releases may lack any field that has a default.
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
    # How many models `share` paid for, and the formulas of those that came from this one's fit.
    charged_together: int = 1
    same_rows_as: tuple[str, ...] = ()

    @property
    def terms(self) -> Terms:
        """How each estimate is computed from a row, if the estimates are coefficients."""
        return Terms((), (), intercept=False)

    @property
    def notes(self) -> list[str]:
        return self.estimate.notes

    @property
    def privacy_(self) -> PrivacyReport:
        return self.estimate.privacy

    @property
    def _order(self) -> Ints:
        """The positions of the estimate's terms in the order in which they are shown.

        An `Estimate` has its intercept last. A model with a formula shows it first, as in statsmodels.
        """
        size = len(self.estimate.errors)
        intercepts = size - len(self.estimate.names)
        return np.roll(np.arange(size), intercepts if self.formula else 0)

    def _by_term(self, values: Any) -> "pd.Series":
        import pandas as pd

        names = [*self.estimate.names, INTERCEPT if self.formula else "(intercept)"]
        return pd.Series(np.asarray(values)[self._order], [names[at] for at in self._order])

    @property
    def params(self) -> "pd.Series":
        """The coefficients by term. The intercept is first, or last if the model has no formula."""
        return self._by_term(np.append(self.estimate.slopes, self.estimate.intercept))

    @property
    def bse(self) -> "pd.Series":
        """The standard errors. A term with no interval has an infinite one, and `cautions` says why."""
        return self._by_term(self.estimate.errors)

    @property
    def tvalues(self) -> "pd.Series":
        """Each coefficient over its standard error."""
        return self.params / self.bse

    @property
    def pvalues(self) -> "pd.Series":
        """Two-sided p-values, by the normal distribution, or by Student's t if a cluster was given."""
        return self.estimate.p_values(self.tvalues)

    @property
    def noise_share(self) -> "pd.Series":
        """The share of each term's variance that comes from privacy noise. More budget shrinks it."""
        shares = self.estimate.noise_shares
        # Earlier releases did not store these for a model without a formula.
        return self._by_term(
            np.full(len(self.estimate.errors), np.nan) if shares is None else shares
        )

    @property
    def cautions(self) -> "pd.Series":
        """By term, a short reason why its interval may be unreliable, or "". The notes say more."""
        return self._by_term(self.estimate.reasons)

    @property
    def rsquared(self) -> float:
        """R², with privacy noise. It is NaN if its standard error is over 0.05."""
        return self.estimate.r_squared

    @property
    def rsquared_se(self) -> float:
        """The standard error of `rsquared`."""
        return self.estimate.r_squared_error

    @property
    def nobs(self) -> float:
        """The number of rows that were used. It has privacy noise, so it is not exact."""
        return self.estimate.rows_used

    def conf_int(self, alpha: float = 0.05) -> "pd.DataFrame":
        """Intervals of level 1 − alpha: the lower ends in column 0, and the upper ones in column 1.

        Without a formula, the columns are called `lower` and `upper`.
        """
        ends = self.estimate.conf_int(alpha).iloc[self._order].set_axis(self.params.index)
        return ends.set_axis([0, 1], axis=1) if self.formula else ends

    def cov_params(self) -> "pd.DataFrame":
        """The covariance matrix of the coefficients.

        A term with no interval has an infinite variance, and NaN for its covariances.
        """
        import pandas as pd

        if self.estimate.correlations is None:
            raise InputError(
                "an earlier version saved this model without the covariances of its coefficients; "
                "only a new fit has them"
            )
        errors = self.bse
        known = np.where(np.isinf(errors), np.nan, errors)
        correlations = self.estimate.correlations[np.ix_(self._order, self._order)]
        covariance = correlations * np.outer(known, known)
        np.fill_diagonal(covariance, errors**2)
        return pd.DataFrame(covariance, errors.index, errors.index)

    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> WaldTest:
        """A Wald χ² test of linear restrictions on the coefficients.

        `r_matrix` is a text such as "x = 0, z = 2 * w", a list of such texts, a matrix R for the
        hypothesis Rβ = 0, or a pair (R, q) for Rβ = q. The statistic is always a scalar; `scalar` is
        accepted because statsmodels asks for it.
        """
        params = self.params
        estimates = list(params.index), params.to_numpy(), self.cov_params().values
        return wald_test(r_matrix, *estimates, self.estimate.degrees_of_freedom)

    def t_test(self, r_matrix: Any) -> TTest:
        """The value, standard error and test of linear combinations, such as "d + d:old".

        `r_matrix` takes the forms of `wald_test`, and each restriction is tested by itself.
        """
        params = self.params
        estimates = list(params.index), params.to_numpy(), self.cov_params().values
        return t_test(r_matrix, *estimates, self.estimate)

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
        return plot_of(self, selection, alpha=alpha, intercept=intercept, numbers=numbers).draw(ax)

    def save(self, path: "str | PathLike[str]") -> None:
        """Write the model as JSON, for `load_model` and `dprobgd predict`."""
        write_atomically(Path(path), to_json(self))
