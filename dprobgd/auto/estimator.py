"""DPRobustRegressor."""

import math
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri
from sklearn.utils.validation import check_is_fitted

from dprobgd import checks
from dprobgd.arrays import Floats
from dprobgd.auto.bounds import column_bounds, pair
from dprobgd.auto.budget import Budget
from dprobgd.auto.coefficients import coefficients
from dprobgd.auto.descent import Descent
from dprobgd.auto.design import Design, Frame, complete_rows
from dprobgd.auto.locate import Location, Locator
from dprobgd.auto.polish import polish
from dprobgd.auto.summary import Summary
from dprobgd.auto.whiten import whiten
from dprobgd.base import PrivateModel
from dprobgd.errors import NoEstimateError, UtilityWarning
from dprobgd.privacy.curator import Curator

if TYPE_CHECKING:
    import pandas as pd

# Under this many rows per coefficient, in units of 1/μ, the noise exceeds any signal.
_LEAST_ROWS = 5


class DPRobustRegressor(PrivateModel):
    """Private linear regression that withstands corrupted labels and needs no bounds.

    The fit is (ε, δ)-private under the replacement of one row. The number of rows, the names of
    the columns and all parameters are public. The fitted model is safe to publish unless it was
    seeded. Every fit spends the budget anew, and preprocessing fitted on the data is not covered.

    Args:
        epsilon: The privacy budget.
        delta: Defaults to min(1e-6, 1/n²).
        contamination: The largest share of bad labels to withstand. 0 aims at least squares.
        fit_intercept: Whether to fit an intercept.
        bounds: Public ranges: one `(low, high)` for all columns, or a mapping from the names or
            positions of some columns to theirs. They save the search for a column's scale.
            Privacy does not rest on them, and values outside them are used as they are.
        target_bounds: The same for y.
        missing: "raise" for an error on NaN or infinity; "ignore" to let such rows count for
            nothing, while n stays the number of all rows.
        random_state: A seed makes the fit repeatable, and unfit for release.

    Attributes:
        coef_: Shape (d,).
        intercept_: 0 if none is fitted.
        privacy_: The (ε, δ) spent and the ledger.
        dropped_columns_: The names of columns whose scale was not found. Their coefficient is 0.

    Example:
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal([40, 1e6], [10, 1e5], size=(50_000, 2))
        >>> y = 3 * X[:, 0] + rng.normal(size=len(X))
        >>> y[:2_500] = -999
        >>> model = DPRobustRegressor(epsilon=1, random_state=0).fit(X, y)
        >>> print(model.coef_[0].round(2))
        3.0
    """

    _missing_advice = "Pass missing='ignore' to let such rows count for nothing."

    def __init__(
        self,
        *,
        epsilon: float = 1.0,
        delta: float | None = None,
        contamination: float = 0.1,
        fit_intercept: bool = True,
        bounds: tuple[float, float] | Mapping[Any, tuple[float, float]] | None = None,
        target_bounds: tuple[float, float] | None = None,
        missing: str = "raise",
        random_state: Any = None,
    ) -> None:
        self.epsilon = epsilon
        self.delta = delta
        self.contamination = contamination
        self.fit_intercept = fit_intercept
        self.bounds = bounds
        self.target_bounds = target_bounds
        self.missing = missing
        self.random_state = random_state

    def _accepts_missing(self) -> bool:
        return bool(self.missing != "raise")

    def _fit(self, X: Floats, y: Floats, curator: Curator) -> None:
        contamination = checks.share("contamination", self.contamination)
        intercept = checks.flag("fit_intercept", self.fit_intercept)
        checks.choice("missing", self.missing, ("raise", "ignore"))
        rows, columns = X.shape
        known = column_bounds(self.bounds, self._column_names())
        if self.target_bounds is not None:
            known[columns] = pair("target_bounds", self.target_bounds)
        unknown = [column for column in range(columns + 1) if column not in known]
        budget = Budget(curator)

        complete = complete_rows(X, y)
        locator = Locator([*X.T, y], complete, intercept, budget)
        found = locator.locate(unknown, contamination)
        needed = _LEAST_ROWS * (columns + intercept + 1) / (budget.mu * math.sqrt(budget.left))
        if rows < max(needed, columns + 2):
            cause = f"noise would swamp {columns + intercept} coefficients"
            raise NoEstimateError.too_few_rows(cause, rows, 3 * max(needed, columns + 2))
        found |= locator.place(known)
        *locations, label = (found[column] for column in range(columns + 1))

        self.n_samples_ = rows
        self.coef_ = np.zeros(columns)
        self.standard_errors_ = np.full(columns + intercept, np.inf)
        self.dropped_columns_: list[str] = []
        self.notes_: list[str] = []
        if label.scale == 0:
            self._fit_constant(locator)
        else:
            frame = self._frame(locations, label)
            rarest = min(location.density for location in [*locations, label])
            pilot_rows = int(max(3e5, max(4000 * frame.size, 2000 / rarest) / budget.mu))
            subset = None
            if pilot_rows < rows / 2:
                subset = np.sort(curator.rng.choice(rows, pilot_rows, replace=False))
            self._fit_line(Design(X, y, complete, frame, subset), contamination, budget)
        budget.close()
        for note in self.notes_:
            warnings.warn(note, UtilityWarning, stacklevel=4)

    def _frame(self, locations: list[Location], label: Location) -> Frame:
        kept = [column for column, location in enumerate(locations) if location.scale > 0]
        names = self._column_names()
        self.dropped_columns_ = [name for column, name in enumerate(names) if column not in kept]
        if self.dropped_columns_:
            self.notes_.append(
                f"Dropped {', '.join(map(repr, self.dropped_columns_))}: constant, or varying in "
                "too few rows for this budget. Public bounds keep such a column."
            )
        if not kept and not self.fit_intercept:
            raise NoEstimateError("every column is zero, or not zero in too few rows to be found")
        return Frame(
            columns=np.array(kept, dtype=np.intp),
            centres=np.array([locations[column].centre for column in kept]),
            scales=np.array([locations[column].scale for column in kept]),
            jumps=np.array([locations[column].jump / locations[column].scale for column in kept]),
            intercept=bool(self.fit_intercept),
            matrix=np.eye(len(kept) + bool(self.fit_intercept)),
            label_centre=label.centre,
            label_scale=label.scale,
        )

    def _fit_constant(self, locator: Locator) -> None:
        value, share = locator.commonest_label()
        if share < 0.75 or (value != 0 and not self.fit_intercept):
            cause = "the scale of the target was not found"
            raise NoEstimateError.too_few_rows(cause, self.n_samples_, 3 * self.n_samples_)
        self.intercept_ = value
        self.notes_.append("The target is the same in nearly all rows, so the model is a constant.")

    def _fit_line(self, pilot: Design, contamination: float, budget: Budget) -> None:
        whitened = whiten(pilot, budget)
        pilot = whitened or pilot
        descent = Descent(pilot, self.n_samples_, contamination, budget)
        if whitened:
            descent.approach()
        solution, frame = polish(descent), pilot.frame
        fitted, slopes = coefficients(solution, frame, descent.is_worse), len(frame.columns)
        if not np.isfinite(fitted.values).all():
            raise NoEstimateError("the coefficients overflow; express y or X in other units")
        self.coef_[frame.columns] = fitted.values[:slopes]
        self.standard_errors_[frame.columns] = fitted.errors[:slopes]
        if len(faint := frame.columns[solution.faint]):
            self.standard_errors_[faint] = np.inf
            names = ", ".join(repr(self._column_names()[column]) for column in faint)
            self.notes_.append(
                f"No interval for {names}: too few of the rows in which it varies lie near the "
                "fit to be seen at this budget."
            )
        if frame.intercept:
            self.intercept_, self.standard_errors_[-1] = float(fitted.values[-1]), fitted.errors[-1]
        if solution.rejected > 1.1 * contamination:
            self.notes_.append(
                f"At least {solution.rejected:.0%} of the labels were rejected as gross errors, more "
                "than contamination allows for. If they are real, set contamination to 0."
            )
        elif fitted.shrinkage > 0.2:
            self.notes_.append(
                f"The coefficients were shrunk {fitted.shrinkage:.0%} of the way to a constant "
                "predictor, because the noise at this budget is large beside the signal."
            )
        elif not solution.settled:
            self.notes_.append(
                "The budget ran out before the fit settled, so the intervals may be too narrow."
            )

    def conf_int(self, alpha: float = 0.05) -> "pd.DataFrame":
        """Intervals of level 1 − `alpha` that cover both sampling and privacy noise.

        They were paid for in `fit`. There is a row for each column, and a last one for the
        intercept if it was fitted. A dropped column's interval is the whole line.
        """
        import pandas as pd

        check_is_fitted(self)
        half = float(-ndtri(checks.number("alpha", alpha, 0, 1) / 2)) * self.standard_errors_
        values = np.append(self.coef_, self.intercept_)[: len(half)]
        names = [*self._column_names(), "(intercept)"][: len(half)]
        return pd.DataFrame({"lower": values - half, "upper": values + half}, index=names)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Printable tables of the coefficients and of where the budget went."""
        table = self.conf_int(alpha)
        table.insert(0, "coefficient", np.append(self.coef_, self.intercept_)[: len(table)])
        table.insert(1, "std. error", self.standard_errors_)
        return Summary(table, 1 - alpha, self.n_samples_, self.privacy_, tuple(self.notes_))
